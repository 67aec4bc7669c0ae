//! DeliverReq, with the message's content as one MIME attachment.

use bytes::Bytes;
use mmsc_proto::{Address, Content, Headers, Message, Mm7Dialect};

use super::{
    PrefixStyle,
    values::priority_name,
    writer::{AddressMarks, Writer},
};
use crate::{
    Coder,
    mime::{
        Entity,
        writer::{self as mime, Section},
    },
    xml::dates::time_stamp,
};

const XML: &str = "text/xml; charset=utf-8";
const ENVELOPE_ID: &str = "envelope@mmsc";
pub(super) const CONTENT_ID: &str = "content@mmsc";

#[derive(Clone, Copy)]
pub struct Deliver<'a> {
    pub dialect: Mm7Dialect,
    pub transaction_id: &'a str,
    /// Left out when empty.
    pub server_id: &'a str,
    /// The VASP that is written to.
    pub vasp_id: &'a str,
    pub message: &'a Message,
    /// The address of that VASP to which the message was sent.
    pub recipient: &'a Address,
    /// One for each part of the message's content.
    pub bodies: &'a [Bytes],
    pub sender_spi: Option<&'a str>,
    pub recipient_spi: Option<&'a str>,
    /// For every address but the VASP's own.
    pub coder: Option<Coder<'a>>,
}

/// The same input gives the same bytes. A message with no parts is a bare envelope.
pub fn write_deliver(deliver: &Deliver<'_>, style: PrefixStyle) -> Entity {
    let content = deliver.message.content.as_ref();
    let content = content.filter(|content| !content.parts.is_empty());
    with_content(
        write_envelope(deliver, content, style),
        content,
        deliver.bodies,
    )
}

/// An envelope, and the content that it refers to by [`CONTENT_ID`].
pub(super) fn with_content(
    envelope: Vec<u8>,
    content: Option<&Content>,
    bodies: &[Bytes],
) -> Entity {
    let envelope = Entity {
        content_type: XML.to_owned(),
        body: vec![envelope.into()],
    };
    let Some(content) = content else {
        return envelope;
    };
    let sections = vec![
        Section::of_entity(envelope, ENVELOPE_ID),
        Section::of_entity(mime::attachment(content, bodies), CONTENT_ID),
    ];
    let start = format!("<{ENVELOPE_ID}>");
    let parameters = [("type", "text/xml"), ("start", &start)];
    mime::multipart("related", &parameters, "mm7-request-", sections)
}

fn write_envelope(deliver: &Deliver<'_>, content: Option<&Content>, style: PrefixStyle) -> Vec<u8> {
    let message = deliver.message;
    let no_headers = Headers::default();
    let headers = message.headers.as_ref().unwrap_or(&no_headers);
    // Provider and handset model would narrow down who a hidden sender is.
    let is_shown = headers.sender.is_some();

    let mut writer = Writer::request(
        "DeliverReq",
        deliver.dialect,
        style,
        deliver.transaction_id,
        deliver.server_id,
    );
    let rules = writer.rules;
    if rules.has_vasp_id_in_deliver() {
        writer.element("VASPID", deliver.vasp_id);
    }
    writer.element("LinkedID", message.message_id());
    writer.open("Sender");
    writer.address(headers.sender.as_ref(), AddressMarks::coded(deliver.coder));
    writer.close("Sender");
    write_recipients(&mut writer, deliver);
    if rules.has_forwarding_history() {
        write_history(&mut writer, headers, deliver.coder);
        writer.optional("SenderSPI", deliver.sender_spi.filter(|_| is_shown));
        writer.optional("RecipientSPI", deliver.recipient_spi);
    }
    writer.element("TimeStamp", time_stamp(headers.date));
    let charging = message.charging.as_ref();
    let paid = charging.and_then(|charging| charging.paid_reply.as_ref());
    // The two oldest schemas require it always, but an invented one would claim a free reply.
    let original = paid.filter(|paid| paid.vasp_id == deliver.vasp_id);
    writer.optional("ReplyChargingID", original.and_then(|paid| paid.original));
    let priority = headers.priority.map(|_| priority_name(headers.priority()));
    writer.optional("Priority", priority);
    writer.optional("Subject", headers.subject.as_ref());
    if rules.has_application_ids() {
        writer.optional("ApplicID", headers.application_id.as_ref());
        writer.optional("ReplyApplicID", headers.reply_application_id.as_ref());
        writer.optional("AuxApplicInfo", headers.auxiliary_application_info.as_ref());
    }
    let origin = message.origin.as_ref().filter(|_| is_shown);
    if let Some(profile) = origin.and_then(|origin| origin.capabilities.as_ref())
        && rules.has_capabilities()
    {
        writer.empty("UACapabilities", &[("UAProf", profile)]);
    }
    if let Some(content) = content {
        let href = format!("cid:{CONTENT_ID}");
        match content.adaptation_allowed {
            Some(allowed) => writer.empty(
                "Content",
                &[("href", &href), ("allowAdaptations", &allowed)],
            ),
            None => writer.empty("Content", &[("href", &href)]),
        }
    }
    writer.close("DeliverReq");
    writer.finish()
}

/// The VASP's address comes first, where VASPs look for it. The others are for display only.
fn write_recipients(writer: &mut Writer, deliver: &Deliver<'_>) {
    let Deliver {
        message, recipient, ..
    } = *deliver;
    let is_own = |address: &Address| {
        message.addressees.iter().any(|addressee| {
            addressee.vasp_id == deliver.vasp_id && addressee.address.as_ref() == Some(address)
        })
    };
    let write_others = |writer: &mut Writer, shown: &[Address]| {
        for address in shown.iter().filter(|address| *address != recipient) {
            let marks = AddressMarks {
                coder: deliver.coder.filter(|_| !is_own(address)),
                display_only: true,
            };
            writer.address(Some(address), marks);
        }
    };
    writer.open("Recipients");
    writer.open("To");
    writer.address(Some(recipient), AddressMarks::default());
    write_others(writer, &message.shown_to);
    writer.close("To");
    if message.shown_cc.iter().any(|address| address != recipient) {
        writer.open("Cc");
        write_others(writer, &message.shown_cc);
        writer.close("Cc");
    }
    writer.close("Recipients");
}

/// Sequence number 1 is the originator.
fn write_history(writer: &mut Writer, headers: &Headers, coder: Option<Coder<'_>>) {
    if headers.previously_sent.is_empty() {
        return;
    }
    let sendings = || (1usize..).zip(&headers.previously_sent);
    writer.open("Previouslysentby");
    for (sequence, sending) in sendings() {
        writer.open_with("UserAgent", &[("sequence", &sequence)]);
        writer.address(sending.sender.as_ref(), AddressMarks::coded(coder));
        writer.close("UserAgent");
    }
    writer.close("Previouslysentby");
    writer.open("Previouslysentdateandtime");
    for (sequence, sending) in sendings() {
        writer.open_with("DateTime", &[("sequence", &sequence)]);
        writer.text(time_stamp(sending.at));
        writer.close("DateTime");
    }
    writer.close("Previouslysentdateandtime");
}
