//! M-Notification.ind as a push, encoded once with gaps for a recipient's token.

use mmsc_proto::{Headers, Token};

use super::{DESTINATION_PORT, PUSH, SMS_BYTES, SOURCE_PORT, element};
use crate::mm1::{
    Code, MessageType, Version, application_headers,
    field::{self, token},
    writer::{Writer, non_empty},
};

const PORTS: [u8; 6] = {
    let (to, from) = (DESTINATION_PORT.to_be_bytes(), SOURCE_PORT.to_be_bytes());
    [element::PORTS, 4, to[0], to[1], from[0], from[1]]
};
const SINGLE_HEADER_BYTES: usize = 1 + PORTS.len();
const CONCATENATED_HEADER_BYTES: usize = SINGLE_HEADER_BYTES + 5;

/// Content-Type: application/vnd.wap.mms-message, X-Wap-Application-Id: x-wap-application:mms.ua.
const WSP_HEADERS: [u8; 3] = [0xbe, 0xaf, 0x84];
/// Handsets read sizes and times into 32 bits, some with a sign.
const LARGEST_NUMBER: u64 = i32::MAX as u64;

#[derive(Clone, Debug)]
pub struct Notification {
    /// The whole push. Its first byte is the WSP transaction ID.
    template: Vec<u8>,
    /// Where the token goes, as Transaction-Id and at the end of the URL.
    gaps: [usize; 2],
    segments: usize,
    /// Changes when the expiry gets shorter by a byte and moves the rest, so that a
    /// handset does not join segments of a repeat with those of an earlier layout.
    layout: u8,
}

impl Notification {
    /// `public_url` has no trailing slash. Up to 30 characters, the result is one SMS;
    /// it must be under 32,000, since a concatenation counts its segments in a byte.
    ///
    /// Optional headers never cost an SMS: they fill the room that is left.
    pub fn new(headers: &Headers, size_bytes: u64, public_url: &str, now: u64) -> Self {
        let gap = "-".repeat(Token::LENGTH);
        let mut out = Writer::with_capacity(2 * SMS_BYTES);
        out.bytes(&[0, PUSH, WSP_HEADERS.len() as u8])
            .bytes(&WSP_HEADERS)
            .opening(MessageType::NotificationInd, Some(&gap), Version::V1_2);
        let version_at = out.len() - 1;
        // The ID's terminator and the version's name lie between.
        let first_gap = version_at - 2 - Token::LENGTH;

        let lifetime_seconds = headers.expires_at.saturating_sub(now).min(LARGEST_NUMBER);
        out.byte(field::MESSAGE_CLASS)
            .class(headers.class())
            .byte(field::MESSAGE_SIZE)
            .long_integer(size_bytes.min(LARGEST_NUMBER))
            .byte(field::EXPIRY)
            .sized(|value| value.byte(token::RELATIVE).long_integer(lifetime_seconds));
        let layout = out.len() as u8;

        let mut location = Writer::with_capacity(SMS_BYTES);
        location
            .byte(field::CONTENT_LOCATION)
            .text(&[public_url, "/", &gap].concat());

        let (segments, capacity_bytes) = segments_for(out.len() + location.len());
        let version = write_optional(&mut out, headers, capacity_bytes - location.len());
        out.bytes(location.as_bytes());
        let second_gap = out.len() - 1 - Token::LENGTH;
        let mut template = out.finish();
        template[version_at] = version.code();
        Self {
            template,
            gaps: [first_gap, second_gap],
            segments,
            layout,
        }
    }

    /// The number of SMS for each recipient.
    pub fn segments(&self) -> usize {
        self.segments
    }

    /// The length of each segment's user data header, with its length byte.
    pub fn header_bytes(&self) -> usize {
        match self.segments {
            1 => SINGLE_HEADER_BYTES,
            _ => CONCATENATED_HEADER_BYTES,
        }
    }

    /// Appends the user data of one SMS, counted from 0, or nothing if there is no such segment.
    pub fn write_segment(&self, index: usize, token: &Token, out: &mut Vec<u8>) {
        let payload_bytes = SMS_BYTES - self.header_bytes();
        let Some(payload) = self.template.chunks(payload_bytes).nth(index) else {
            return;
        };
        let reference = reference(token);
        out.push(self.header_bytes() as u8 - 1);
        if self.segments > 1 {
            let reference = reference.wrapping_add(self.layout);
            let (total, number) = (self.segments as u8, (index + 1) as u8);
            out.extend_from_slice(&[element::CONCATENATION, 3, reference, total, number]);
        }
        out.extend_from_slice(&PORTS);

        let written_bytes = out.len();
        out.extend_from_slice(payload);
        let (payload, start) = (&mut out[written_bytes..], index * payload_bytes);
        overlay(payload, start, &[reference], 0);
        for gap in self.gaps {
            overlay(payload, start, token.as_bytes(), gap);
        }
    }
}

/// How many SMS a push of this length takes, and how much those hold.
fn segments_for(push_bytes: usize) -> (usize, usize) {
    if push_bytes <= SMS_BYTES - SINGLE_HEADER_BYTES {
        return (1, SMS_BYTES - SINGLE_HEADER_BYTES);
    }
    let payload_bytes = SMS_BYTES - CONCATENATED_HEADER_BYTES;
    let segments = push_bytes.div_ceil(payload_bytes);
    (segments, segments * payload_bytes)
}

/// Writes each header that fits, the most useful first, and returns the version that has them.
/// The retrieval repeats them all.
fn write_optional(out: &mut Writer, headers: &Headers, limit_bytes: usize) -> Version {
    let mut fit = |write: &dyn Fn(&mut Writer) -> &mut Writer| {
        let before = out.len();
        if write(out).len() > limit_bytes {
            out.truncate(before);
        }
        out.len() > before
    };
    let priority = headers.priority.map(|_| headers.priority());
    let delivery_report = headers.delivery_report.then_some(true);
    let distribution = headers.distribution_allowed;
    let content_class = headers.content_class.map(|_| headers.content_class());

    fit(&|out| out.optional(field::FROM, headers.sender.as_ref(), Writer::sender));
    fit(&|out| out.optional(field::PRIORITY, priority, Writer::code));
    fit(&|out| out.optional(field::DELIVERY_REPORT, delivery_report, Writer::flag));
    fit(&|out| out.optional(field::DISTRIBUTION_INDICATOR, distribution, Writer::flag));
    let mut is_newer = false;
    for (name, text) in application_headers(headers) {
        is_newer |= fit(&|out| out.optional(name, text, Writer::text));
    }
    fit(&|out| {
        out.optional(
            field::SUBJECT,
            non_empty(&headers.subject),
            Writer::labelled_text,
        )
    });
    is_newer |= fit(&|out| out.optional(field::CONTENT_CLASS, content_class, Writer::code));
    is_newer |= fit(&|out| out.optional(field::DRM_CONTENT, headers.drm_content, Writer::flag));
    if is_newer {
        Version::V1_3
    } else {
        Version::V1_2
    }
}

/// Eight bits from the end of the token, which is a MAC and so evenly spread.
fn reference(token: &Token) -> u8 {
    let tail = token.as_bytes().iter().rev().take(8);
    tail.fold(0, |sum: u8, byte| sum.wrapping_mul(31).wrapping_add(*byte))
}

/// Copies the part of `patch` that falls in `window`. Both are placed by their offset in the push.
fn overlay(window: &mut [u8], window_at: usize, patch: &[u8], patch_at: usize) {
    let start = window_at.max(patch_at);
    let end = (window_at + window.len()).min(patch_at + patch.len());
    if start < end {
        window[start - window_at..end - window_at]
            .copy_from_slice(&patch[start - patch_at..end - patch_at]);
    }
}
