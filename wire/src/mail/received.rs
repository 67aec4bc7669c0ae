//! What the readers make of a message or a report.

use bytes::Bytes;
use mmsc_proto::{
    Address, Content, Headers, Message, Origin, Part, Reason, RecipientEventKind, Remote,
};

use super::{Incoming, head::cut};

/// Of a subject, an ID or a peer's explanation. The rest is cut off.
pub(crate) const LONGEST_TEXT_BYTES: usize = 900;

/// Makes the model's form of an address, if it is one.
pub type Resolve<'a> = &'a dyn Fn(&str) -> Option<Address>;

/// A message that lacks its recipients and what the envelope says. Its expiry is 0 if it has none.
#[derive(Clone, Debug)]
pub struct Arrival {
    pub message: Message,
    /// One for each part.
    pub bodies: Vec<Bytes>,
}

/// What a report says of one recipient.
#[derive(Clone, Debug, PartialEq)]
pub struct News {
    /// The addresses that may be the recipient's, the likeliest first.
    pub recipient: Vec<String>,
    pub kind: RecipientEventKind,
    pub reason: Reason,
    pub text: Option<String>,
    /// Whether the sender may be told.
    pub is_for_sender: bool,
}

impl Arrival {
    /// Adds what MM4 and e-mail say in the same headers.
    pub(crate) fn new(
        mail: &Incoming,
        mut headers: Headers,
        mut remote: Remote,
        parts: Vec<(Part, Bytes)>,
        resolve: Resolve,
        now: u64,
    ) -> Self {
        headers.subject = short_text(mail, "Subject");
        headers.date = mail.date("Date").unwrap_or(now);
        remote.trace = mail.headers("Received").map(shortened).collect();
        let shown = |name| {
            mail.addresses(name)
                .iter()
                .filter_map(|text| resolve(text))
                .collect()
        };
        let (parts, bodies) = parts.into_iter().unzip();
        let message = Message {
            origin: Some(Origin {
                remote: Some(remote.into()),
                ..Origin::default()
            }),
            headers: Some(headers),
            content: Some(Content {
                parts,
                ..Content::default()
            }),
            shown_to: shown("To"),
            shown_cc: shown("Cc"),
            ..Message::default()
        };
        Self { message, bodies }
    }
}

pub(crate) fn shortened(text: &str) -> String {
    cut(text, LONGEST_TEXT_BYTES).to_owned()
}

pub(crate) fn short_text(mail: &Incoming, name: &str) -> Option<String> {
    mail.text(name).as_deref().map(shortened)
}
