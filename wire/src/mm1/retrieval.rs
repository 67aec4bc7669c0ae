//! M-Retrieve.conf, encoded once for a message.
//!
//! The headers that differ between recipients come first, so that all the rest is shared.

use std::mem;

use bytes::Bytes;
use mmsc_proto::{Address, Content, Headers, Message, Part, Token};

use super::{
    MessageType, RetrieveStatus, Version,
    field::{self, parameter},
    media_type,
    presentation::Presentation,
    writer::{Writer, non_empty},
};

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
        let shown = self.shown.as_ref();
        let is_added = shown.is_some_and(|shown| shown.binary_search(recipient).is_err());
        let token = token.as_str();
        let mut head = Writer::with_capacity(HEAD_BYTES);
        head.opening(MessageType::RetrieveConf, Some(token), self.version)
            .byte(field::MESSAGE_ID)
            .text(token)
            .optional(field::TO, is_added.then_some(recipient), Writer::address);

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
