//! What a handset sends: the M-Send.req, and its way into the ledger.

use std::{collections::BTreeSet, fmt::Display, sync::Arc};

use anyhow::{Result, anyhow};
use mmsc_wire::mm1::{self, Header, MessageType, Pdu, ResponseStatus, Version};

use super::line::{Failure, Line};
use crate::{Expectation, HttpAnswer, Number, Part, new_transaction_id};

/// Longer digits are a number.
const SHORT_CODE_DIGITS: usize = 8;

/// A clone has the same Transaction-ID, and so encodes to the same bytes.
#[derive(Clone, Debug)]
pub struct Outgoing {
    transaction_id: String,
    version: Version,
    headers: Vec<Header>,
    parts: Arc<[Part]>,
}

impl Default for Outgoing {
    fn default() -> Self {
        Self::new()
    }
}

impl Outgoing {
    /// MMS 1.2, one text part, a new Transaction-ID and no recipient.
    pub fn new() -> Self {
        Self {
            transaction_id: new_transaction_id(),
            version: Version::V1_2,
            headers: Vec::new(),
            parts: Arc::new([Part::text("hello.txt", "Hello")]),
        }
    }

    /// To the sender of a retrieved message, at the sender's cost where that is offered.
    pub fn replying_to(self, message: &Pdu) -> Self {
        let to = message.from().map(|sender| Header::To(sender.to_owned()));
        let offer = message.reply_charging().and(message.message_id());
        let offer = offer.map(|id| Header::ReplyChargingId(id.to_owned()));
        to.into_iter().chain(offer).fold(self, Self::header)
    }

    pub fn transaction_id(mut self, id: &str) -> Self {
        self.transaction_id = id.to_owned();
        self
    }

    pub fn version(self, version: Version) -> Self {
        Self { version, ..self }
    }

    /// A number with a `+` gets `/TYPE=PLMN`.
    pub fn to(self, address: impl Display) -> Self {
        let mut address = address.to_string();
        if address.starts_with('+') {
            address += "/TYPE=PLMN";
        }
        self.header(Header::To(address))
    }

    pub fn subject(self, subject: &str) -> Self {
        self.header(Header::Subject(subject.to_owned()))
    }

    pub fn delivery_report(self) -> Self {
        self.header(Header::DeliveryReport(true))
    }

    pub fn read_report(self) -> Self {
        self.header(Header::ReadReport(true))
    }

    pub fn header(mut self, header: Header) -> Self {
        self.headers.push(header);
        self
    }

    /// Replaces the content.
    pub fn parts(mut self, parts: impl Into<Arc<[Part]>>) -> Self {
        self.parts = parts.into();
        self
    }

    /// Replaces the content with one text.
    pub fn text(self, text: &str) -> Self {
        self.parts([Part::text("text.txt", text)])
    }

    pub fn encode(&self) -> Vec<u8> {
        Pdu::new(MessageType::SendReq, &self.transaction_id, self.version)
            .with(Header::From(None))
            .with_all(self.headers.iter().cloned())
            .with_parts(self.parts.iter().map(Part::to_model).collect())
            .encode()
    }

    fn recipients(&self) -> impl Iterator<Item = &str> {
        self.headers.iter().filter_map(|header| match header {
            Header::To(address) | Header::Cc(address) | Header::Bcc(address) => {
                address.split('/').next()
            }
            _ => None,
        })
    }

    fn short_codes(&self) -> usize {
        let is_short_code = |address: &&str| {
            address.len() <= SHORT_CODE_DIGITS && address.bytes().all(|byte| byte.is_ascii_digit())
        };
        self.recipients().filter(is_short_code).count()
    }
}

impl Line<'_> {
    /// Sends the same bytes again after a temporary error. A refusal is an answer, not an error.
    pub async fn send(&self, message: &Outgoing) -> Result<Pdu> {
        let numbers: BTreeSet<_> = message.recipients().filter_map(Number::in_plan).collect();
        let expected = Expectation {
            parts: Some(message.parts.clone()),
            delivery_report: message.headers.contains(&Header::DeliveryReport(true)),
            read_report: message.headers.contains(&Header::ReadReport(true)),
        };
        let ledger = &self.shared.ledger;
        ledger.submit(numbers.iter().copied(), &expected);
        if message.short_codes() > 0 {
            self.owe_delivery(message, true);
        }
        let confirmation = self
            .post(message.encode().into(), read_confirmation)
            .await?;
        match confirmation.response_status() {
            Some(ResponseStatus::Ok) => ledger.acknowledge(numbers, confirmation.message_id()),
            // It does not say who was left out, so nobody is owed anything.
            Some(ResponseStatus::TransientPartialSuccess) => {}
            _ => self.owe_delivery(message, false),
        }
        Ok(confirmation)
    }

    /// One for each short code, and one for a reply that has no address yet.
    pub fn owe_delivery(&self, message: &Outgoing, owed: bool) {
        for copy in 0..message.short_codes().max(1) {
            let id = format!("{}/{copy}", message.transaction_id);
            self.shared
                .ledger
                .owe_delivery(self.number, &id, &message.parts, owed);
        }
    }
}

fn read_confirmation(answer: HttpAnswer) -> Result<Pdu, Failure> {
    let pdu = mm1::decode(answer.body).map_err(|error| Failure::Permanent(error.into()))?;
    match (pdu.message_type, pdu.response_status()) {
        (_, Some(status @ ResponseStatus::TransientNetworkProblem)) => {
            Err(Failure::Transient(anyhow!("Response-Status {status:?}")))
        }
        (MessageType::SendConf, Some(_)) => Ok(pdu),
        _ => Err(Failure::Permanent(anyhow!("the answer is {pdu:?}"))),
    }
}
