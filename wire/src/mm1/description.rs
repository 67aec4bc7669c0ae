//! M-Mbox-Descr: what a view of an MMBox says of one message.

use bytes::Bytes;
use mmsc_proto::{Address, Headers, MailboxEntry, MailboxItem, Message};

use super::{
    Attribute, FlagAction, Header, MessageType, Pdu, Time, Version,
    presentation::Presentation,
    retrieval::{chain_headers, offer_headers},
    writer::{non_empty, spelled},
};

pub struct Description<'a> {
    pub location: String,
    pub message_id: String,
    pub entry: &'a MailboxEntry,
    pub item: &'a MailboxItem,
}

impl Description<'_> {
    /// With no `attributes`, every header is given. With `bodies`, the content is too.
    pub fn encode(self, attributes: &[Attribute], bodies: Option<&[Bytes]>) -> Bytes {
        let (no_message, no_headers) = (Message::default(), Headers::default());
        let message = self.item.message.as_ref().unwrap_or(&no_message);
        let headers = message.headers.as_ref().unwrap_or(&no_headers);
        let is_wanted =
            |header: &Header| attributes.is_empty() || attributes.contains(&Attribute::of(header));
        let optional = self.optional_headers(message, headers);
        let mut pdu = Pdu::empty(MessageType::MboxDescr)
            .with(Header::Version(Version::V1_2))
            .with_all(entry_headers(self.entry))
            .with(Header::ContentLocation(self.location))
            .with(Header::MessageId(self.message_id))
            .with_all(optional.into_iter().filter(is_wanted));
        if let Some((bodies, content)) = bodies.zip(message.content.as_ref()) {
            let is_for_application = non_empty(&headers.application_id).is_some();
            pdu = pdu.with_parts(Presentation::new(content, bodies, is_for_application).parts);
        }
        pdu.encode().into()
    }

    fn optional_headers(&self, message: &Message, headers: &Headers) -> Vec<Header> {
        let mut all = vec![Header::Date(headers.date)];
        let sender = headers.sender.as_ref();
        all.extend(sender.map(|sender| Header::From(Some(spelled(sender)))));
        let mut list = |header: fn(String) -> Header, addresses: &[Address]| {
            all.extend(addresses.iter().map(spelled).map(header));
        };
        list(Header::To, &message.shown_to);
        list(Header::Cc, &message.shown_cc);
        list(Header::Bcc, &self.item.bcc);
        all.extend(non_empty(&headers.subject).map(|text| Header::Subject(text.to_owned())));
        all.push(Header::Class(headers.class()));
        all.extend(
            headers
                .priority
                .map(|_| Header::Priority(headers.priority())),
        );
        let earliest = message.earliest_delivery;
        all.extend(earliest.map(|at| Header::DeliveryTime(Time::Absolute(at))));
        all.extend([
            Header::Expiry(Time::Absolute(self.entry.expires_at)),
            Header::DeliveryReport(headers.delivery_report),
            Header::ReadReport(headers.read_report),
            Header::MessageSize(self.entry.size_bytes),
        ]);
        all.extend(offer_headers(headers, Time::Absolute));
        all.extend(chain_headers(headers));
        all
    }
}

/// The state and the flags of a stored message.
pub(super) fn entry_headers(entry: &MailboxEntry) -> impl Iterator<Item = Header> {
    let flags = entry.flags.iter().cloned();
    let flags = flags.map(|keyword| Header::Flag(FlagAction::Filter, keyword));
    [Header::State(entry.state())].into_iter().chain(flags)
}
