//! Builds a SubmitReq.

use std::{
    fmt::Display,
    ops::Range,
    sync::{
        Arc, LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use mmsc_proto::{Mm7Schema, Priority};
use quick_xml::escape::escape;

use super::{Account, xml};
use crate::{Expectation, Number, Part};

const OUTER_BOUNDARY: &str = "mm7-7c1f0e5ab94d2368";
const INNER_BOUNDARY: &str = "content-e83b56d0f2a7419c";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    To,
    Cc,
    Bcc,
}

#[derive(Clone, Debug)]
struct Recipient {
    field: Field,
    address: String,
    display_only: bool,
}

/// A request. A clone has the same TransactionID, and so encodes to the same bytes.
#[derive(Clone, Debug)]
pub struct Submit {
    schema: Mm7Schema,
    transaction_id: String,
    sender: Option<String>,
    recipients: Vec<Recipient>,
    earliest_delivery: Option<Duration>,
    expiry: Option<Duration>,
    delivery_report: bool,
    read_report: bool,
    priority: Option<Priority>,
    subject: Option<String>,
    extra_xml: String,
    parts: Arc<[Part]>,
}

impl Default for Submit {
    fn default() -> Self {
        Self::new()
    }
}

impl Submit {
    /// The Content-Type of every encoded request.
    pub const CONTENT_TYPE: &str = "multipart/related; boundary=\"mm7-7c1f0e5ab94d2368\"; \
                                    type=\"text/xml\"; start=\"<envelope>\"";

    /// REL-6-MM7-1-4, one text part, a new TransactionID and no recipient.
    pub fn new() -> Self {
        Self {
            schema: Mm7Schema::Rel6V4,
            transaction_id: new_transaction_id(),
            sender: None,
            recipients: Vec::new(),
            earliest_delivery: None,
            expiry: None,
            delivery_report: false,
            read_report: false,
            priority: None,
            subject: None,
            extra_xml: String::new(),
            parts: Arc::new([Part::text("hello.txt", "Hello")]),
        }
    }

    pub fn schema(self, schema: Mm7Schema) -> Self {
        Self { schema, ..self }
    }

    pub fn transaction_id(mut self, id: &str) -> Self {
        self.transaction_id = id.to_owned();
        self
    }

    /// In place of the account's short code.
    pub fn sender(mut self, short_code: &str) -> Self {
        self.sender = Some(short_code.to_owned());
        self
    }

    pub fn to(self, address: impl Display) -> Self {
        self.recipient(Field::To, address)
    }

    /// Adds [`Number::nth`] of each index.
    pub fn to_range(self, indices: Range<usize>) -> Self {
        indices.map(Number::nth).fold(self, Self::to)
    }

    pub fn recipient(self, field: Field, address: impl Display) -> Self {
        self.add(field, address, false)
    }

    pub fn display_only(self, field: Field, address: impl Display) -> Self {
        self.add(field, address, true)
    }

    /// From the time of submission, in whole seconds.
    pub fn earliest_delivery(mut self, delay: Duration) -> Self {
        self.earliest_delivery = Some(delay);
        self
    }

    /// From the time of submission, in whole seconds.
    pub fn expiry(mut self, lifetime: Duration) -> Self {
        self.expiry = Some(lifetime);
        self
    }

    pub fn delivery_report(mut self) -> Self {
        self.delivery_report = true;
        self
    }

    pub fn read_report(mut self) -> Self {
        self.read_report = true;
        self
    }

    pub fn priority(mut self, priority: Priority) -> Self {
        self.priority = Some(priority);
        self
    }

    pub fn subject(mut self, subject: &str) -> Self {
        self.subject = Some(subject.to_owned());
        self
    }

    /// Written as it is, between Subject and Content.
    pub fn extra_xml(mut self, xml: &str) -> Self {
        self.extra_xml.push_str(xml);
        self
    }

    /// Replaces the content. Several parts are sent as a nested multipart.
    pub fn parts(mut self, parts: impl Into<Arc<[Part]>>) -> Self {
        self.parts = parts.into();
        self
    }

    /// The SOAP envelope alone.
    pub fn envelope(&self, account: &Account) -> String {
        let (namespace, version) = xml::dialect(self.schema);
        let sender = self.sender.as_ref().unwrap_or(&account.short_code);
        let mut body = format!(
            "<SubmitReq xmlns=\"{namespace}\"><MM7Version>{version}</MM7Version>\
             <SenderIdentification><VASPID>{}</VASPID>\
             <SenderAddress><ShortCode>{}</ShortCode></SenderAddress></SenderIdentification>",
            escape(&account.id),
            escape(sender)
        );
        self.write_recipients(&mut body);
        let duration = |duration: Duration| format!("PT{}S", duration.as_secs());
        let flag = |set: bool| set.then(|| "true".to_owned());
        let priority = self.priority.map(|priority| format!("{priority:?}"));
        for (name, value) in [
            ("EarliestDeliveryTime", self.earliest_delivery.map(duration)),
            ("ExpiryDate", self.expiry.map(duration)),
            ("DeliveryReport", flag(self.delivery_report)),
            ("ReadReply", flag(self.read_report)),
            ("Priority", priority),
            ("Subject", self.subject.clone()),
        ] {
            if let Some(value) = value {
                body.extend(["<", name, ">", &escape(&value), "</", name, ">"]);
            }
        }
        body.push_str(&self.extra_xml);
        match &self.parts[..] {
            [] => {}
            [part] => body.extend(["<Content href=\"cid:", &escape(&part.name), "\"/>"]),
            _ => body.push_str("<Content href=\"cid:content\"/>"),
        }
        body.push_str("</SubmitReq>");
        xml::envelope(&namespace, &self.transaction_id, &body)
    }

    /// The HTTP body, whose type is [`Self::CONTENT_TYPE`].
    pub fn encode(&self, account: &Account) -> Bytes {
        let mut body = format!(
            "--{OUTER_BOUNDARY}\r\nContent-Type: text/xml; charset=utf-8\r\n\
             Content-ID: <envelope>\r\n\r\n{}\r\n",
            self.envelope(account)
        )
        .into_bytes();
        if self.parts.len() > 1 {
            let kind = match self.parts.iter().find(|part| part.is_presentation()) {
                Some(smil) => format!(
                    "related; type=\"application/smil\"; start=\"<{}>\"",
                    smil.name
                ),
                None => "mixed".to_owned(),
            };
            let head = format!(
                "--{OUTER_BOUNDARY}\r\nContent-Type: multipart/{kind}; boundary=\"{INNER_BOUNDARY}\"\r\n\
                 Content-ID: <content>\r\n\r\n"
            );
            body.extend_from_slice(head.as_bytes());
            write_parts(&mut body, INNER_BOUNDARY, &self.parts);
            write_parts(&mut body, OUTER_BOUNDARY, &[]);
        } else {
            write_parts(&mut body, OUTER_BOUNDARY, &self.parts);
        }
        body.into()
    }

    /// The recipients that the ledger can follow, each once.
    pub(super) fn numbers(&self) -> Vec<Number> {
        let real = self.recipients.iter().filter(|entry| !entry.display_only);
        let mut numbers: Vec<_> = real
            .filter_map(|entry| Number::parse(&entry.address))
            .filter(|number| number.index().is_some())
            .collect();
        numbers.sort_unstable();
        numbers.dedup();
        numbers
    }

    pub(super) fn expectation(&self) -> Expectation {
        Expectation {
            parts: Some(self.parts.clone()),
            delivery_report: self.delivery_report,
            read_report: self.read_report,
        }
    }

    fn add(mut self, field: Field, address: impl Display, display_only: bool) -> Self {
        self.recipients.push(Recipient {
            field,
            address: address.to_string(),
            display_only,
        });
        self
    }

    fn write_recipients(&self, body: &mut String) {
        body.push_str("<Recipients>");
        for (field, name) in [(Field::To, "To"), (Field::Cc, "Cc"), (Field::Bcc, "Bcc")] {
            let recipients = self.recipients.iter();
            let mut recipients = recipients.filter(|entry| entry.field == field).peekable();
            if recipients.peek().is_none() {
                continue;
            }
            body.extend(["<", name, ">"]);
            for recipient in recipients {
                let kind = match recipient.address.contains('@') {
                    true => "RFC2822Address",
                    false => "Number",
                };
                let attribute = match recipient.display_only {
                    true => " displayOnly=\"true\"",
                    false => "",
                };
                let address = escape(&recipient.address);
                body.extend(["<", kind, attribute, ">", &address, "</", kind, ">"]);
            }
            body.extend(["</", name, ">"]);
        }
        body.push_str("</Recipients>");
    }
}

/// Writes the parts and then closes the multipart.
fn write_parts(body: &mut Vec<u8>, boundary: &str, parts: &[Part]) {
    for part in parts {
        let (media_type, name) = (&part.media_type, &part.name);
        let head = format!(
            "--{boundary}\r\nContent-Type: {media_type}\r\nContent-ID: <{name}>\r\n\
             Content-Location: {name}\r\nContent-Transfer-Encoding: binary\r\n\r\n"
        );
        body.extend_from_slice(head.as_bytes());
        body.extend_from_slice(&part.bytes);
        body.extend_from_slice(b"\r\n");
    }
    body.extend_from_slice(format!("--{boundary}--\r\n").as_bytes());
}

/// Differs from run to run, or a server would take a second run for retries of the first.
fn new_transaction_id() -> String {
    static STARTED_AT_MILLIS: LazyLock<u64> = LazyLock::new(mmsc_proto::unix_millis);
    static SERIAL: AtomicU64 = AtomicU64::new(0);
    format!("{:x}-{}", *STARTED_AT_MILLIS, SERIAL.fetch_add(1, Relaxed))
}
