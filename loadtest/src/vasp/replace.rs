//! Builds the requests that change an accepted message.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use mmsc_proto::Mm7Schema;
use quick_xml::escape::escape;

use super::{Account, mime, xml};
use crate::{Part, new_transaction_id};

/// A ReplaceReq or an extendedReplaceReq. A clone encodes to the same bytes.
#[derive(Clone, Debug)]
pub struct Replace {
    pub(super) message_id: String,
    pub(super) is_extended: bool,
    pub(super) parts: Arc<[Part]>,
    pub(super) read_report: Option<bool>,
    schema: Mm7Schema,
    transaction_id: String,
    service_code: Option<String>,
    earliest_delivery: Option<Duration>,
    expiry: Option<Duration>,
    delivery_report: Option<bool>,
    extra_xml: String,
}

impl Replace {
    /// REL-6-MM7-1-4, and nothing to change yet.
    pub fn new(message_id: &str) -> Self {
        Self {
            message_id: message_id.to_owned(),
            is_extended: false,
            parts: Arc::new([]),
            read_report: None,
            schema: Mm7Schema::Rel6V4,
            transaction_id: new_transaction_id(),
            service_code: None,
            earliest_delivery: None,
            expiry: None,
            delivery_report: None,
            extra_xml: String::new(),
        }
    }

    /// Also reaches the handsets that have retrieved.
    pub fn extended(mut self) -> Self {
        self.is_extended = true;
        self
    }

    pub fn schema(self, schema: Mm7Schema) -> Self {
        Self { schema, ..self }
    }

    pub fn parts(mut self, parts: impl Into<Arc<[Part]>>) -> Self {
        self.parts = parts.into();
        self
    }

    pub fn service_code(mut self, code: &str) -> Self {
        self.service_code = Some(code.to_owned());
        self
    }

    /// From the time of the request, in whole seconds.
    pub fn earliest_delivery(mut self, delay: Duration) -> Self {
        self.earliest_delivery = Some(delay);
        self
    }

    pub fn read_report(mut self, wanted: bool) -> Self {
        self.read_report = Some(wanted);
        self
    }

    /// Only the extended form has it.
    pub fn expiry(mut self, lifetime: Duration) -> Self {
        self.expiry = Some(lifetime);
        self
    }

    /// Only the extended form has it.
    pub fn delivery_report(mut self, wanted: bool) -> Self {
        self.delivery_report = Some(wanted);
        self
    }

    /// Written as it is, before Content.
    pub fn extra_xml(mut self, xml: &str) -> Self {
        self.extra_xml.push_str(xml);
        self
    }

    /// The SOAP envelope alone.
    pub fn envelope(&self, account: &Account) -> String {
        let flag = |flag: Option<bool>| flag.map(|flag| flag.to_string());
        let id = Some(self.message_id.clone());
        let service_code = ("ServiceCode", self.service_code.clone());
        let read_report = ("ReadReply", flag(self.read_report));
        let earliest = self.earliest_delivery.map(xml::duration);
        let earliest = ("EarliestDeliveryTime", earliest);
        let (name, mut body) = if self.is_extended {
            let elements = [
                ("VASPID", Some(account.id.clone())),
                service_code,
                ("ReplaceID", id),
                earliest,
                ("ExpiryDate", self.expiry.map(xml::duration)),
                read_report,
                ("DeliveryReport", flag(self.delivery_report)),
            ];
            ("extendedReplaceReq", xml::elements(elements))
        } else {
            let elements = [("MessageID", id), service_code, read_report, earliest];
            let body = identification(account) + &xml::elements(elements);
            ("ReplaceReq", body)
        };
        body.push_str(&self.extra_xml);
        body.push_str(&mime::content_element(&self.parts, ""));
        xml::request(self.schema, &self.transaction_id, name, &body)
    }

    /// The HTTP body, whose type is [`crate::Submit::CONTENT_TYPE`].
    pub fn encode(&self, account: &Account) -> Bytes {
        mime::write(&self.envelope(account), &self.parts)
    }
}

/// The envelope of a CancelReq or of an extendedCancelReq.
pub(super) fn cancel_envelope(account: &Account, message_id: &str, is_extended: bool) -> String {
    let (name, id_name) = match is_extended {
        true => ("extendedCancelReq", "CancelID"),
        false => ("CancelReq", "MessageID"),
    };
    let body = identification(account) + &xml::elements([(id_name, Some(message_id.to_owned()))]);
    xml::request(Mm7Schema::Rel6V4, &new_transaction_id(), name, &body)
}

fn identification(account: &Account) -> String {
    let id = escape(&account.id);
    format!("<SenderIdentification><VASPID>{id}</VASPID></SenderIdentification>")
}
