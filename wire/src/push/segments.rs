//! A push that is encoded once, with gaps for a recipient's token, and cut into SMS.

use mmsc_proto::Token;

use super::{DESTINATION_PORT, PUSH, SOURCE_PORT};
use crate::{
    mm1::{MessageType, Version, writer::Writer},
    sms::{SMS_BYTES, element},
};

const PORTS: [u8; 6] = {
    let (to, from) = (DESTINATION_PORT.to_be_bytes(), SOURCE_PORT.to_be_bytes());
    [element::PORTS, 4, to[0], to[1], from[0], from[1]]
};
const SINGLE_HEADER_BYTES: usize = 1 + PORTS.len();
const CONCATENATED_HEADER_BYTES: usize = SINGLE_HEADER_BYTES + 5;

/// Content-Type: application/vnd.wap.mms-message, X-Wap-Application-Id: x-wap-application:mms.ua.
const WSP_HEADERS: [u8; 3] = [0xbe, 0xaf, 0x84];

/// What stands where a token will.
pub(super) const GAP: &str = "--------------------------------";
const _: () = assert!(GAP.len() == Token::LENGTH);

#[derive(Clone, Debug)]
pub struct Push {
    /// The whole push. Its first byte is the WSP transaction ID.
    template: Vec<u8>,
    /// Where the token goes.
    gaps: Option<[usize; 2]>,
    segments: usize,
    /// Tells apart the pushes for one token, so that a handset does not join their segments.
    layout: u8,
}

/// Begins a push, up to the version. The transaction ID is a gap, whose place is returned.
pub(super) fn open_with_gap(message_type: MessageType, version: Version) -> (Writer, usize) {
    let mut out = open();
    out.opening(message_type, Some(GAP), version);
    // The ID's terminator and the version's name and value follow it.
    let gap = out.len() - 3 - GAP.len();
    (out, gap)
}

/// Begins a push, up to the PDU.
pub(super) fn open() -> Writer {
    let mut out = Writer::with_capacity(2 * SMS_BYTES);
    out.bytes(&[0, PUSH, WSP_HEADERS.len() as u8])
        .bytes(&WSP_HEADERS);
    out
}

/// How many SMS a push of this length takes, and how much those hold.
pub(super) fn segments_for(push_bytes: usize) -> (usize, usize) {
    if push_bytes <= SMS_BYTES - SINGLE_HEADER_BYTES {
        return (1, SMS_BYTES - SINGLE_HEADER_BYTES);
    }
    let payload_bytes = SMS_BYTES - CONCATENATED_HEADER_BYTES;
    let segments = push_bytes.div_ceil(payload_bytes);
    (segments, segments * payload_bytes)
}

impl Push {
    /// With `first_gap`, the template also ends in a gap and its terminator.
    pub(super) fn new(template: Vec<u8>, first_gap: Option<usize>, layout: u8) -> Self {
        Self {
            gaps: first_gap.map(|first| [first, template.len() - 1 - GAP.len()]),
            segments: segments_for(template.len()).0,
            template,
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
        for gap in self.gaps.iter().flatten() {
            overlay(payload, start, token.as_bytes(), *gap);
        }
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
