//! Writes a message as a mail (table D1.1) or a voice mail (table D1.2).

use bytes::Bytes;
use mmsc_proto::{AddressKind, Headers, Message, MessageClass, Part, Priority};

use super::decode;
use crate::{
    mail::{
        Mailbox, Notify, Peer, Service, Shape, WriteError,
        body::{self, Multipart},
        head::Head,
    },
    smil,
};

pub(crate) fn mail(peer: &Peer, message: &Message, bodies: &[Bytes]) -> Result<Shape, WriteError> {
    let headers = message.headers.clone().unwrap_or_default();
    let remote = message
        .origin
        .as_ref()
        .and_then(|origin| origin.remote.as_ref());
    // A bounce that is passed on must stay one that cannot be bounced.
    let is_automatic = matches!(headers.class(), MessageClass::Auto | MessageClass::Uicc)
        || remote.is_some_and(|remote| remote.return_path.is_empty());
    let reverse_path = (!is_automatic).then(|| Shape::return_path(peer, message));
    let asks_reports = headers.delivery_report && !is_automatic;

    let mut head = Head::default();
    write_sender(&mut head, peer, &headers);
    head.date("Date", headers.date);
    if let Some(subject) = &headers.subject {
        head.text("Subject", subject);
    }
    if is_automatic {
        head.plain("Auto-Submitted", "auto-generated");
    }
    if let Some(path) = reverse_path.as_ref().filter(|_| headers.read_report) {
        head.mailboxes("Disposition-Notification-To", &[path]);
    }
    let is_voice = peer.service == Service::Vpim;
    let (number, word) = match headers.priority() {
        Priority::High => ("1", "high"),
        Priority::Normal => ("3", "normal"),
        Priority::Low => ("5", "low"),
    };
    match (headers.priority, is_voice) {
        (None, _) => {}
        (_, true) => head.plain("Importance", word),
        (_, false) => head.plain("X-Priority", number),
    }
    let parts = message
        .content
        .iter()
        .flat_map(|content| &content.parts)
        .zip(bodies);
    let parts = parts
        .filter(|(part, _)| part.media_type != smil::MEDIA_TYPE)
        .collect();
    Ok(Shape {
        reverse_path,
        notify: if asks_reports {
            Notify::SuccessOrFailure
        } else {
            Notify::Never
        },
        asks_reports,
        text: if is_voice {
            write_voice(head, parts)?
        } else {
            write_content(head, parts)
        },
    })
}

fn write_sender(head: &mut Head, peer: &Peer, headers: &Headers) {
    let sender = headers.sender.as_ref();
    match sender.and_then(|sender| Some((sender.kind.as_ref()?, peer.own_mailbox(sender)?))) {
        Some((AddressKind::ShortCode(name), mailbox)) if name != mailbox.local() => {
            head.named_mailbox("From", name, &mailbox);
        }
        Some((_, mailbox)) => head.mailboxes("From", &[&mailbox]),
        None => head.named_mailbox(
            "From",
            "Anonymous",
            &Mailbox::new("anonymous", peer.system.domain()),
        ),
    }
}

/// The texts become the body, and all else follows it.
fn write_content(mut head: Head, parts: Vec<(&Part, &Bytes)>) -> String {
    head.plain("MIME-Version", "1.0");
    let (texts, others): (Vec<_>, Vec<_>) = parts
        .into_iter()
        .partition(|(part, _)| part.media_type == "text/plain");
    let texts: Vec<_> = texts
        .iter()
        .map(|(part, bytes)| decode(bytes, part.parameter("charset")))
        .collect();
    let words = texts.join("\n\n");
    if others.is_empty() {
        let mut text = String::new();
        body::push_text(&mut text, head, &words);
        return text;
    }
    let mut multipart = Multipart::new(head, "mixed", &[]);
    if !texts.is_empty() {
        body::push_text(multipart.next_part(), Head::default(), &words);
    }
    for (index, (part, bytes)) in others.into_iter().enumerate() {
        let is_shown = part.media_type.starts_with("image/");
        let head = part_head(part, index, if is_shown { "inline" } else { "attachment" });
        body::push_base64(multipart.next_part(), head, bytes);
    }
    multipart.end()
}

fn write_voice(mut head: Head, mut parts: Vec<(&Part, &Bytes)>) -> Result<String, WriteError> {
    let is_sound = |part: &Part| part.media_type.starts_with("audio/");
    let is_card =
        |part: &Part| ["text/x-vcard", "text/vcard", "text/directory"].contains(&&*part.media_type);
    parts.retain(|(part, _)| is_sound(part) || is_card(part));
    if !parts.iter().any(|(part, _)| is_sound(part)) {
        return Err(WriteError::NoVoice);
    }
    head.plain("MIME-Version", "1.0 (Voice 2.0)");
    let mut multipart = Multipart::new(head, "voice-message", &[("version", "2.0")]);
    for (index, (part, bytes)) in parts.into_iter().enumerate() {
        let disposition = if is_sound(part) {
            "inline; voice=Voice-Message"
        } else {
            "attachment"
        };
        body::push_base64(
            multipart.next_part(),
            part_head(part, index, disposition),
            bytes,
        );
    }
    Ok(multipart.end())
}

/// Mail programs go by the file name, so every part gets one.
fn part_head(part: &Part, index: usize, disposition: &str) -> Head {
    let media_type = body::media_type(part);
    let given = part
        .file_name
        .as_deref()
        .or(part.parameter("name"))
        .or(part.location.as_deref());
    let given = given
        .and_then(|path| path.rsplit(['/', '\\']).next())
        .filter(|name| !name.is_empty());
    let name = given.map_or_else(
        || format!("part{}.{}", index + 1, extension(media_type)),
        str::to_owned,
    );
    let parameters = part.parameters.iter().filter(|found| found.name != "name");
    let parameters = parameters.map(|found| (found.name.as_str(), found.value.as_str()));
    let mut head = Head::default();
    head.with_parameters(
        "Content-Type",
        media_type,
        parameters.chain([("name", &*name)]),
    );
    head.with_parameters("Content-Disposition", disposition, [("filename", &*name)]);
    head
}

fn extension(media_type: &str) -> &str {
    let subtype = media_type
        .rsplit(['/', '-', '.'])
        .next()
        .unwrap_or_default();
    match subtype {
        "jpeg" => "jpg",
        "3gpp" => "3gp",
        "mpeg" if media_type.starts_with("audio/") => "mp3",
        "vcard" => "vcf",
        "vcalendar" => "vcs",
        "calendar" => "ics",
        _ if (2..=4).contains(&subtype.len()) => subtype,
        _ => "bin",
    }
}
