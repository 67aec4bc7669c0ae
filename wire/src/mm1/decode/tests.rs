use mmsc_proto::MessageClass;
use proptest::{collection::vec, prelude::*, sample::Index};

use super::*;
use crate::mm1::{Confirmation, MmStatus, Retrieval, Submission, fixtures, writer::Writer};

const SEND: &[u8] = b"\x8c\x80\x98T\0\x8d\x92";
const MIXED: &[u8] = b"\x84\xa3";

fn read(pieces: &[&[u8]]) -> Result<Pdu, DecodeError> {
    decode(pieces.concat().into())
}

fn multipart(parts: &[(&[u8], &[u8])]) -> Vec<u8> {
    let mut out = Writer::default();
    out.uintvar(parts.len());
    for (headers, body) in parts {
        out.uintvar(headers.len())
            .uintvar(body.len())
            .bytes(headers)
            .bytes(body);
    }
    out.finish()
}

fn only_part(headers: &[u8], body: &[u8]) -> (mmsc_proto::Part, Bytes) {
    let mut pdu = read(&[SEND, MIXED, &multipart(&[(headers, body)])]).unwrap();
    assert_eq!(pdu.parts.len(), 1);
    pdu.parts.remove(0)
}

#[test]
fn no_subject_loses_the_headers_after_it() {
    let cases: [(&[u8], &str); 13] = [
        (b"plain\0", "plain"),
        (b"\0", ""),
        (b"\x01\xea", ""),
        (b"\x7f\xc3\xa9\0", "é"),
        (b"\xc3\xa9t\xc3\xa9\0", "été"),
        (b"caf\xe9\0", "café"),
        (b"\x04\x83\xc3\xa9\0", "é"),
        (b"\x04\xeaa\xd0\0", "a\u{fffd}"),
        (b"\x03\x88\xb0\0", "А"),
        (b"\x08\x02\x03\xe8\0h\0i\0", "hi"),
        (b"\x0b\x02\x03\xf7\x7f\xff\xfeh\0i\0\0", "hi"),
        (b"\x09koi8-r\0\xe1\0", "А"),
        (b"\x03hi\0", "hi"),
    ];
    for (value, subject) in cases {
        let pdu = read(&[SEND, b"\x96", value, b"\x85\x01\x07"]).unwrap();
        assert_eq!(
            (pdu.subject(), pdu.date()),
            (Some(subject), Some(7)),
            "{value:x?}"
        );
    }
}

#[test]
fn unknown_and_senseless_headers_are_skipped() {
    let skipped: [&[u8]; 7] = [
        b"\xf0\x85",
        b"\xf1text\0",
        b"\xf2\x02\x84\x84",
        b"\xf3\x1f\x01\x84",
        b"Received\0\xc3\xa9 by example.net\0",
        b"\x8f\xf0",
        b"\x85\x09\x01\0\0\0\0\0\0\0\0",
    ];
    let pdu = read(&[SEND, &skipped.concat(), b"\x8auicc\0"]).unwrap();
    assert_eq!(pdu.headers[2..], [Header::Class(MessageClass::Uicc)]);
}

#[test]
fn trailing_bytes_are_ignored() {
    for tail in [
        &b"\0\0"[..],
        b"\r\n",
        b"junk",
        b"\xff",
        b"\x95\x82",
        b"\x84\xa3\x05",
    ] {
        let pdu = read(&[b"\x8c\x83\x98T\0\x8d\x92\x95\x81", tail]).unwrap();
        assert_eq!(pdu.status(), Some(MmStatus::Retrieved));
        let pdu = read(&[SEND, MIXED, &multipart(&[(b"\x83", b"hi")]), tail]).unwrap();
        assert_eq!(pdu.parts[0].1, "hi");
    }
}

#[test]
fn mail_headers_in_a_part_are_understood() {
    let (part, body) = only_part(
        b"Image/GIF\0Content-ID\0<a>\0content-location\0a.gif\0X-Other\0x\0\
          Content-Disposition\0inline; FileName=\"b;.gif\"\0Content-Transfer-Encoding\0BASE64\0",
        b"R0lG\r\nOA==",
    );
    assert_eq!(
        (
            &*part.media_type,
            part.content_id(),
            part.location(),
            part.file_name()
        ),
        ("image/gif", "a", "a.gif", "b;.gif")
    );
    assert_eq!((part.size_bytes, &body[..]), (4, &b"GIF8"[..]));

    let quoted = b"\x83Content-Transfer-Encoding\0quoted-printable\0";
    assert_eq!(only_part(quoted, b"caf=C3=\r\n=a9 =x=").1, "café =x");
    let untrue = b"\x9eContent-Transfer-Encoding\0base64\0";
    assert_eq!(only_part(untrue, b"\xff\xd8").1, b"\xff\xd8"[..]);
}

#[test]
fn the_newer_numbers_of_part_headers_are_understood() {
    let (part, _) = only_part(
        b"\x0c\x83\x80\x83\x31\x97\"a b\0\x81\x84\xc5\x04\x82\x98c\0",
        b"",
    );
    assert_eq!(part.parameter("name"), Some("a b"));
    assert_eq!(part.parameter("charset"), Some("iso-8859-1"));
    assert_eq!(part.file_name(), "c");
}

#[test]
fn content_is_flattened_into_slices_of_the_input() {
    let inner = multipart(&[(b"\x83", b"one"), (b"\x9e", b"two")]);
    let outer = multipart(&[(b"\xa6", &inner), (b"\xa3", b"\x05broken")]);
    let input = Bytes::from([SEND, MIXED, &outer].concat());
    let pdu = decode(input.clone()).unwrap();
    let bodies: Vec<_> = pdu.parts.iter().map(|(_, body)| body).collect();
    assert_eq!(bodies, ["one", "two", "\x05broken"]);
    assert!(
        bodies
            .iter()
            .all(|body| input.as_ptr_range().contains(&body.as_ptr()))
    );

    let (part, body) = &read(&[SEND, b"\x84\x83alone"]).unwrap().parts[0];
    assert_eq!(
        (&*part.media_type, &body[..]),
        ("text/plain", &b"alone"[..])
    );
}

#[test]
fn errors_say_what_and_where() {
    let error = |pieces: &[&[u8]]| read(pieces).unwrap_err().to_string();
    assert_eq!(read(&[]), Err(DecodeError::NoMessageType));
    assert_eq!(
        read(&[b"\x8c\xf0"]),
        Err(DecodeError::UnknownMessageType(0xf0))
    );
    assert_eq!(
        error(&[b"\x8c\x85\x98T"]),
        "the header value at byte 3 is cut short"
    );
    assert_eq!(
        error(&[SEND, MIXED, b"\x01\x01\x8f\xff\xff\xff\x7f\x83"]),
        "the body of a part at byte 17 is cut short"
    );
    assert_eq!(
        error(&[SEND, MIXED, b"\xff\xff\xff\xff\x7f"]),
        "the number of parts at byte 9 has more than 32 bits"
    );
}

#[test]
fn headers_parts_and_nesting_are_bounded() {
    let limit = |pieces: &[&[u8]]| match read(pieces) {
        Err(DecodeError::Limit { what, .. }) => Some(what),
        other => other.map(|_| None).unwrap(),
    };
    assert_eq!(limit(&[SEND, &b"\x8f\x80".repeat(4094)]), None);
    assert_eq!(limit(&[SEND, &b"\x8f\x80".repeat(4095)]), Some("headers"));

    let wide = |count| multipart(&vec![(&b"\x83"[..], &b""[..]); count]);
    assert_eq!(limit(&[SEND, MIXED, &wide(1024)]), None);
    assert_eq!(limit(&[SEND, MIXED, &wide(1025)]), Some("parts"));
    let halves = multipart(&[(b"\xa3", &wide(512)), (b"\xa3", &wide(512))]);
    assert_eq!(limit(&[SEND, MIXED, &halves]), Some("parts"));

    let deep = |levels| (1..levels).fold(wide(1), |inner, _| multipart(&[(b"\xa3", &inner)]));
    assert_eq!(limit(&[SEND, MIXED, &deep(8)]), None);
    assert_eq!(limit(&[SEND, MIXED, &deep(9)]), Some("levels of multipart"));
}

#[test]
fn parameters_past_the_32nd_are_skipped() {
    for (before, found) in [(31, Some("y")), (32, None)] {
        let mut header = Writer::default();
        header.sized(|value| {
            value
                .byte(0x9d)
                .bytes(&b"a\0b\0".repeat(before))
                .bytes(b"x\0y\0")
        });
        let (part, _) = only_part(&header.finish(), b"GIF");
        assert_eq!(part.parameter("x"), found);
    }
}

fn retrieval() -> impl Strategy<Value = Vec<u8>> {
    (fixtures::headers(), vec(fixtures::part(), 1..3)).prop_map(|(headers, parts)| {
        let (parts, bodies): (_, Vec<_>) = parts.into_iter().unzip();
        let retrieval = Retrieval::new(&fixtures::message(headers, parts), &bodies);
        retrieval
            .for_recipient(&fixtures::token(0), &fixtures::RECIPIENT)
            .concat()
    })
}

proptest! {
    #![proptest_config(fixtures::seeded())]

    #[test]
    fn a_truncated_pdu_yields_no_part(bytes in retrieval(), cuts: [Index; 16]) {
        let bytes = Bytes::from(bytes);
        for cut in cuts {
            let decoded = decode(bytes.slice(..cut.index(bytes.len())));
            prop_assert!(decoded.map_or(true, |pdu| pdu.parts.is_empty()));
        }
    }

    #[test]
    fn a_mutated_pdu_holds_no_more_than_its_input(
        mut bytes in retrieval(),
        message_type in 0x80..0x98u8,
        changes: [(Index, u8); 24],
    ) {
        for (place, byte) in changes {
            *place.get_mut(&mut bytes) = byte;
            for message_type in [0x84, message_type] {
                bytes[..2].copy_from_slice(&[0x8c, message_type]);
                let Ok(pdu) = decode(bytes.clone().into()) else { continue };
                let held: usize = pdu.parts.iter().map(|(_, body)| body.len()).sum();
                prop_assert!(held + 2 * pdu.headers.len() <= bytes.len());
                let parts = Submission::read(&pdu, fixtures::NOW).bodies.len();
                prop_assert_eq!(parts, pdu.parts.len());
                let refusal = Confirmation::to(&pdu).status(ResponseStatus::PermanentFailure, "No");
                prop_assert_eq!(decode(refusal.encode().into()).unwrap().headers.len(), 4);
            }
        }
    }
}
