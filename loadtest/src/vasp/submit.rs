//! Builds a SubmitReq.

use std::{fmt::Display, ops::Range, sync::Arc, time::Duration};

use bytes::Bytes;
use mmsc_proto::{Condition, MessageClass, Mm7Schema, Priority};
use quick_xml::escape::escape;

use super::{Account, mime, xml};
use crate::{Expectation, Number, Part, new_transaction_id};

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
    form: Form,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    Plain,
    DisplayOnly,
    Coded,
}

/// A request. A clone has the same TransactionID, and so encodes to the same bytes.
#[derive(Clone, Debug)]
pub struct Submit {
    schema: Mm7Schema,
    transaction_id: String,
    sender: Option<String>,
    vas_id: Option<String>,
    recipients: Vec<Recipient>,
    /// Whom the lists and the coded addresses among the recipients stand for.
    members: Vec<Number>,
    service_code: Option<String>,
    linked_id: Option<String>,
    class: Option<MessageClass>,
    /// The whole element.
    reply_charging: String,
    earliest_delivery: Option<Duration>,
    expiry: Option<Duration>,
    delivery_report: bool,
    read_report: bool,
    priority: Option<Priority>,
    subject: Option<String>,
    conditions: Vec<Condition>,
    extra_xml: String,
    parts: Arc<[Part]>,
    forbids_adaptation: bool,
    takes_any_content: bool,
}

impl Default for Submit {
    fn default() -> Self {
        Self::new()
    }
}

impl Submit {
    /// The Content-Type of every encoded request.
    pub const CONTENT_TYPE: &str = mime::CONTENT_TYPE;

    /// REL-6-MM7-1-4, one text part, a new TransactionID and no recipient.
    pub fn new() -> Self {
        Self {
            schema: Mm7Schema::Rel6V4,
            transaction_id: new_transaction_id(),
            sender: None,
            vas_id: None,
            recipients: Vec::new(),
            members: Vec::new(),
            service_code: None,
            linked_id: None,
            class: None,
            reply_charging: String::new(),
            earliest_delivery: None,
            expiry: None,
            delivery_report: false,
            read_report: false,
            priority: None,
            subject: None,
            conditions: Vec::new(),
            extra_xml: String::new(),
            parts: Arc::new([Part::text("hello.txt", "Hello")]),
            forbids_adaptation: false,
            takes_any_content: false,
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

    /// Adds the address of a distribution list. Its members are for the ledger.
    pub fn to_list(mut self, address: &str, members: impl IntoIterator<Item = Number>) -> Self {
        self.members.extend(members);
        self.to(address)
    }

    /// Adds an obfuscated address. The number that it stands for is for the ledger.
    pub fn to_coded(mut self, address: &str, number: Number) -> Self {
        self.members.push(number);
        self.add(Field::To, address, Form::Coded)
    }

    pub fn recipient(self, field: Field, address: impl Display) -> Self {
        self.add(field, address, Form::Plain)
    }

    pub fn display_only(self, field: Field, address: impl Display) -> Self {
        self.add(field, address, Form::DisplayOnly)
    }

    pub fn vas_id(mut self, id: &str) -> Self {
        self.vas_id = Some(id.to_owned());
        self
    }

    pub fn service_code(mut self, code: &str) -> Self {
        self.service_code = Some(code.to_owned());
        self
    }

    pub fn linked_id(mut self, id: &str) -> Self {
        self.linked_id = Some(id.to_owned());
        self
    }

    pub fn class(mut self, class: MessageClass) -> Self {
        self.class = Some(class);
        self
    }

    /// Offers to pay for a reply. The deadline counts from the time of submission.
    pub fn reply_charging(mut self, deadline: Option<Duration>, size_bytes: Option<u64>) -> Self {
        let deadline = deadline.map(|time| format!(" replyDeadline=\"{}\"", xml::duration(time)));
        let size = size_bytes.map(|size| format!(" replyChargingSize=\"{size}\""));
        let attributes: String = [size, deadline].into_iter().flatten().collect();
        self.reply_charging = format!("<ReplyCharging{attributes}/>");
        self
    }

    /// Written as a `DC` number in REL-6-MM7-1-4, and as text in the other schemas.
    pub fn condition(mut self, condition: Condition) -> Self {
        self.conditions.push(condition);
        self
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

    /// Written as it is, before Content.
    pub fn extra_xml(mut self, xml: &str) -> Self {
        self.extra_xml.push_str(xml);
        self
    }

    /// Replaces the content. Several parts are sent as a nested multipart.
    pub fn parts(mut self, parts: impl Into<Arc<[Part]>>) -> Self {
        self.parts = parts.into();
        self
    }

    /// Writes `allowAdaptations="false"`.
    pub fn forbid_adaptation(mut self) -> Self {
        self.forbids_adaptation = true;
        self
    }

    /// Has the ledger take any content as intact, as it must where the server adapts it.
    pub fn any_content(mut self) -> Self {
        self.takes_any_content = true;
        self
    }

    /// The SOAP envelope alone.
    pub fn envelope(&self, account: &Account) -> String {
        let sender = self.sender.as_ref().unwrap_or(&account.short_code);
        let mut body = format!(
            "<SenderIdentification>{}\
             <SenderAddress><ShortCode>{}</ShortCode></SenderAddress></SenderIdentification>",
            xml::elements([
                ("VASPID", Some(account.id.clone())),
                ("VASID", self.vas_id.clone())
            ]),
            escape(sender)
        );
        self.write_recipients(&mut body);
        let flag = |set: bool| set.then(|| "true".to_owned());
        body += &xml::elements([
            ("ServiceCode", self.service_code.clone()),
            ("LinkedID", self.linked_id.clone()),
            ("MessageClass", self.class.map(|class| format!("{class:?}"))),
        ]);
        body += &self.reply_charging;
        body += &xml::elements([
            (
                "EarliestDeliveryTime",
                self.earliest_delivery.map(xml::duration),
            ),
            ("ExpiryDate", self.expiry.map(xml::duration)),
            ("DeliveryReport", flag(self.delivery_report)),
            ("ReadReply", flag(self.read_report)),
            ("Priority", self.priority.map(|level| format!("{level:?}"))),
            ("Subject", self.subject.clone()),
        ]);
        self.write_conditions(&mut body);
        body += &self.extra_xml;
        let attributes = match self.forbids_adaptation {
            true => " allowAdaptations=\"false\"",
            false => "",
        };
        body += &mime::content_element(&self.parts, attributes);
        xml::request(self.schema, &self.transaction_id, "SubmitReq", &body)
    }

    /// The HTTP body, whose type is [`Self::CONTENT_TYPE`].
    pub fn encode(&self, account: &Account) -> Bytes {
        self.encode_as(account, mime::Encoding::Binary)
    }

    pub(crate) fn encode_as(&self, account: &Account, encoding: mime::Encoding) -> Bytes {
        mime::write_as(&self.envelope(account), &self.parts, encoding)
    }

    /// The recipients that the ledger can follow, each once.
    pub(super) fn numbers(&self) -> Vec<Number> {
        let real = self.recipients.iter();
        let mut numbers: Vec<_> = real
            .filter(|entry| entry.form == Form::Plain)
            .filter_map(|entry| Number::parse(&entry.address))
            .chain(self.members.iter().copied())
            .filter(|number| number.index().is_some())
            .collect();
        numbers.sort_unstable();
        numbers.dedup();
        numbers
    }

    pub(crate) fn expectation(&self) -> Expectation {
        Expectation {
            parts: (!self.takes_any_content).then(|| self.parts.clone()),
            delivery_report: self.delivery_report,
            read_report: self.read_report,
        }
    }

    fn add(mut self, field: Field, address: impl Display, form: Form) -> Self {
        self.recipients.push(Recipient {
            field,
            address: address.to_string(),
            form,
        });
        self
    }

    fn write_conditions(&self, body: &mut String) {
        if self.conditions.is_empty() {
            return;
        }
        let spellings = self.conditions.iter().map(|condition| match condition {
            Condition::MmsCapable => ("<DC>1</DC>", "MMS capable only"),
            Condition::HomeNetwork => ("<DC>2</DC>", "HPLMN only"),
        });
        let (numbers, texts): (String, Vec<_>) = spellings.unzip();
        let inside = match self.schema {
            Mm7Schema::Rel6V4 => numbers,
            _ => texts.join(", "),
        };
        body.extend(["<DeliveryCondition>", &inside, "</DeliveryCondition>"]);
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
                let attribute = match recipient.form {
                    Form::Plain => "",
                    Form::DisplayOnly => " displayOnly=\"true\"",
                    Form::Coded => " addressCoding=\"obfuscated\"",
                };
                let address = escape(&recipient.address);
                body.extend(["<", kind, attribute, ">", &address, "</", kind, ">"]);
            }
            body.extend(["</", name, ">"]);
        }
        body.push_str("</Recipients>");
    }
}
