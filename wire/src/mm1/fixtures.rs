//! Messages for tests, ordinary and awkward.

use bytes::Bytes;
use mmsc_proto::{Address, Content, Headers, Message, MessageId, Parameter, Part, Token, TokenKey};
use proptest::{collection::vec, option, prelude::*, sample::select, test_runner::RngSeed};

use super::{Header, Pdu, Version};

pub const NOW: u64 = 1_800_000_000;
pub const RECIPIENT: Address = Address::number(447700900001);

pub fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

pub fn token(slot: u32) -> Token {
    let recipient = MessageId::new(NOW * 1000, 7).batch(0).recipient(slot);
    TokenKey::from_secret(b"test").sign(recipient)
}

pub fn message(headers: Headers, parts: Vec<Part>) -> Message {
    Message {
        headers: Some(headers),
        content: Some(Content {
            parts,
            ..Content::default()
        }),
        ..Message::default()
    }
}

/// Rich in what could break framing, and short enough at times to collide.
pub fn text() -> impl Strategy<Value = String> {
    let character = || {
        select(
            &[
                'a', 'b', ' ', '\0', '\n', '\x1f', '\x7f', '\u{85}', 'é', '𝄞', '<', '&', '\u{ffff}',
            ][..],
        )
    };
    prop_oneof![vec(character(), 0..3), vec(character(), 0..70)].prop_map(String::from_iter)
}

pub fn address() -> impl Strategy<Value = Address> {
    prop_oneof![
        any::<u64>().prop_map(Address::number),
        text().prop_map(|text| Address::short_code(format!("{text}1"))),
        text().prop_map(|text| Address::email(format!("{text}@example.net"))),
    ]
}

prop_compose! {
    pub fn headers()(
        sender in option::of(address()), subject in option::of(text()), class in 0..5,
        priority in option::of(0..3), times in (any::<u64>(), any::<u64>(), 0..64u32),
        flags: (bool, bool, Option<bool>, Option<bool>), content_class in option::of(0..8),
        application in (option::of(text()), option::of(text()), option::of(text())),
    ) -> Headers {
        Headers {
            sender, subject, class, priority, content_class,
            date: times.0 >> times.2,
            expires_at: times.1 >> times.2,
            delivery_report: flags.0,
            read_report: flags.1,
            distribution_allowed: flags.2,
            drm_content: flags.3,
            application_id: application.0,
            reply_application_id: application.1,
            auxiliary_application_info: application.2,
            reply_charging: None,
            previously_sent: Vec::new(),
        }
    }
}

prop_compose! {
    pub fn part()(
        media_type in select(&["image/jpeg", "text/plain", "audio/amr", "video/mp4", "application/smil", "text/x-vcard"][..]),
        parameters in vec((select(&["name", "charset", "format"][..]), text()), 0..3),
        content_id in option::of(text()), location in option::of(text()), file_name in option::of(text()),
        body in vec(any::<u8>(), 0..200),
    ) -> (Part, Bytes) {
        let parameter = |(name, value): (&str, String)| Parameter { name: name.to_owned(), value };
        let part = Part {
            media_type: media_type.to_owned(),
            parameters: parameters.into_iter().map(parameter).collect(),
            content_id, location, file_name,
            size_bytes: body.len() as u64,
            hash: Default::default(),
        };
        (part, body.into())
    }
}

/// The lowest version that we write and that has all of the PDU's headers.
pub fn version_needed(pdu: &Pdu) -> Version {
    let is_newer = |header: &Header| {
        matches!(
            header,
            Header::ApplicationId(_)
                | Header::ReplyApplicationId(_)
                | Header::AuxiliaryApplicationInfo(_)
                | Header::ContentClass(_)
                | Header::DrmContent(_)
        )
    };
    if pdu.headers.iter().any(is_newer) {
        Version::V1_3
    } else {
        Version::V1_2
    }
}
