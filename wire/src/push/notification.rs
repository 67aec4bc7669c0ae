//! M-Notification.ind as a push, encoded once with gaps for a recipient's token.

use std::ops::Deref;

use mmsc_proto::{Headers, Part};

use super::segments::{GAP, Push, open_with_gap, segments_for};
use crate::{
    mm1::{
        Code, Header, LARGEST_NUMBER, MessageType, Time, Version, application_headers, field,
        offer_headers,
        writer::{Writer, non_empty},
    },
    sms::SMS_BYTES,
};

/// An element whose name and type take more is not described.
const LONGEST_ELEMENT_BYTES: usize = 96;

/// What the operator wants said beside the message's own headers. Like the offer of
/// a free reply these are never left out, since no retrieval makes up for them in time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hints<'a> {
    /// The message is in the recipient's MMBox.
    pub stored: bool,
    /// The part to describe.
    pub element: Option<&'a Part>,
    pub manual_retrieval: bool,
    pub manual_retrieval_text: Option<&'a str>,
}

impl Hints<'_> {
    fn headers(&self) -> impl Iterator<Item = Header> {
        let element = self.element.map(|part| {
            let names = [&part.content_id, &part.location, &part.file_name];
            let name = names
                .into_iter()
                .find_map(non_empty)
                .or(part.parameter("name"));
            (name.unwrap_or_default(), &part.media_type)
        });
        let element = element
            .filter(|(name, media_type)| name.len() + media_type.len() <= LONGEST_ELEMENT_BYTES)
            .map(|(name, media_type)| Header::ElementDescriptor {
                reference: name.to_owned(),
                media_type: Some(media_type.clone()),
            });
        let text = self
            .manual_retrieval_text
            .filter(|text| self.manual_retrieval && !text.is_empty());
        [
            self.stored.then_some(Header::Stored(true)),
            element,
            self.manual_retrieval.then_some(Header::ManualRetrieval),
            text.map(|text| Header::ManualRetrievalText(text.to_owned())),
        ]
        .into_iter()
        .flatten()
    }
}

#[derive(Clone, Debug)]
pub struct Notification(Push);

impl Deref for Notification {
    type Target = Push;

    fn deref(&self) -> &Push {
        &self.0
    }
}

impl Notification {
    /// `public_url` has no trailing slash. Up to 30 characters, and with no offer of a free
    /// reply, the result is one SMS. With all hints it must be under 32,000, since a
    /// concatenation counts its segments in a byte.
    ///
    /// Optional headers never cost an SMS: they fill the room that is left.
    pub fn new(headers: &Headers, size_bytes: u64, public_url: &str, now: u64) -> Self {
        Self::with_hints(headers, size_bytes, public_url, now, &Hints::default())
    }

    pub fn with_hints(
        headers: &Headers,
        size_bytes: u64,
        public_url: &str,
        now: u64,
        hints: &Hints<'_>,
    ) -> Self {
        let (mut out, first_gap) = open_with_gap(MessageType::NotificationInd, Version::V1_2);
        let version_at = out.len() - 1;
        let remaining = |at: u64| Time::Relative(at.saturating_sub(now).min(LARGEST_NUMBER));
        out.byte(field::MESSAGE_CLASS)
            .class(headers.class())
            .byte(field::MESSAGE_SIZE)
            .long_integer(size_bytes.min(LARGEST_NUMBER))
            .byte(field::EXPIRY)
            .time(remaining(headers.expires_at));
        for header in offer_headers(headers, remaining).chain(hints.headers()) {
            out.header(&header);
        }
        // It changes when a time gets shorter by a byte and moves the rest.
        let layout = out.len() as u8;

        let mut location = Writer::with_capacity(SMS_BYTES);
        location
            .byte(field::CONTENT_LOCATION)
            .text(&[public_url, "/", GAP].concat());

        let (_, capacity_bytes) = segments_for(out.len() + location.len());
        let mut version = write_optional(&mut out, headers, capacity_bytes - location.len());
        if hints.manual_retrieval {
            version = Version::V1_3;
        }
        out.bytes(location.as_bytes());
        let mut template = out.finish();
        template[version_at] = version.code();
        Self(Push::new(template, Some(first_gap), layout))
    }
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
