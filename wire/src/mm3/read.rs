//! Makes a message of a mail (table D1.3).

use bytes::Bytes;
use mmsc_proto::{Address, Headers, MessageClass, Parameter, Part, Priority, Remote};

use super::{decode, html};
use crate::{
    mail::{Arrival, Incoming, Mailbox, ReadError, Resolve, received::shortened},
    smil,
};

/// Parts that say nothing to a reader. A SMIL is made anew for the parts that are kept.
const LEFT_OUT: [&str; 5] = [
    smil::MEDIA_TYPE,
    "application/applefile",
    "application/pgp-signature",
    "application/pkcs7-signature",
    "application/x-pkcs7-signature",
];
const PICTURE_MARKS: [(&[u8], &str); 3] = [
    (b"\xff\xd8\xff", "image/jpeg"),
    (b"\x89PNG\r\n", "image/png"),
    (b"GIF8", "image/gif"),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    PlainText,
    Html,
    Other,
}

struct Leaf {
    source: Source,
    part: Part,
    body: Bytes,
}

/// `resolve` is for the addresses that are shown. The sender is always an e-mail address, so
/// that a mail cannot pass for a subscriber's message.
pub fn read_mail(
    mail: &Incoming,
    reverse_path: Option<&Mailbox>,
    resolve: Resolve,
    now: u64,
) -> Result<Arrival, ReadError> {
    let first = |name| {
        mail.addresses(name)
            .iter()
            .find_map(|text| Mailbox::parse(text))
    };
    let from = first("From").or_else(|| reverse_path.cloned());
    let sender = from.map(|from| {
        Address::email(format!(
            "{}@{}",
            from.local(),
            from.domain().to_ascii_lowercase()
        ))
    });
    let disposition_to = first("Disposition-Notification-To").filter(|_| reverse_path.is_some());
    let headers = Headers {
        sender: sender.clone(),
        class: MessageClass::Personal.into(),
        priority: priority(mail).map(Into::into),
        read_report: disposition_to.is_some(),
        ..Headers::default()
    };
    let remote = Remote {
        sender,
        message_id: shortened(mail.header("Message-ID").unwrap_or_default()),
        disposition_to: disposition_to.map(|mailbox| mailbox.to_string()),
        ..Remote::default()
    };
    let parts = flatten(mail, &mut 0)?
        .into_iter()
        .map(|leaf| (leaf.part, leaf.body));
    Ok(Arrival::new(
        mail,
        headers,
        remote,
        parts.collect(),
        resolve,
        now,
    ))
}

fn priority(mail: &Incoming) -> Option<Priority> {
    ["Importance", "X-Priority"].into_iter().find_map(|name| {
        match mail
            .header(name)?
            .split([' ', '('])
            .next()?
            .to_ascii_lowercase()
            .as_str()
        {
            "1" | "2" | "high" | "highest" => Some(Priority::High),
            "3" | "normal" => Some(Priority::Normal),
            "4" | "5" | "low" | "lowest" => Some(Priority::Low),
            _ => None,
        }
    })
}

fn flatten(entity: &Incoming, count: &mut usize) -> Result<Vec<Leaf>, ReadError> {
    let media_type = entity.part().media_type.as_str();
    if media_type == "message/rfc822" {
        return flatten(&entity.child(entity.body(), count)?, count);
    }
    let children = entity.children(count)?;
    if children.is_empty() {
        return Ok(leaf(entity).into_iter().collect());
    }
    let branches = children.iter().map(|child| flatten(child, count));
    let mut branches = branches.collect::<Result<Vec<_>, _>>()?;
    if media_type == "multipart/alternative" {
        // One branch gives the text. Pictures are often in another one only.
        let with = |source| {
            branches
                .iter()
                .position(|leaves| leaves.iter().any(|leaf| leaf.source == source))
        };
        let chosen = with(Source::PlainText).or_else(|| with(Source::Html));
        for (index, leaves) in branches.iter_mut().enumerate() {
            leaves.retain(|leaf| Some(index) == chosen || leaf.source == Source::Other);
        }
    }
    Ok(branches.into_iter().flatten().collect())
}

fn leaf(entity: &Incoming) -> Option<Leaf> {
    let (mut part, body) = entity.leaf();
    let text = || decode(&body, part.parameter("charset"));
    let (source, text) = match part.media_type.as_str() {
        "text/plain" => (Source::PlainText, text().into_owned()),
        "text/html" => (Source::Html, html::to_text(&text())),
        name if LEFT_OUT.contains(&name) || body.is_empty() => return None,
        name => {
            let marked = PICTURE_MARKS
                .iter()
                .find(|(mark, _)| body.starts_with(mark));
            if let Some((_, picture)) = marked.filter(|_| name == "application/octet-stream") {
                part.media_type = (*picture).into();
            }
            return Some(Leaf {
                source: Source::Other,
                part,
                body,
            });
        }
    };
    if text.trim().is_empty() {
        return None;
    }
    let part = Part {
        media_type: "text/plain".into(),
        parameters: vec![Parameter {
            name: "charset".into(),
            value: "utf-8".into(),
        }],
        size_bytes: text.len() as u64,
        ..if source == Source::Html {
            Part::default()
        } else {
            part
        }
    };
    Some(Leaf {
        source,
        part,
        body: text.into(),
    })
}
