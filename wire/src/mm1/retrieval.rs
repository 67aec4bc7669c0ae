//! M-Retrieve.conf, encoded once for a message.
//!
//! The headers that differ between recipients come first, so that all the rest is shared.

use std::mem;

use bytes::Bytes;
use mmsc_proto::{Address, Content, Headers, MailboxEntry, Message, Part, Token};

use super::{
    Header, MessageType, Offer, RetrieveStatus, Time, Version,
    description::entry_headers,
    field::{self, parameter},
    media_type,
    presentation::Presentation,
    writer::{Writer, non_empty, spelled},
};

/// Handsets read sizes and times into 32 bits, some with a sign.
pub(crate) const LARGEST_NUMBER: u64 = i32::MAX as u64;
/// Room for the opening headers, the Message-ID and a number in To.
const HEAD_BYTES: usize = 2 * Token::LENGTH + 48;

#[derive(Clone, Debug)]
pub struct Retrieval {
    version: Version,
    /// The addresses in To and Cc, sorted. None if no recipient is to be added to them.
    shown: Option<Vec<Address>>,
    /// The common headers, then framing and bodies by turns. None is empty.
    shared: Vec<Bytes>,
}

impl Retrieval {
    /// `bodies` holds the bytes of the message's parts, in their order.
    pub fn new(message: &Message, bodies: &[Bytes]) -> Self {
        let (no_headers, no_content) = (Headers::default(), Content::default());
        let headers = message.headers.as_ref().unwrap_or(&no_headers);
        let content = message.content.as_ref().unwrap_or(&no_content);
        let is_for_application = non_empty(&headers.application_id).is_some();
        let presentation = Presentation::new(content, bodies, is_for_application);

        let mut out = Writer::with_capacity(512);
        for (name, addresses) in [
            (field::TO, &message.shown_to),
            (field::CC, &message.shown_cc),
        ] {
            for address in addresses {
                out.byte(name).address(address);
            }
        }
        let version = write_headers(&mut out, headers);
        let charging = message.charging.as_ref();
        let replied_to = charging.and_then(|charging| charging.paid_reply.as_ref()?.original);
        let replied_to = replied_to.map(|id| Header::ReplyChargingId(id.to_string()));
        let offer = offer_headers(headers, Time::Absolute);
        for header in offer.chain(replied_to).chain(chain_headers(headers)) {
            out.header(&header);
        }
        write_content_type(&mut out, presentation.start);
        let shared = frame(out, presentation.parts);

        let shown = (!message.shows_all).then(|| {
            let mut shown = [&message.shown_to[..], &message.shown_cc].concat();
            shown.sort_unstable();
            shown
        });
        Self {
            version,
            shown,
            shared,
        }
    }

    /// The PDU, as slices to send one after another. Only the first is made here.
    pub fn for_recipient(&self, token: &Token, recipient: &Address) -> Vec<Bytes> {
        let token = token.as_str();
        self.finish(self.open(Some(token), token, Some(recipient), self.version))
    }

    /// The same, for a handset that is to drop the message that it knows as `replaced`.
    pub fn for_replacement(
        &self,
        token: &Token,
        recipient: &Address,
        replaced: &Token,
    ) -> Vec<Bytes> {
        let token = token.as_str();
        let mut head = self.open(Some(token), token, Some(recipient), Version::V1_3);
        head.byte(field::REPLACE_ID).text(replaced.as_str());
        self.finish(head)
    }

    /// The same, from an MMBox. With no transaction ID it asks for no acknowledgement.
    pub fn for_mailbox(
        &self,
        transaction_id: Option<&str>,
        message_id: &str,
        entry: &MailboxEntry,
    ) -> Vec<Bytes> {
        let mut head = self.open(transaction_id, message_id, None, self.version);
        for header in entry_headers(entry) {
            head.header(&header);
        }
        self.finish(head)
    }

    fn open(
        &self,
        transaction_id: Option<&str>,
        message_id: &str,
        recipient: Option<&Address>,
        version: Version,
    ) -> Writer {
        let added = recipient.filter(|recipient| {
            let shown = self.shown.as_ref();
            shown.is_some_and(|shown| shown.binary_search(recipient).is_err())
        });
        let mut head = Writer::with_capacity(HEAD_BYTES);
        head.opening(MessageType::RetrieveConf, transaction_id, version)
            .byte(field::MESSAGE_ID)
            .text(message_id)
            .optional(field::TO, added, Writer::address);
        head
    }

    fn finish(&self, head: Writer) -> Vec<Bytes> {
        let mut slices = Vec::with_capacity(1 + self.shared.len());
        slices.push(head.finish().into());
        slices.extend_from_slice(&self.shared);
        slices
    }

    /// About how much memory this keeps alive, bodies included.
    pub fn size_bytes(&self) -> usize {
        let shared = self.shared.iter();
        let shared_bytes: usize = shared.map(|slice| size_of::<Bytes>() + slice.len()).sum();
        let shown_bytes = self.shown.as_deref().map_or(0, size_of_val);
        size_of::<Self>() + shared_bytes + shown_bytes
    }
}

/// Returns the lowest version that has them all.
fn write_headers(out: &mut Writer, headers: &Headers) -> Version {
    let priority = headers.priority.map(|_| headers.priority());
    out.optional(field::FROM, headers.sender.as_ref(), Writer::sender)
        .byte(field::DATE)
        .long_integer(headers.date)
        .optional(
            field::SUBJECT,
            non_empty(&headers.subject),
            Writer::labelled_text,
        )
        .byte(field::MESSAGE_CLASS)
        .class(headers.class())
        .optional(field::PRIORITY, priority, Writer::code)
        .byte(field::DELIVERY_REPORT)
        .flag(headers.delivery_report)
        .byte(field::READ_REPORT)
        .flag(headers.read_report)
        .byte(field::RETRIEVE_STATUS)
        .code(RetrieveStatus::Ok)
        .optional(
            field::DISTRIBUTION_INDICATOR,
            headers.distribution_allowed,
            Writer::flag,
        );

    let older_bytes = out.len();
    for (name, text) in application_headers(headers) {
        out.optional(name, text, Writer::text);
    }
    let content_class = headers.content_class.map(|_| headers.content_class());
    out.optional(field::CONTENT_CLASS, content_class, Writer::code)
        .optional(field::DRM_CONTENT, headers.drm_content, Writer::flag);
    if out.len() > older_bytes {
        Version::V1_3
    } else {
        Version::V1_2
    }
}

/// The headers of MMS 1.3 that address an application, the most needed first.
pub(crate) fn application_headers(headers: &Headers) -> [(u8, Option<&str>); 3] {
    [
        (field::APPLICATION_ID, &headers.application_id),
        (field::REPLY_APPLICATION_ID, &headers.reply_application_id),
        (
            field::AUXILIARY_APPLICATION_INFO,
            &headers.auxiliary_application_info,
        ),
    ]
    .map(|(name, text)| (name, non_empty(text)))
}

/// The sender's offer to pay for a reply. `time` gives the form of its deadline.
pub(crate) fn offer_headers(
    headers: &Headers,
    time: impl Fn(u64) -> Time,
) -> impl Iterator<Item = Header> {
    headers.reply_charging.iter().flat_map(move |offer| {
        let kind = if offer.text_only {
            Offer::AcceptedTextOnly
        } else {
            Offer::Accepted
        };
        let deadline = offer.deadline.map(|at| time(at.min(u32::MAX.into())));
        let size_bytes = offer.size_bytes.map(|size| size.min(LARGEST_NUMBER));
        [
            Some(Header::ReplyCharging(kind)),
            deadline.map(Header::ReplyChargingDeadline),
            size_bytes.map(Header::ReplyChargingSize),
        ]
        .into_iter()
        .flatten()
    })
}

/// Who sent the content before, counted from 0. A hidden sender leaves only a date.
pub(super) fn chain_headers(headers: &Headers) -> impl Iterator<Item = Header> {
    (0..)
        .zip(&headers.previously_sent)
        .flat_map(|(forward_count, sending)| {
            let sender = sending
                .sender
                .as_ref()
                .map(|sender| Header::PreviouslySentBy {
                    forward_count,
                    address: spelled(sender),
                });
            let date = Header::PreviouslySentDate {
                forward_count,
                date: sending.at,
            };
            sender.into_iter().chain([date])
        })
}

fn write_content_type(out: &mut Writer, start: Option<(String, String)>) {
    out.byte(field::CONTENT_TYPE);
    match start {
        None => out.media_type(media_type::MIXED),
        Some((start_type, start_id)) => out.sized(|value| {
            value
                .media_type(media_type::RELATED)
                .byte(parameter::TYPE)
                .media_type(&start_type)
                .byte(parameter::START)
                .text(&format!("<{start_id}>"))
        }),
    };
}

/// Appends the multipart's framing to `out`, and cuts that where the bodies go.
fn frame(mut out: Writer, parts: Vec<(Part, Bytes)>) -> Vec<Bytes> {
    out.uintvar(parts.len());
    let cuts: Vec<_> = parts
        .into_iter()
        .map(|(part, body)| (out.part_head(&part, body.len()).len(), body))
        .collect();
    let framing = Bytes::from(out.finish());
    let mut slices = Vec::with_capacity(2 * cuts.len() + 1);
    let mut start = 0;
    for (end, body) in cuts {
        slices.extend([framing.slice(mem::replace(&mut start, end)..end), body]);
    }
    slices.push(framing.slice(start..));
    slices.retain(|slice| !slice.is_empty());
    slices
}

#[cfg(test)]
mod tests;
