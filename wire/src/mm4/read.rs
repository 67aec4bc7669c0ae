//! Reads every MM4 message. Words are taken in any case, and a header that cannot be read is absent.

use std::collections::BTreeMap;

use bytes::Bytes;
use mmsc_proto::{
    Headers, MessageClass, Part, PreviousSending, ReadStatus, Reason, RecipientEventKind, Remote,
    Status,
};

use super::{
    Operation, RequestStatus,
    codes::{CLASSES, CONTENT_CLASSES, PRIORITIES},
};
use crate::{
    mail::{
        Arrival, Incoming, Mailbox, News, ReadError, Resolve,
        incoming::{read_addresses, read_date},
        received::{short_text, shortened},
    },
    mime::bare_id,
};

/// Earlier senders past this many are left out.
const LONGEST_CHAIN: usize = 64;

/// What any MM4 message says of itself. It is enough to answer one that is wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Heading {
    /// `None` for a type that is missing or unknown.
    pub operation: Option<Operation>,
    pub is_answer: bool,
    /// Each stands in for the other where that is missing. Both may be empty.
    pub transaction_id: String,
    pub message_id: String,
    pub asks_answer: bool,
    pub answer_to: Option<Mailbox>,
}

impl Heading {
    pub fn of(mail: &Incoming) -> Self {
        let kind = mail.header("X-Mms-Message-Type").unwrap_or_default();
        let (name, suffix) = kind.rsplit_once('.').unwrap_or((kind, ""));
        let is_answer = is_word(suffix, "RES");
        let transaction_id = mail.header("X-Mms-Transaction-ID");
        let message_id = mail.header("X-Mms-Message-ID");
        let systems = ["X-Mms-Originator-System", "Sender"]
            .into_iter()
            .flat_map(|name| mail.addresses(name));
        Self {
            operation: Operation::ALL
                .into_iter()
                .find(|known| is_word(name, known.name())),
            is_answer,
            transaction_id: shortened(transaction_id.or(message_id).unwrap_or_default()),
            message_id: shortened(message_id.or(transaction_id).unwrap_or_default()),
            asks_answer: !is_answer && flag(mail, "X-Mms-Ack-Request") == Some(true),
            answer_to: systems.filter_map(|text| Mailbox::parse(&text)).next(),
        }
    }
}

/// The status of a RES, and the peer's words for it: the code, then any text.
pub fn read_answer(mail: &Incoming) -> Result<(RequestStatus, String), ReadError> {
    const NAME: &str = "X-Mms-Request-Status-Code";
    let code = mail.header(NAME).ok_or(ReadError::Header(NAME))?;
    let status = match RequestStatus::ALL
        .into_iter()
        .find(|known| is_word(code, known.name()))
    {
        Some(status) => status,
        // Reports tell of those who did not get it.
        None if is_word(code, "Partial-success") => RequestStatus::Ok,
        None => RequestStatus::Unspecified,
    };
    let text = mail
        .text("X-Mms-Status-Text")
        .map(|text| format!("{code}: {text}"));
    Ok((status, shortened(text.as_deref().unwrap_or(code))))
}

pub fn read_delivery_report(mail: &Incoming) -> Result<News, ReadError> {
    const NAME: &str = "X-Mms-MM-Status-Code";
    const STATUSES: [(Status, &str); 10] = [
        (Status::Retrieved, "Retrieved"),
        (Status::Expired, "Expired"),
        (Status::Rejected, "Rejected"),
        (Status::Deferred, "Deferred"),
        (Status::Forwarded, "Forwarded"),
        (Status::Unrecognised, "Unrecognised"),
        (Status::Unrecognised, "Unrecognized"),
        (Status::Indeterminate, "Indeterminate"),
        (Status::Indeterminate, "Intermediate"),
        (Status::Undeliverable, "Unreachable"),
    ];
    let status = word(mail, NAME, &STATUSES).ok_or(ReadError::Header(NAME))?;
    let extension = mail.header("X-Mms-MM-Status-Extension");
    let is_by_server = extension.is_some_and(|text| is_word(text, "Rejection-by-Other-RS"));
    let is_refused = status == Status::Undeliverable || status == Status::Rejected && is_by_server;
    Ok(News {
        reason: if is_refused {
            Reason::PeerRefused
        } else {
            Reason::None
        },
        is_for_sender: flag(mail, "X-Mms-Forward-To-Originator-UA") != Some(false),
        ..news(mail, RecipientEventKind::Status(status.into()))
    })
}

pub fn read_read_report(mail: &Incoming) -> Result<News, ReadError> {
    const NAME: &str = "X-Mms-Read-Status";
    const STATUSES: [(ReadStatus, &str); 3] = [
        (ReadStatus::Read, "Read"),
        (ReadStatus::Deleted, "Deleted without being read"),
        (ReadStatus::Deleted, "Deleted"),
    ];
    let status = word(mail, NAME, &STATUSES).ok_or(ReadError::Header(NAME))?;
    Ok(news(mail, RecipientEventKind::Read(status.into())))
}

fn news(mail: &Incoming, kind: RecipientEventKind) -> News {
    News {
        recipient: mail.addresses("From").into_iter().take(1).collect(),
        kind,
        reason: Reason::None,
        text: short_text(mail, "X-Mms-Status-Text"),
        is_for_sender: true,
    }
}

pub fn read_forward(mail: &Incoming, resolve: Resolve, now: u64) -> Result<Arrival, ReadError> {
    let heading = Heading::of(mail);
    if heading.message_id.is_empty() {
        return Err(ReadError::Header("X-Mms-Message-ID"));
    }
    let sender = mail
        .addresses("From")
        .first()
        .and_then(|text| resolve(text));
    let sender = sender.ok_or(ReadError::Header("From"))?;
    let is_hidden = mail
        .header("X-Mms-Sender-Visibility")
        .is_some_and(|text| is_word(text, "Hide"));
    let report_to_sender = flag(mail, "X-Mms-Delivery-Report") == Some(true);
    let expiry = mail
        .header("X-Mms-Expiry")
        .and_then(|text| match text.parse::<u64>() {
            Ok(seconds) => Some(now.saturating_add(seconds)),
            Err(_) => read_date(text).map(|at| at.max(1)),
        });
    let headers = Headers {
        sender: (!is_hidden).then(|| sender.clone()),
        class: word(mail, "X-Mms-Message-Class", &CLASSES)
            .unwrap_or(MessageClass::Personal)
            .into(),
        priority: word(mail, "X-Mms-Priority", &PRIORITIES).map(Into::into),
        expires_at: expiry.unwrap_or(0),
        delivery_report: report_to_sender
            || flag(mail, "X-Mms-Originator-R/S-Delivery-Report") == Some(true),
        read_report: flag(mail, "X-Mms-Read-Reply") == Some(true),
        content_class: word(mail, "X-Mms-Content-Class", &CONTENT_CLASSES).map(Into::into),
        drm_content: flag(mail, "X-Mms-Drm-Content"),
        application_id: application_text(mail, "X-Mms-Applic-ID"),
        reply_application_id: application_text(mail, "X-Mms-Reply-Applic-ID"),
        auxiliary_application_info: application_text(mail, "X-Mms-Aux-Applic-Info"),
        previously_sent: read_chain(mail, resolve, now),
        ..Headers::default()
    };
    let remote = Remote {
        sender: Some(sender),
        message_id: heading.message_id,
        report_to_sender,
        ..Remote::default()
    };
    let (mut parts, mut start) = (Vec::new(), None);
    collect(mail, &mut parts, &mut start, &mut 0)?;
    // A message with no content still has a Content-Type.
    if let [(part, body)] = &parts[..]
        && part.media_type == "text/plain"
        && body.trim_ascii().is_empty()
    {
        parts.clear();
    }
    let start = start.and_then(|id| {
        parts
            .iter()
            .position(|(part, _)| part.content_id.as_ref() == Some(&id))
    });
    let mut arrival = Arrival::new(mail, headers, remote, parts, resolve, now);
    let content = arrival.message.content.get_or_insert_default();
    content.start = start.map(|index| index as u32);
    content.adaptation_allowed = flag(mail, "X-Mms-Adaptation-Allowed");
    Ok(arrival)
}

/// Every leaf as it is, and the first `start` parameter.
fn collect(
    entity: &Incoming,
    parts: &mut Vec<(Part, Bytes)>,
    start: &mut Option<String>,
    count: &mut usize,
) -> Result<(), ReadError> {
    let children = entity.children(count)?;
    if children.is_empty() {
        parts.push(entity.leaf());
    } else if start.is_none() {
        *start = entity
            .part()
            .parameter("start")
            .map(|id| bare_id(id).to_owned());
    }
    children
        .iter()
        .try_for_each(|child| collect(child, parts, start, count))
}

/// The two headers are matched by the number that each begins with.
fn read_chain(mail: &Incoming, resolve: Resolve, now: u64) -> Vec<PreviousSending> {
    let numbered = |name| {
        (0..)
            .zip(mail.headers(name))
            .take(LONGEST_CHAIN)
            .map(|(position, value): (u32, &str)| {
                let split = value.split_once(',');
                let split = split
                    .and_then(|(number, rest)| Some((number.trim().parse().ok()?, rest.trim())));
                split.unwrap_or((position, value))
            })
    };
    let mut chain = BTreeMap::new();
    let undated = || PreviousSending {
        sender: None,
        at: mail.date("Date").unwrap_or(now),
    };
    for (number, value) in numbered("X-Mms-Previously-sent-by") {
        let sender = read_addresses(value).first().and_then(|text| resolve(text));
        chain.entry(number).or_insert_with(undated).sender = sender;
    }
    for (number, value) in numbered("X-Mms-Previously-sent-date-and-time") {
        let sending = chain.entry(number).or_insert_with(undated);
        sending.at = read_date(value).unwrap_or(sending.at);
    }
    chain.into_values().take(LONGEST_CHAIN).collect()
}

fn application_text(mail: &Incoming, name: &str) -> Option<String> {
    let text = short_text(mail, name)?;
    let unquoted = text
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    Some(unquoted.unwrap_or(&text).to_owned())
}

fn flag(mail: &Incoming, name: &str) -> Option<bool> {
    word(
        mail,
        name,
        &[
            (true, "Yes"),
            (true, "True"),
            (false, "No"),
            (false, "False"),
        ],
    )
}

fn word<T: Copy>(mail: &Incoming, name: &str, table: &[(T, &str)]) -> Option<T> {
    let text = mail.header(name)?;
    table
        .iter()
        .find(|(_, word)| is_word(text, word))
        .map(|(value, _)| *value)
}

/// Peers differ in case, and in what they put between words.
fn is_word(text: &str, word: &str) -> bool {
    let letters = |text| {
        str::bytes(text)
            .filter(u8::is_ascii_alphanumeric)
            .map(|byte| byte.to_ascii_lowercase())
    };
    letters(text).eq(letters(word))
}
