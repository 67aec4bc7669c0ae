//! DeliverRequest: reports on an application's messages, and the messages that handsets send it.

use bytes::Bytes;
use data_encoding::HEXUPPER;
use mmsc_proto::{
    Address, Job, Message, ReadStatus, ShortMessage, SignalKind, SmsBody, Task, TaskKind,
};

use super::{
    Binding, Context, Credentials, MessageState, Party, Writer,
    body::split_header,
    echo::{Options, coding_name},
    message_ref,
    names::{self, InfoType},
};
use crate::{
    Coder,
    mime::{
        Entity,
        writer::{self as mime, Section},
    },
    smpp::tag,
    xml::dates::time_stamp,
};

const DOCUMENT_ID: &str = "operation@mmsc";

/// News of one recipient of an application's message.
#[derive(Clone, Copy)]
pub struct Report<'a> {
    pub job: &'a Job,
    pub task: &'a Task,
    pub coder: Option<Coder<'a>>,
}

/// A message to one of the application's addresses.
#[derive(Clone, Copy)]
pub struct Incoming<'a> {
    pub message: &'a Message,
    pub recipient: &'a Address,
    /// One for each part of the message's content.
    pub bodies: &'a [Bytes],
    /// For the sender's address.
    pub coder: Option<Coder<'a>>,
}

/// One DeliverRequest, or a batch of them, with their attachments. The same input gives the same bytes.
pub struct Deliveries {
    writer: Writer,
    binding: Binding,
    attachments: Vec<Section>,
}

impl Deliveries {
    pub fn new(context: &Context, credentials: Option<&Credentials>, is_batch: bool) -> Self {
        Self {
            writer: Writer::new(context, credentials, is_batch),
            binding: context.binding,
            attachments: Vec::new(),
        }
    }

    /// The news comes from the recipient, so that is the Source. `reference` counts in a batch.
    pub fn report(&mut self, reference: Option<u32>, report: &Report<'_>) {
        let Report { job, task, coder } = *report;
        let details = task.details.as_ref();
        let signal = details.and_then(|details| details.signal);
        let (kind, state, text) = news(task);
        let response_code = signal.and_then(|signal| signal.user_response_code);
        let at = signal
            .map(|signal| signal.at)
            .filter(|at| *at != 0)
            .unwrap_or(task.at);

        let writer = &mut self.writer;
        writer
            .open_item("DeliverRequest", reference)
            .open("DeliveryInformation");
        writer.optional(
            "xsi:type",
            response_code.map(|_| "ExtendedDeliveryInfoType"),
        );
        writer.optional("InfoType", names::name_of(names::INFO_TYPES, kind));
        writer.attribute("timeStamp", time_stamp(at));
        if let Some(sender) = job
            .headers
            .as_ref()
            .and_then(|headers| headers.sender.as_ref())
        {
            writer
                .open("Destination")
                .address(&Party::of(sender))
                .close();
        }
        let recipient = task.recipient.as_ref().map(|address| shown(address, coder));
        if let Some(recipient) = &recipient {
            writer.open("Source").address(recipient).close();
        }

        let application = job
            .origin
            .as_ref()
            .and_then(|origin| origin.application.as_ref());
        let each = recipient.filter(|_| application.is_some_and(|own| own.refers_to_each));
        let each = each.map(|party| Address::short_code(party.text));
        let user_reference = job
            .sms
            .as_ref()
            .and_then(|sms| user_reference(&mut Options::of(sms)));
        writer.open("MessageInfo").open("MessageRef");
        writer.optional("userMessageReference", user_reference);
        writer
            .text(message_ref(
                job.batch.unwrap_or_default().message_id(),
                each.as_ref(),
            ))
            .close();
        writer.valued("MessageState", Some(state.name()));
        writer.network_error(details.and_then(|details| details.network_error));
        writer.close();
        if let Some(text) = text {
            writer.element("Text", text);
        }
        writer.valued("UserResponseCode", response_code);
        writer.close().close();
    }

    pub fn message(&mut self, reference: Option<u32>, incoming: &Incoming<'_>) {
        let message = incoming.message;
        let headers = message.headers.as_ref();
        let no_sms = ShortMessage::default();
        let sms = message.sms.as_deref().unwrap_or(&no_sms);
        let mut options = Options::of(sms);
        let language = options.name(tag::LANGUAGE_INDICATOR, names::LANGUAGES);
        let user_reference = user_reference(&mut options);
        let sender = headers.and_then(|headers| headers.sender.as_ref());
        if sender.is_none() || incoming.coder.is_some() {
            options.forget_sender();
        }

        let writer = &mut self.writer;
        writer
            .open_item("DeliverRequest", reference)
            .open("MobileMessage");
        writer.attribute("messageRef", message.message_id());
        writer.attribute(
            "timeStamp",
            time_stamp(headers.map_or(0, |headers| headers.date)),
        );
        writer.open("Header");
        writer.optional(
            "xsi:type",
            options.extend_header(sms).then_some("ExtendedHeaderType"),
        );
        writer.optional("userMessageReference", user_reference);
        let destination = Party::of(incoming.recipient);
        writer.party(
            "Destination",
            &destination,
            names::DESTINATION,
            &mut options,
        );
        if let Some(sender) = sender {
            writer.party(
                "Source",
                &shown(sender, incoming.coder),
                names::SOURCE,
                &mut options,
            );
        }
        if let Some(subject) = headers.and_then(|headers| headers.subject.as_ref()) {
            writer.element("Subject", subject);
        }
        writer.extensions(sms, options);
        writer.close().open("Body");
        // An SMS may have a part too, for MM7.
        let content = message.content.as_ref().filter(|_| message.sms.is_none());
        match content.filter(|content| !content.parts.is_empty()) {
            Some(content) => {
                let id = format!("content-{}@mmsc", self.attachments.len() + 1);
                writer
                    .open("ExternalContent")
                    .attribute("link", format_args!("cid:{id}"))
                    .close();
                let entity = mime::attachment(content, incoming.bodies);
                self.attachments.push(Section::of_entity(entity, &id));
            }
            None => write_sms(writer, sms, language),
        }
        writer.close().close().close();
    }

    /// A bare document, unless it has attachments.
    pub fn finish(self) -> Entity {
        let content_type = self.binding.content_type();
        let document = Entity {
            content_type: content_type.to_owned(),
            body: vec![self.writer.finish().into()],
        };
        if self.attachments.is_empty() {
            return document;
        }
        let mut sections = vec![Section::of_entity(document, DOCUMENT_ID)];
        sections.extend(self.attachments);
        let start = format!("<{DOCUMENT_ID}>");
        let media_type = content_type.split(';').next().unwrap_or_default();
        let parameters = [("type", media_type), ("start", &start)];
        mime::multipart("related", &parameters, "mmap-request-", sections)
    }
}

/// A code stands where the number would.
fn shown(address: &Address, coder: Option<Coder<'_>>) -> Party {
    let party = Party::of(address);
    Party {
        text: coder.and_then(|coder| coder(address)).unwrap_or(party.text),
        ..party
    }
}

fn user_reference(options: &mut Options<'_>) -> Option<u32> {
    options.number(tag::USER_MESSAGE_REFERENCE, u16::MAX.into())
}

fn news(task: &Task) -> (InfoType, MessageState, Option<&str>) {
    let details = task.details.as_ref();
    let signal = details.and_then(|details| details.signal);
    match (signal.map(|signal| signal.kind()), task.kind()) {
        (Some(SignalKind::Intermediate), _) => {
            let state = signal.and_then(|signal| MessageState::from_smpp(signal.state as u8));
            (
                InfoType::Intermediate,
                state.unwrap_or(MessageState::Enroute),
                None,
            )
        }
        (Some(SignalKind::DeviceAcknowledgement), _) => {
            (InfoType::DeviceAck, MessageState::Delivered, None)
        }
        (Some(SignalKind::UserAcknowledgement), _) => {
            (InfoType::UserAck, MessageState::Delivered, None)
        }
        (None, TaskKind::ReadReport) => match task.read_status() {
            ReadStatus::Read => (InfoType::ReadReceipt, MessageState::Delivered, None),
            ReadStatus::Deleted => (InfoType::ReadReceipt, MessageState::Deleted, None),
        },
        (None, _) => {
            let adaptation = details.and_then(|details| details.adaptation().text());
            let text = task.reason().text().or(adaptation);
            (
                InfoType::NetworkReceipt,
                MessageState::of(task.status(), task.reason()),
                text,
            )
        }
    }
}

/// The Body's attributes and content.
fn write_sms(writer: &mut Writer, sms: &ShortMessage, language: Option<&str>) {
    let is_data = matches!(sms.body, Some(SmsBody::Data(_)));
    let coding = sms.coding.filter(|_| is_data);
    if coding.is_some() || !sms.header.is_empty() {
        writer.attribute("xsi:type", "ExtendedBodyType");
    }
    writer.optional(
        "charEncoding",
        coding.map(|coding| coding_name(coding as u8)),
    );
    let (name, text) = match &sms.body {
        Some(SmsBody::Data(data)) => ("BinaryData", &HEXUPPER.encode(data)),
        Some(SmsBody::Text(text)) => ("Text", text),
        None => ("Text", &String::new()),
    };
    writer
        .open(name)
        .optional("xml:lang", language)
        .text(text)
        .close();
    if sms.header.is_empty() {
        return;
    }
    writer.open("UserDataHeader");
    match split_header(&sms.header) {
        Some(elements) => {
            for (ident, value) in elements {
                writer
                    .open("UDHElement")
                    .attribute("ident", format_args!("{ident:02X}"));
                writer.attribute("value", HEXUPPER.encode(value)).close();
            }
        }
        None => {
            let (length, elements) = (sms.header.len() as u8, HEXUPPER.encode(&sms.header));
            writer.element("EncodedUDH", format_args!("{length:02X}{elements}"));
        }
    }
    writer.close();
}
