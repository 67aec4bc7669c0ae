use std::collections::HashSet;

use bytes::Bytes;
use mmsc_proto::{
    Address, Headers, MessageId, Part, Priority, ReadStatus, Reason, ReplyCharging, Status, Token,
};
use proptest::{prelude::*, sample::Index};

use super::*;
use crate::{
    mm1::{
        Header, MessageType, MmStatus, Offer, Pdu, Time, Version, decode,
        fixtures::{self, NOW, token},
    },
    sms::{Concatenation, SMS_BYTES},
};

fn url(length: usize) -> String {
    format!("{:m<length$}", "http://")
}

fn user_data(notification: &Push, token: &Token) -> Vec<Vec<u8>> {
    let segment = |index| {
        let mut out = b"earlier".to_vec();
        notification.write_segment(index, token, &mut out);
        out.strip_prefix(b"earlier").unwrap().to_vec()
    };
    assert_eq!(segment(notification.segments()), b"");
    (0..notification.segments()).map(segment).collect()
}

/// Checks each SMS, and joins them as a handset does.
fn receive(notification: &Push, token: &Token) -> Pdu {
    let all = user_data(notification, token);
    let mut push = Vec::new();
    for (index, bytes) in all.iter().enumerate() {
        let segment = read_segment(bytes).unwrap();
        assert!(bytes.len() <= SMS_BYTES && !segment.payload.is_empty());
        assert_eq!(segment.payload, &bytes[notification.header_bytes()..]);
        assert_eq!(
            (segment.destination_port, segment.source_port),
            (2948, 9200)
        );
        let expected = (all.len() > 1).then(|| Concatenation {
            reference: all[0][3].into(),
            total: all.len() as u8,
            index: index as u8 + 1,
        });
        assert_eq!(segment.concatenation, expected);
        push.extend_from_slice(segment.payload);
    }
    decode(Bytes::copy_from_slice(read_push(&push).unwrap())).unwrap()
}

fn campaign() -> Headers {
    Headers {
        sender: Some(Address::short_code("12345")),
        subject: Some("Hi".to_owned()),
        priority: Some(Priority::High.into()),
        delivery_report: true,
        expires_at: NOW + 0x03_f480,
        ..Headers::default()
    }
}

#[test]
fn a_notification_has_these_bytes() {
    let token = token(0);
    let notification = Notification::new(&campaign(), 0x7530, "http://m.example", NOW);
    let sent = user_data(&notification, &token).concat();
    let expected = [
        &b"\x06\x05\x04\x0b\x84\x23\xf0"[..],
        &sent[7..8],
        b"\x06\x03\xbe\xaf\x84\x8c\x82\x98",
        token.as_bytes(),
        b"\0\x8d\x92\x8a\x82\x8e\x02\x75\x30\x88\x05\x81\x03\x03\xf4\x80",
        b"\x89\x07\x8012345\0\x8f\x82\x86\x80\x96\x04\xeaHi\0\x83http://m.example/",
        token.as_bytes(),
        b"\0",
    ];
    assert_eq!(sent, expected.concat());
}

#[test]
fn optional_headers_go_before_a_second_sms_comes() {
    let kept = |url_length| {
        let notification = Notification::new(&campaign(), 30_000, &url(url_length), NOW);
        let pdu = receive(&notification, &token(0));
        let present = [
            ("from", pdu.from().is_some()),
            ("priority", pdu.priority().is_some()),
            ("report", pdu.delivery_report().is_some()),
            ("subject", pdu.subject().is_some()),
        ];
        let names = present
            .iter()
            .filter_map(|(name, is_present)| is_present.then_some(*name));
        format!(
            "{}: {}",
            notification.segments(),
            names.collect::<Vec<_>>().join(" ")
        )
    };
    assert_eq!(kept(22), "1: from priority report subject");
    assert_eq!(kept(23), "1: from priority report");
    assert_eq!(kept(30), "1: from priority");
    assert_eq!(kept(32), "1: from");
    assert_eq!(kept(33), "1: priority report");
    assert_eq!(kept(41), "1: ");
    assert_eq!(kept(42), "2: from priority report subject");
}

#[test]
fn an_offer_and_the_hints_are_worth_another_sms() {
    let offer = ReplyCharging {
        deadline: Some(NOW + 600),
        size_bytes: Some(1000),
        text_only: true,
    };
    let headers = Headers {
        reply_charging: Some(offer),
        ..campaign()
    };
    let element = Part {
        media_type: "image/png".into(),
        location: Some("a.png".into()),
        ..Part::default()
    };
    let hints = Hints {
        stored: true,
        element: Some(&element),
        manual_retrieval: true,
        manual_retrieval_text: Some("Large"),
    };
    let offered = [
        Header::ReplyCharging(Offer::AcceptedTextOnly),
        Header::ReplyChargingDeadline(Time::Relative(600)),
        Header::ReplyChargingSize(1000),
    ];
    let hinted = [
        Header::Stored(true),
        Header::ElementDescriptor {
            reference: "a.png".into(),
            media_type: Some("image/png".into()),
        },
        Header::ManualRetrieval,
        Header::ManualRetrievalText("Large".into()),
    ];
    for length in 7..200 {
        let pdu = receive(
            &Notification::new(&headers, 30_000, &url(length), NOW),
            &token(0),
        );
        assert_eq!(pdu.headers[5..8], offered, "{length}");
        let push = Notification::with_hints(&campaign(), 30_000, &url(length), NOW, &hints);
        let pdu = receive(&push, &token(0));
        assert_eq!(pdu.headers[5..9], hinted, "{length}");
        assert_eq!(pdu.version(), Some(Version::V1_3));
    }
}

#[test]
fn a_cancellation_cites_the_token() {
    let (pdu, token) = (receive(&Push::cancel(), &token(3)), token(3));
    assert_eq!(pdu.message_type, MessageType::CancelReq);
    assert_eq!(pdu.transaction_id(), Some(token.as_str()));
    assert_eq!(pdu.cancel_id(), Some(token.as_str()));
}

#[test]
fn reports_are_in_the_senders_version() {
    let id = MessageId::new(NOW * 1000, 7);
    let recipient = Address::email(format!("{}@example.net", "long".repeat(30)));
    let delivered = |recipient, version| {
        let (status, reason) = (Status::Undeliverable, Reason::LinkRefused.text());
        receive(
            &Push::delivery_report(id, recipient, status, reason, NOW, version),
            &token(0),
        )
    };
    let (old, new) = (
        delivered(&recipient, 0x90),
        delivered(&fixtures::RECIPIENT, 0x93),
    );
    assert_eq!(old.message_id(), Some(&*id.to_string()));
    assert_eq!(old.to().collect::<Vec<_>>(), [recipient.to_string()]);
    assert_eq!(old.status(), Some(MmStatus::Rejected));
    assert_eq!(old.headers.last(), Some(&Header::Date(NOW)));
    assert_eq!(new.status(), Some(MmStatus::Unreachable));
    assert!(matches!(new.headers.last(), Some(Header::StatusText(_))));

    let read = |version| {
        Push::read_report(
            id,
            &fixtures::RECIPIENT,
            &recipient,
            ReadStatus::Deleted,
            NOW,
            version,
        )
    };
    assert!(read(0x90).is_none());
    let pdu = receive(&read(0x91).unwrap(), &token(0));
    assert_eq!(pdu.from(), Some(&*recipient.to_string()));
    assert_eq!(pdu.read_status(), Some(ReadStatus::Deleted));
}

#[test]
fn references_follow_the_token_and_the_layout() {
    let at = |now| Notification::new(&campaign(), 30_000, &url(60), now);
    let first = |now, slot| user_data(&at(now), &token(slot)).remove(0);
    assert_eq!(first(NOW, 0), first(NOW, 0));
    assert_eq!(first(NOW, 0)[3], first(NOW + 60, 0)[3]);
    assert_ne!(first(NOW, 0)[3], first(campaign().expires_at - 600, 0)[3]);
    for place in [3, 12] {
        let distinct: HashSet<_> = (0..64).map(|slot| first(NOW, slot)[place]).collect();
        assert!(distinct.len() > 48, "byte {place}");
    }
}

#[test]
fn other_senders_headers_are_read() {
    let bytes = b"\x0d\x70\x01\0\x08\x04\x01\x02\x03\x03\x04\x02\xf0\xf1ab";
    let concatenation = Some(Concatenation {
        reference: 0x102,
        total: 3,
        index: 3,
    });
    let expected = Segment {
        destination_port: 0xf0,
        source_port: 0xf1,
        concatenation,
        payload: b"ab",
    };
    assert_eq!(read_segment(bytes), Ok(expected));
    let push = b"\x01\x06\x20application/vnd.wap.mms-message\0ab";
    assert_eq!(read_push(push), Ok(&b"ab"[..]));
}

#[test]
fn what_is_not_an_mms_push_is_named() {
    assert_eq!(read_segment(b"\0text"), Err(PushError::NoPorts));
    assert_eq!(
        read_segment(b"\x05\0\x03\x07\x02\x03"),
        Err(PushError::NoSuchSegment { index: 3, total: 2 })
    );
    assert_eq!(
        read_segment(b"\x03\x05\x04\x0b\x84")
            .unwrap_err()
            .to_string(),
        "the header element at byte 3 is cut short"
    );
    assert_eq!(read_push(b"\x01\x40"), Err(PushError::NotPush(0x40)));
    assert_eq!(
        read_push(b"\x01\x06\x01\xae"),
        Err(PushError::NotMms("application/vnd.wap.sic".to_owned()))
    );
}

proptest! {
    #![proptest_config(fixtures::seeded())]

    #[test]
    fn a_short_url_always_makes_one_sms(headers in fixtures::headers(), size_bytes: u64) {
        for length in [7, 29, 30] {
            let notification = Notification::new(&headers, size_bytes, &url(length), 0);
            prop_assert_eq!(notification.segments(), 1);
            prop_assert_eq!(receive(&notification, &token(0)).class(), Some(headers.class()));
        }
    }

    #[test]
    fn the_token_arrives_wherever_the_segments_are_cut(
        headers in fixtures::headers(), size_bytes in 0..1u64 << 24, length in 7..400usize, slot in 0..256u32,
    ) {
        let (url, token) = (url(length), token(slot));
        let notification = Notification::new(&headers, size_bytes, &url, NOW);
        let pdu = receive(&notification, &token);
        prop_assert_eq!(pdu.message_type, MessageType::NotificationInd);
        prop_assert_eq!(pdu.transaction_id(), Some(token.as_str()));
        let location = Header::ContentLocation(format!("{url}/{}", token.as_str()));
        prop_assert_eq!(pdu.headers.last(), Some(&location));
        prop_assert_eq!(pdu.message_size_bytes(), Some(size_bytes));
        let lifetime = headers.expires_at.saturating_sub(NOW).min(i32::MAX as u64);
        prop_assert_eq!(pdu.expiry(), Some(Time::Relative(lifetime)));
        prop_assert_eq!(pdu.version(), Some(fixtures::version_needed(&pdu)));

        let bare = Headers { class: headers.class, expires_at: headers.expires_at, ..Headers::default() };
        prop_assert_eq!(notification.segments(), Notification::new(&bare, size_bytes, &url, NOW).segments());
    }

    #[test]
    fn a_damaged_sms_yields_only_its_own_bytes(changes: [(Index, u8, Index); 8]) {
        let notification = Notification::new(&campaign(), 30_000, &url(60), NOW);
        let mut bytes = user_data(&notification, &token(0)).remove(0);
        for (place, byte, cut) in changes {
            *place.get_mut(&mut bytes[..20]) = byte;
            let damaged = &bytes[..cut.index(bytes.len())];
            let payload = read_segment(damaged).map_or(damaged, |segment| segment.payload);
            prop_assert!(damaged.ends_with(read_push(payload).unwrap_or(payload)));
        }
    }
}
