//! ExternalContent.

use mmsc_proto::SmsBody;

use super::*;

const SLIDES: &str = "--in\nContent-Type: image/gif\nContent-ID: <a>\n\nGIF\n\
    --in\nContent-Type: application/smil\nContent-ID: <show>\n\n<smil/>\n--in--";

fn with_attachment(document: &str, content_type: &str, attachment: &[u8]) -> Operation {
    let head = format!("--b\nContent-Type: {content_type}\nContent-ID: <mine>\n\n");
    let tail = format!("\n--b\nContent-Type: text/xml\nContent-ID: <doc>\n\n{document}\n--b--");
    let bytes = [head.as_bytes(), attachment, tail.as_bytes()].concat();
    read_operation(
        body("multipart/related; boundary=b; start=\"<doc>\"", bytes),
        LIMITS,
        NOW,
    )
}

fn linking(header: &str, link: &str) -> String {
    submit_request(
        &format!("{TO}{header}"),
        &format!("<ExternalContent link='{link}'/>"),
    )
}

fn media_types(submit: &Submit) -> Vec<&str> {
    let parts = &submit.message.content.as_ref().unwrap().parts;
    assert!(submit.message.sms.is_none() && parts.len() == submit.bodies.len());
    parts.iter().map(|part| &*part.media_type).collect()
}

#[test]
fn a_multipart_of_either_family_is_an_mms() {
    for family in ["multipart/", "application/vnd.wap.multipart."] {
        let content_type = format!("{family}related; boundary=in; start=\"<show>\"");
        for link in ["cid:mine", "cid://mine", "cid:&lt;mine>"] {
            let document = operation(&linking("", link));
            let submit =
                as_submit(with_attachment(&document, &content_type, SLIDES.as_bytes()).payload);
            assert_eq!(media_types(&submit), ["image/gif", "application/smil"]);
            assert_eq!(submit.message.content.unwrap().start, Some(1));
        }
    }
    let document = operation(&linking("", "cid:mine"));
    let binary = with_attachment(
        &document,
        "application/vnd.wap.multipart.mixed",
        b"\x01\x01\x03\x9dGIF",
    );
    assert_eq!(media_types(&as_submit(binary.payload)), ["image/gif"]);
}

#[test]
fn a_lone_text_is_an_sms_unless_it_has_a_subject() {
    let text = |header| {
        let document = operation(&linking(header, "cid:mine"));
        as_submit(with_attachment(&document, "text/plain; charset=iso-8859-1", b"caf\xe9").payload)
    };
    assert_eq!(
        text("").message.sms.unwrap().body,
        Some(SmsBody::Text("café".into()))
    );
    assert_eq!(
        media_types(&text("<Subject>Menu</Subject>")),
        ["text/plain"]
    );
}

#[test]
fn content_at_a_url_is_attached_later() {
    let mut submit = as_submit(read(operation(&linking("", "https://example.net/a"))).payload);
    assert_eq!(submit.external.as_deref(), Some("https://example.net/a"));
    submit
        .attach(body("multipart/related; boundary=in", SLIDES), LIMITS)
        .unwrap();
    assert_eq!(media_types(&submit), ["image/gif", "application/smil"]);
}

#[test]
fn content_is_neither_guessed_nor_dropped() {
    use ErrorCode::{ContentRefused, NotCarried};
    for (request, code, cause) in [
        (
            linking("", "cid:other"),
            ContentRefused,
            "no attachment \"cid:other\"",
        ),
        (
            submit_request(TO, "<Text/>"),
            ContentRefused,
            "no ExternalContent links to",
        ),
        (
            linking("<DeviceControl userAckReq='on'/>", "cid:mine"),
            NotCarried,
            "DeviceControl",
        ),
        (
            linking("<NetworkHandling QOSTimeToLive='5'/>", "cid:mine"),
            NotCarried,
            "QOSTimeToLive",
        ),
    ] {
        assert_refused(
            with_attachment(&operation(&request), "image/gif", b"GIF"),
            code,
            cause,
        );
    }
}

#[test]
fn the_requests_of_a_batch_share_its_attachments() {
    let document = format!(
        "<Batch>{}{}</Batch>",
        submit_request(TO, "<Text/>"),
        linking("", "cid:mine")
    );
    let Ok(Payload::Batch(mut batch)) = with_attachment(&document, "image/gif", b"GIF").payload
    else {
        panic!()
    };
    assert!(matches!(batch.read(NOW), Ok(BatchStep::Context(..))));
    let mut next = || match batch.read(NOW) {
        Ok(BatchStep::Item { payload, .. }) => as_submit(payload),
        other => panic!("{other:?}"),
    };
    assert!(next().message.sms.is_some());
    assert_eq!(media_types(&next()), ["image/gif"]);
}

#[test]
fn a_lone_text_that_255_sms_cannot_hold_is_refused() {
    let text = |count| {
        let document = operation(&linking("", "cid:mine"));
        with_attachment(&document, "text/plain", "é".repeat(count).as_bytes()).payload
    };
    assert!(as_submit(text(40_800)).message.sms.is_some());
    let failure = text(40_801).unwrap_err();
    assert_eq!(failure.code, ErrorCode::MessageTooLong);
    assert!(failure.description.contains("limits.sms_segments"));
}

#[test]
fn each_request_of_a_batch_gets_the_attachment_and_the_form_that_it_asks_for() {
    let requests = [
        ("", "a"),
        ("", "b"),
        ("<Subject>S</Subject>", "a"),
        ("", "a"),
    ];
    let requests = requests
        .map(|(header, link)| linking(header, link))
        .concat();
    let bytes = format!(
        "--b\nContent-Type: text/xml\n\n<Batch>{requests}</Batch>\n\
         --b\nContent-ID: a\n\none\n--b\nContent-ID: b\n\ntwo\n--b--"
    );
    let operation = read_operation(body("multipart/related; boundary=b", bytes), LIMITS, NOW);
    let Ok(Payload::Batch(mut batch)) = operation.payload else {
        panic!("it is no batch");
    };
    assert!(matches!(batch.read(NOW), Ok(BatchStep::Context(..))));
    for text in [Some("one"), Some("two"), None, Some("one")] {
        let Ok(BatchStep::Item { payload, .. }) = batch.read(NOW) else {
            panic!("a request is missing");
        };
        let body = as_submit(payload).message.sms.and_then(|sms| sms.body);
        assert_eq!(body, text.map(|text| SmsBody::Text(text.into())));
    }
}
