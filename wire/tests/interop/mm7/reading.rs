//! Every third-party request and answer is read as its author meant it.

use std::{collections::BTreeSet, fs};

use bytes::Bytes;
use memchr::memmem;
use mmsc_proto::{ChargedParty, ContentClass, Headers, Mm7Schema, Priority};
use mmsc_wire::{
    mime,
    mm7::{self, AddressElement, Answer, Field, Refusal, RefusalKind, Request, StatusCode, Submit},
};

const NOW: u64 = 1_800_000_000;

struct Sample {
    content_type: Option<String>,
    body: Bytes,
}

/// Takes the HTTP head off those samples that have one.
fn sample(name: &str) -> Sample {
    let file = Bytes::from(fs::read(crate::samples().join("mm7").join(name)).unwrap());
    let mut sample = Sample {
        content_type: None,
        body: file.clone(),
    };
    if file.starts_with(b"POST ") || file.starts_with(b"HTTP/") {
        for line in file.split_inclusive(|byte| *byte == b'\n') {
            sample.body = sample.body.slice(line.len()..);
            match str::from_utf8(line).unwrap().split_once(':') {
                Some((name, value)) if name.eq_ignore_ascii_case("content-type") => {
                    sample.content_type = Some(value.trim().to_owned());
                }
                None if line.trim_ascii().is_empty() => break,
                _ => {}
            }
        }
    }
    sample
}

fn names_of_samples_holding(markers: &[&str]) -> BTreeSet<String> {
    let root = crate::samples().join("mm7");
    let folders = fs::read_dir(&root)
        .unwrap()
        .map(|folder| folder.unwrap().path());
    folders
        .flat_map(|folder| fs::read_dir(folder).unwrap())
        .map(|file| file.unwrap().path())
        .filter(|path| {
            let file = fs::read(path).unwrap();
            markers
                .iter()
                .any(|marker| memmem::find(&file, marker.as_bytes()).is_some())
        })
        .map(|path| {
            path.strip_prefix(&root)
                .unwrap()
                .to_str()
                .unwrap()
                .to_owned()
        })
        .collect()
}

fn parse(sample: &Sample) -> mime::Body {
    let limits = mime::Limits {
        max_parts: 16,
        max_depth: 4,
        max_header_bytes: 1024,
    };
    let mut parser = mime::Parser::new(sample.content_type.as_deref().map(str::as_bytes), limits);
    for chunk in sample.body.chunks(100) {
        parser.push(sample.body.slice_ref(chunk)).unwrap();
    }
    parser.finish().unwrap()
}

fn read(sample: &Sample) -> Result<Submit, Refusal> {
    let limits = mm7::Limits {
        max_recipients: 16,
        max_xml_depth: 16,
    };
    let Request::Submit(submit) = mm7::read_request(parse(sample), limits, NOW)? else {
        panic!("it is no SubmitReq");
    };
    Ok(submit)
}

/// The text of the sample's first element of that name, found without an XML parser.
fn text_of(sample: &Sample, element: &str) -> Option<String> {
    let file = String::from_utf8_lossy(&sample.body);
    let (_, rest) = file
        .split_once(&format!("<{element}"))
        .or_else(|| file.split_once(&format!(":{element}")))?;
    let (_, rest) = rest.split_once('>')?;
    Some(rest.split_once('<')?.0.trim().to_owned())
}

/// Checks what can be looked up in the sample, and returns the headers that are left.
#[track_caller]
fn check_text(sample: &Sample, submit: &Submit, schema: Mm7Schema) -> Headers {
    let origin = submit.message.origin.clone().unwrap();
    assert_eq!(
        Some(origin.transaction_id),
        text_of(sample, "TransactionID")
    );
    assert_eq!(
        origin.vasp_id,
        text_of(sample, "VASPID").unwrap_or_default()
    );
    assert_eq!(origin.vas_id, text_of(sample, "VASID"));
    assert_eq!(origin.linked_id, text_of(sample, "LinkedI"));
    let dialect = origin.dialect.unwrap();
    assert_eq!(dialect.schema(), schema);
    assert_eq!(
        Some(format!("{}.{}.0", dialect.major, dialect.minor)),
        text_of(sample, "MM7Version")
    );
    let charging = submit.message.charging.clone().unwrap_or_default();
    assert_eq!(charging.service_code, text_of(sample, "ServiceCode"));
    let mut headers = submit.message.headers.clone().unwrap();
    assert_eq!(headers.subject.take(), text_of(sample, "Subject"));
    headers
}

fn parts(submit: &Submit) -> Vec<(&str, u64)> {
    let content = submit.message.content.as_ref().unwrap();
    content
        .parts
        .iter()
        .map(|part| (part.media_type.as_str(), part.size_bytes))
        .collect()
}

#[test]
fn every_submit_has_its_test() {
    let tested = [
        "sinch/submit-1-SubmitReq.xml",
        "sinch/submit-4-SubmitReq.http",
        "xtt/bzTC8373-data.bin",
        "xtt/mm7req.txt",
        "xtt/sendMM7TC008e-msg.txt",
    ];
    assert_eq!(
        names_of_samples_holding(&["SubmitReq"]),
        tested.map(str::to_owned).into()
    );
}

#[test]
fn an_envelope_printed_without_its_attachment() {
    let mut sample = sample("sinch/submit-1-SubmitReq.xml");
    assert_eq!(
        read(&sample).unwrap_err().kind,
        RefusalKind::Status(StatusCode::ContentRefused)
    );

    sample.body = [b"--b\n\n", &sample.body[..], b"\n--b\n\nHello\n--b--"]
        .concat()
        .into();
    let submit = read(&sample).unwrap();
    assert_eq!(
        check_text(&sample, &submit, Mm7Schema::Rel6V4),
        Headers::default()
    );
    assert_eq!(parts(&submit), [("text/plain", 5)]);
    assert_eq!(
        submit.message.content.unwrap().adaptation_allowed,
        Some(false)
    );
    assert_eq!(
        submit.sender.map(|sender| sender.text),
        text_of(&sample, "ShortCode")
    );
    assert_eq!(
        Some(submit.recipients[0].address.text.clone()),
        text_of(&sample, "Number")
    );
}

#[test]
fn a_submit_out_of_order_with_no_namespace_on_its_body() {
    let sample = sample("sinch/submit-4-SubmitReq.http");
    let submit = read(&sample).unwrap();
    let expected = Headers {
        date: 1_432_234_488,
        expires_at: 1_432_493_688,
        delivery_report: true,
        ..Headers::default()
    };
    assert_eq!(check_text(&sample, &submit, Mm7Schema::Rel6V4), expected);
    assert_eq!(
        parts(&submit),
        [("text/plain", 13), ("application/smil", 271)]
    );
    assert_eq!(submit.message.content.unwrap().start, Some(1));
    assert_eq!(submit.sender.unwrap().kind, AddressElement::ShortCode);
    assert_eq!(submit.recipients.len(), 1);
}

#[test]
fn a_submit_with_no_content_type_and_padded_boundaries() {
    let sample = sample("xtt/mm7req.txt");
    let submit = read(&sample).unwrap();
    let expected = Headers {
        date: 1_009_981_847,
        expires_at: NOW + 90 * 86_400,
        delivery_report: true,
        priority: Some(Priority::Normal.into()),
        content_class: Some(ContentClass::VideoRich.into()),
        drm_content: Some(true),
        distribution_allowed: Some(true),
        ..Headers::default()
    };
    assert_eq!(check_text(&sample, &submit, Mm7Schema::Rel5V3), expected);
    assert_eq!(submit.message.earliest_delivery, Some(1_009_981_847));
    assert_eq!(parts(&submit), [("text/plain", 37), ("image/gif", 63)]);
    assert!(submit.bodies[1].to_bytes().starts_with(b"GIF87a"));
    assert_eq!(
        submit.message.charging.unwrap().charged_party,
        Some(ChargedParty::Sender.into())
    );
    let recipients: Vec<_> = submit
        .recipients
        .iter()
        .map(|each| (each.field, each.address.kind, each.display_only))
        .collect();
    let expected = [
        (Field::To, AddressElement::Number, false),
        (Field::To, AddressElement::Email, true),
        (Field::Cc, AddressElement::Number, false),
        (Field::Bcc, AddressElement::Email, false),
    ];
    assert_eq!(recipients, expected);
}

/// Its `Reply-Charging` is in no schema, so it is an unknown element and no offer.
#[test]
fn a_submit_with_a_truncated_namespace() {
    let sample = sample("xtt/sendMM7TC008e-msg.txt");
    let submit = read(&sample).unwrap();
    let expected = Headers {
        expires_at: 1_205_163_725,
        delivery_report: true,
        read_report: true,
        priority: Some(Priority::Low.into()),
        distribution_allowed: Some(true),
        ..Headers::default()
    };
    assert_eq!(check_text(&sample, &submit, Mm7Schema::Rel5V0), expected);
    assert_eq!(parts(&submit), [("text/plain", 52)]);
    assert!(submit.message.content.unwrap().parts[0].file_name.is_some());
    assert_eq!(
        submit.sender.map(|sender| sender.text),
        text_of(&sample, "Number")
    );
}

/// One of its delimiters lacks a digit, so the second picture is part of the text before it.
#[test]
fn a_submit_with_a_wrong_host_and_a_binary_picture() {
    let sample = sample("xtt/bzTC8373-data.bin");
    let submit = read(&sample).unwrap();
    assert_eq!(
        check_text(&sample, &submit, Mm7Schema::Rel5V3),
        Headers::default()
    );
    let types: Vec<_> = parts(&submit)
        .into_iter()
        .map(|(media_type, _)| media_type)
        .collect();
    assert_eq!(
        types,
        ["text/plain", "image/gif", "text/plain", "application/smil"]
    );
    for body in &submit.bodies {
        let framed = [b"\r\n\r\n", &body.to_bytes()[..], b"\r\n--"].concat();
        assert!(memmem::find(&sample.body, &framed).is_some());
    }
    assert_eq!(submit.message.content.unwrap().start, Some(3));
    assert_eq!(
        Some(submit.recipients[0].address.text.clone()),
        text_of(&sample, "number")
    );
}

#[test]
fn requests_meant_for_a_vasp_are_unsupported_operations() {
    let names = names_of_samples_holding(&["DeliverReq", "DeliveryReportReq"]);
    assert!(!names.is_empty());
    for name in names {
        let sample = sample(&name);
        let refusal = read(&sample).unwrap_err();
        // A doubled colon in a tag makes some samples ill-formed.
        let expected = match memmem::find(&sample.body, b"::Body>") {
            Some(_) => StatusCode::ValidationError,
            None => StatusCode::UnsupportedOperation,
        };
        assert_eq!(
            refusal.kind,
            RefusalKind::Status(expected),
            "{name}: {refusal}"
        );
        assert_eq!(
            refusal.context.transaction_id,
            text_of(&sample, "TransactionID"),
            "{name}"
        );
    }
}

#[test]
fn every_answer_is_read() {
    let names = names_of_samples_holding(&["StatusCode"]);
    assert!(!names.is_empty());
    for name in names {
        let sample = sample(&name);
        let answer = mm7::read_answer(
            sample.content_type.as_deref().map(str::as_bytes),
            sample.body.clone(),
        );
        let Answer::Status {
            code,
            text,
            message_id,
            ..
        } = answer
        else {
            panic!("{name}: {answer:?}");
        };
        assert_eq!(
            Some(code.to_string()),
            text_of(&sample, "StatusCode"),
            "{name}"
        );
        assert!(
            text.starts_with(&text_of(&sample, "StatusText").unwrap()),
            "{name}"
        );
        assert_eq!(message_id, text_of(&sample, "MessageID"), "{name}");
    }
}
