use base64::{Engine, engine::general_purpose::STANDARD};
use data_encoding::HEXUPPER;
use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

const NOTIFICATION: &[u8] =
    b"\x8c\x82\x98T1\0\x8d\x92\x88\x04\x81\x02\x0e\x10\x83http://mms.example.net/a\0";
const PORTS: &[u8] = b"\x05\x04\x0b\x84\x23\xf0";
const PUSH_HEAD: &[u8] = b"\x8c\x06\x03\xbe\xaf\x84";
const SOAP: &str = "<e:Envelope xmlns:e='urn:e'><e:Body><SubmitReq xmlns='urn:mm7'>\
    <Password>hush</Password><To><Number displayOnly='true'>1&amp;2</Number></To>\
    </SubmitReq></e:Body></e:Envelope>";

/// The last layer as lines, then any fault.
fn lines(input: impl AsRef<[u8]>) -> String {
    let outline = outline(Bytes::copy_from_slice(input.as_ref())).unwrap();
    let layer = outline.layers.last().unwrap();
    let fields = layer
        .fields
        .iter()
        .map(|(name, value)| format!("{name}={value}"));
    let title = format!("{} {}", layer.protocol, layer.kind);
    let all: Vec<_> = [title]
        .into_iter()
        .chain(fields)
        .chain(outline.fault)
        .collect();
    all.join("\n")
}

#[test]
fn a_pdu_reads_the_same_in_every_wrapping() {
    let expected = "MM1 M-Notification.ind\nX-Mms-Transaction-Id=T1\nX-Mms-MMS-Version=1.2\n\
        X-Mms-Expiry=after 1h\nX-Mms-Content-Location=http://mms.example.net/a";
    let push = [PUSH_HEAD, NOTIFICATION].concat();
    let segment = |index: u8, payload: &[u8]| {
        HEXUPPER.encode(&[&[11, 0, 3, 7, 2, index], PORTS, payload].concat())
    };
    let dump = |(line, bytes): (usize, &[u8])| {
        let pairs: String = bytes.iter().map(|byte| format!(" {byte:02x}")).collect();
        format!("{:08x} {pairs:48}  |cafe be ef|\n", line * 16)
    };
    let wide = |text: String| {
        format!("\u{feff}{text}\r\n")
            .encode_utf16()
            .collect::<Vec<_>>()
    };
    let chunked = b"POST /mms HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n28\r\n";
    let forms: [Vec<u8>; 9] = [
        NOTIFICATION.into(),
        push.clone(),
        [&[6], PORTS, &push].concat(),
        format!("{}\n{}\n", segment(2, &push[20..]), segment(1, &push[..20])).into(),
        NOTIFICATION
            .iter()
            .flat_map(|byte| format!("{byte:#04x}, ").into_bytes())
            .collect(),
        NOTIFICATION
            .chunks(16)
            .enumerate()
            .map(dump)
            .collect::<String>()
            .into(),
        STANDARD.encode(NOTIFICATION).into(),
        wide(HEXUPPER.encode(NOTIFICATION))
            .into_iter()
            .flat_map(u16::to_le_bytes)
            .collect(),
        [chunked, NOTIFICATION, b"\r\n0\r\n\r\n"].concat(),
    ];
    for form in forms {
        assert_eq!(lines(&form), expected, "{}", form.escape_ascii());
    }
    assert!(lines(segment(1, &push[..20])).ends_with("each on a line"));
}

#[test]
fn every_type_of_pdu_has_a_name_and_an_unknown_header_is_shown() {
    for code in 0x80..=0x97 {
        let text = lines([0x8c, code, 0x8d, 0x93, 0xf0, 0x81]);
        assert!(text.starts_with("MM1 M-"), "{text}");
        assert!(
            text.ends_with("Header 0xf0=0x81 (not understood)"),
            "{text}"
        );
    }
    let view = b"\x8c\x8e\x8d\x92\x84\xa3\x01\x01\x04\xbe\x8c\x93\x8d\x92";
    let described = outline(view[..].into()).unwrap().parts.remove(0).inner;
    assert_eq!(described.unwrap().layers[0].kind, "M-Mbox-Descr");
    let refusal = lines(b"\x8c\x95\x8d\x93\x92\x02\x81\xe4");
    assert!(
        refusal.ends_with("=1: PermanentMessageNotFound (0xe4)"),
        "{refusal}"
    );
}

#[test]
fn soap_is_laid_out_by_path_without_its_passwords() {
    let expected = "MM7 SubmitReq\nNamespace=urn:mm7\nPassword=(hidden)\nTo.Number=1&2\n\
        To.Number@displayOnly=true";
    let headers = "Authorization: Basic aHVzaA==\nContent-Type: text/xml\n\n";
    let http = format!("HTTP/1.1 100 Continue\n\nPOST /mm7 HTTP/1.1\n{headers}{SOAP}");
    let multipart = format!("--b\r\nContent-Type: text/xml\r\n\r\n{SOAP}\r\n--b--\r\n");
    for form in [SOAP, &http, &multipart, &format!("{headers}{SOAP}")] {
        assert_eq!(lines(form), expected, "{form}");
    }
    assert!(!format!("{:?}", outline(http.into())).contains("aHVzaA"));
    assert!(lines(&SOAP[..100]).contains("the XML does not parse"));
}

#[test]
fn mail_has_its_words_and_parts_decoded() {
    let mail = "X-Mms-Message-Type: MM4_forward.REQ\nSubject: =?utf-8?Q?Caf=C3=A9?=\n\
        Content-Type: multipart/mixed; boundary=b\n\n--b\nContent-Transfer-Encoding: base64\n\n\
        SGk=\n--b--\n";
    assert!(lines(mail).starts_with("MM4 MM4_forward.REQ\n"));
    assert!(lines(mail).contains("Subject=Café"));
    assert_eq!(lines(mail.replace('\n', "\r")), lines(mail));
    assert_eq!(
        outline(mail.into()).unwrap().parts[0].text.as_deref(),
        Some("Hi")
    );
    for other in ["", "hello", "a: b", "<html></html>", "0011"] {
        assert!(outline(other.into()).is_none(), "{other}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_follows_a_known_beginning_is_outlined(
        start in prop::sample::select(vec![
            NOTIFICATION, PUSH_HEAD, b"\x8c\x84", b"HTTP/1.1 200 OK\n", b"From: a\n", b"<Envelope>",
        ]),
        rest in prop::collection::vec(any::<u8>(), 0..64),
    ) {
        prop_assert!(outline([start, &rest].concat().into()).is_some());
    }
}
