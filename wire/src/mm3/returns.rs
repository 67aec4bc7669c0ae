//! Reads the DSNs (table D1.4) and MDNs that come back.

use mmsc_proto::{BATCH_SIZE, ReadStatus, Reason, RecipientEventKind, Status};

use super::decode;
use crate::mail::{Incoming, News, ReadError, received::shortened};

/// A DSN or an MDN.
#[derive(Clone, Debug, PartialEq)]
pub struct Returned {
    /// Each ID that may be that of the original, the likeliest first.
    pub ids: Vec<String>,
    /// Empty when it tells only of what no sender is told, such as a delay.
    pub news: Vec<News>,
}

/// `None` for any other mail.
pub fn read_returned(mail: &Incoming) -> Result<Option<Returned>, ReadError> {
    if mail.part().media_type != "multipart/report" {
        return Ok(None);
    }
    let mut count = 0;
    let parts = mail.children(&mut count)?;
    let of_type = |endings: &[&str]| {
        let is_wanted = |name: &str| endings.iter().any(|ending| name.ends_with(ending));
        parts.iter().find(|part| is_wanted(&part.part().media_type))
    };
    let Some(status) = of_type(&["delivery-status", "disposition-notification"]) else {
        return Ok(None);
    };
    let blocks = status.field_blocks(BATCH_SIZE + 1);
    let original = of_type(&["/rfc822", "-headers", "/global"]).map(|part| part.field_blocks(1));
    let original = original.unwrap_or_default();
    let cited = ["Original-Envelope-Id", "Original-Message-ID"].into_iter();
    let ids = cited
        .flat_map(|name| blocks.first()?.header(name))
        .chain(
            original
                .first()
                .and_then(|headers| headers.header("Message-ID")),
        )
        .chain(mail.header("In-Reply-To"));
    // Words about several recipients would name the others in each one's report.
    let is_about_one = blocks
        .iter()
        .filter_map(|block| block.header("Action"))
        .count()
        == 1;
    let words = of_type(&["text/plain"])
        .filter(|_| is_about_one)
        .map(|part| {
            let body = part.body();
            let text =
                decode(&body, part.part().parameter("charset")).replace(char::is_control, " ");
            Vec::from_iter(text.split_whitespace()).join(" ")
        });
    let words = words.as_deref().filter(|words| !words.is_empty());
    Ok(Some(Returned {
        ids: ids.map(shortened).collect(),
        news: blocks
            .iter()
            .filter_map(|block| news(block, words))
            .collect(),
    }))
}

/// `words` are those that the notice has for people.
fn news(fields: &Incoming, words: Option<&str>) -> Option<News> {
    let (kind, reason) = match fields.header("Disposition") {
        Some(disposition) => (
            RecipientEventKind::Read(read_status(disposition)?.into()),
            Reason::None,
        ),
        None => {
            let (status, reason) = delivery_status(fields)?;
            (RecipientEventKind::Status(status.into()), reason)
        }
    };
    // These begin with their type, such as `rfc822;`.
    let typed = |name| {
        let value = fields.headers(name).next()?;
        Some(value.split_once(';').map_or(value, |(_, rest)| rest).trim())
    };
    let recipient = ["Original-Recipient", "Final-Recipient"]
        .into_iter()
        .filter_map(typed);
    let has_failed = matches!(kind, RecipientEventKind::Status(code) if code == Status::Expired as i32)
        || reason != Reason::None;
    Some(News {
        recipient: recipient
            .map(|text| text.trim_matches(['<', '>']).to_owned())
            .collect(),
        kind,
        reason,
        text: typed("Diagnostic-Code")
            .or(words)
            .or(fields.header("Status"))
            .filter(|_| has_failed)
            .map(shortened),
        is_for_sender: true,
    })
}

fn delivery_status(fields: &Incoming) -> Option<(Status, Reason)> {
    let code = first_word(fields.header("Status").unwrap_or_default());
    Some(match first_word(fields.header("Action")?).as_str() {
        "delivered" => (Status::Retrieved, Reason::None),
        "relayed" => (Status::Indeterminate, Reason::None),
        "failed" if code.ends_with(".4.7") => (Status::Expired, Reason::None),
        "failed" if code.starts_with('4') => (Status::Undeliverable, Reason::PeerFailed),
        "failed" => (Status::Undeliverable, Reason::PeerRefused),
        _ => return None,
    })
}

fn read_status(disposition: &str) -> Option<ReadStatus> {
    match first_word(disposition.rsplit(';').next()?).as_str() {
        "displayed" => Some(ReadStatus::Read),
        "deleted" => Some(ReadStatus::Deleted),
        _ => None,
    }
}

fn first_word(text: &str) -> String {
    text.trim()
        .split([' ', '(', '/'])
        .next()
        .unwrap_or_default()
        .to_ascii_lowercase()
}
