//! Python's email package judges the mail that is written.

#[path = "../../../src/mail/tests/fixtures.rs"]
mod fixtures;

use std::{
    io::Write,
    process::{Command, Stdio},
};

use mmsc_proto::{Address, Priority, Status, TaskKind};
use mmsc_wire::mail::{Mailbox, NumberStyle, Peer, Service, TicketKey};

use self::fixtures::*;

/// Python must find no defect, and say each of `expected` in a line of its own.
#[track_caller]
fn judge(mail: impl AsRef<[u8]>, expected: &[&str]) -> String {
    let mut python = Command::new("python3")
        .args(["-c", include_str!("describe.py")])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .expect("python3 is installed");
    python
        .stdin
        .take()
        .unwrap()
        .write_all(mail.as_ref())
        .unwrap();
    let output = python.wait_with_output().unwrap();
    assert!(output.status.success());
    let said = String::from_utf8(output.stdout).unwrap();
    assert!(!said.contains("\ndefect "), "{said}");
    for line in expected {
        assert!(
            said.lines().any(|found| found == *line),
            "{line} is not in {said}"
        );
    }
    said
}

#[test]
fn a_mail_has_its_text_as_the_body_and_no_mms_headers() {
    let name = "Une très longue ligne qui ne tient pas dans un seul mot encodé 😀.jpg";
    let mut sent = message(name, ".\nGrüße = 1 \nFrom me");
    let headers = sent.0.headers.as_mut().unwrap();
    (headers.priority, headers.read_report) = (Some(Priority::High.into()), true);
    let said = judge(
        written(&peer(Service::Email), &sent, &[1]),
        &[
            r"body '.\nGrüße = 1 \nFrom me\n'",
            &format!("Subject: {name}"),
            &format!("part image/jpeg {name}"),
            "bytes ffd8ff0d0a2e0d0a00",
            "From: +447700900001@mms.example.net",
            "To: +447700900901@partner.example",
            "Date: Fri, 15 Jan 2027 08:00:00 +0000",
            "X-Priority: 1",
            "Disposition-Notification-To: +447700900001@mms.example.net",
        ],
    );
    assert!(!said.contains("X-Mms") && !said.contains("smil"), "{said}");
}

#[test]
fn line_breaks_add_no_header() {
    for service in [mm4(), Service::Email] {
        let text = "é\r\nBcc: other@example.org";
        let mut sent = message(text, "hello");
        sent.0.headers.as_mut().unwrap().sender = Some(Address::short_code(text));
        let said = judge(
            written(&peer(service), &sent, &[1, 2]),
            &[
                "Subject: é  Bcc: other@example.org",
                "To: undisclosed-recipients:;",
            ],
        );
        assert!(!said.contains("\nBcc"), "{said}");
    }
}

#[test]
fn a_forward_is_a_related_multipart() {
    let expected = [
        "X-Mms-Message-Type: MM4_forward.REQ",
        "From: +447700900001/TYPE=PLMN@mms.example.net",
        "X-Mms-Expiry: Fri, 15 Jan 2027 09:00:00 GMT",
        "part multipart/related None",
        "part application/smil None",
        "part image/jpeg a \"b\".jpg",
        "bytes ffd8ff0d0a2e0d0a00",
    ];
    judge(
        written(&peer(mm4()), &message("a \"b\".jpg", "hello"), &[1]),
        &expected,
    );
}

#[test]
fn a_voice_mail_has_only_the_sound() {
    let mut sent = message("voice.amr", "hello");
    sent.0.content.as_mut().unwrap().parts[2].media_type = "audio/amr".into();
    sent.0.headers.as_mut().unwrap().priority = Some(Priority::Low.into());
    let expected = [
        "body None",
        "MIME-Version: 1.0 (Voice 2.0)",
        "Importance: low",
        "part multipart/voice-message None",
        "part audio/amr voice.amr",
    ];
    judge(written(&peer(Service::Vpim), &sent, &[1]), &expected);
}

#[test]
fn a_dsn_and_an_mdn_have_their_fields() {
    let (headers, origin) = (
        message("Été", "").0.headers.unwrap(),
        remote_origin("first@example.org"),
    );
    let notice = |kind| {
        peer(Service::Email)
            .report(batch(), &headers, &origin, &task(kind, Status::Expired))
            .unwrap()
            .text
    };
    let recipient = "Final-Recipient: rfc822; +447700900001@mms.example.net";
    let expected = [
        "To: ann@example.org",
        "Subject: Not delivered: Été",
        "part message/delivery-status None",
        "Original-Envelope-Id: first@example.org",
        recipient,
        "Action: failed",
        "Status: 5.4.7",
    ];
    judge(notice(TaskKind::DeliveryReport), &expected);
    let expected = [
        "To: ann@example.org",
        "Original-Message-ID: <first@example.org>",
        recipient,
        "Disposition: manual-action/MDN-sent-automatically; displayed",
    ];
    judge(notice(TaskKind::ReadReport), &expected);
}
