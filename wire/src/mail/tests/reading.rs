use mmsc_proto::{Address, Priority, ReadStatus, RecipientEventKind, Status};

use super::{fixtures::NOW, parse, resolve};
use crate::{
    mail::{Arrival, ReadError},
    mm3,
    mm4::{self, Heading, Operation, RequestStatus},
};

fn read_mail(text: impl AsRef<[u8]>) -> Result<Arrival, ReadError> {
    mm3::read_mail(&parse(text.as_ref().to_vec()), None, &resolve, NOW)
}

fn multipart(subtype: &str, boundary: &str, parts: &[&str]) -> String {
    let parts: String = parts
        .iter()
        .map(|part| format!("--{boundary}\n{part}\n"))
        .collect();
    format!("Content-Type: multipart/{subtype}; boundary={boundary}\n\n{parts}--{boundary}--\n")
}

#[test]
fn mm4_is_read_in_any_case_and_spelling() {
    let mail = parse(
        "\u{feff}x-mms-message-type: mm4_FORWARD.req\nX-MMS-TRANSACTION-ID : plain\nx-mms-message-id:\n \"quoted\"\n\
         X-Mms-Ack-Request: YES\nSender: Relay <relay@partner.example>\nFrom: +447700900901/TYPE=PLMN\n\
         X-Mms-Expiry: 90\nX-Mms-Priority: \"low\"\nX-Mms-Message-Class: unheard-of\n\
         X-Mms-Previously-sent-by: +447700900902/TYPE=PLMN@partner.example\n\nhello",
    );
    let expected = Heading {
        operation: Some(Operation::Forward),
        is_answer: false,
        transaction_id: "plain".into(),
        message_id: "quoted".into(),
        asks_answer: true,
        answer_to: crate::mail::Mailbox::parse("relay@partner.example"),
    };
    assert_eq!(Heading::of(&mail), expected);
    let arrival = mm4::read_forward(&mail, &resolve, NOW).unwrap();
    let headers = arrival.message.headers.unwrap();
    assert_eq!(
        (headers.expires_at, headers.priority()),
        (NOW + 90, Priority::Low)
    );
    assert_eq!(headers.sender, Some(Address::number(447700900901)));
    assert_eq!(
        headers.previously_sent[0].sender,
        Some(Address::number(447700900902))
    );
    assert_eq!(arrival.bodies, ["hello"]);

    let missing = mm4::read_forward(&parse("X-Mms-Message-ID: a\n\n"), &resolve, NOW);
    assert_eq!(missing.err(), Some(ReadError::Header("From")));
}

#[test]
fn an_unknown_answer_is_a_refusal_in_the_peers_words() {
    let answer = |code| {
        mm4::read_answer(&parse(format!(
            "X-Mms-Request-Status-Code: {code}\nX-Mms-Status-Text: why\n\n"
        )))
    };
    assert_eq!(answer("OK").unwrap().0, RequestStatus::Ok);
    assert!(answer("error-network-problem").unwrap().0.is_temporary());
    assert_eq!(
        answer("Error-new"),
        Ok((RequestStatus::Unspecified, "Error-new: why".into()))
    );
}

#[test]
fn plain_text_is_preferred_and_the_other_branchs_pictures_are_kept() {
    let picture = "Content-Type: application/octet-stream\nContent-Transfer-Encoding: base64\n\nR0lGODlh\n--stray--";
    let rich = multipart(
        "related",
        "b1",
        &["Content-Type: text/html\n\n<p>rich</p>", picture],
    );
    for (plain, expected) in [("\nplain", "plain"), ("\n \n", "rich")] {
        let arrival = read_mail(multipart("alternative", "b", &[plain, &rich])).unwrap();
        assert_eq!(arrival.bodies, [expected, "GIF89a"]);
        assert_eq!(
            arrival.message.content.unwrap().parts[1].media_type,
            "image/gif"
        );
    }
}

#[test]
fn html_becomes_the_text_that_it_shows() {
    let html = "Content-Type: text/html\n\n<html><head><title>No</title><style type='text/css'>p > b {}</style></head>\
        <div>Fish &amp; chips,\n <b>&pound;</b>5</div><!-- no ---><div>1<br />2</div>\
        <p><a href='https://example.org/menu'>Menu</a><script>if (a < b) no()</script>";
    assert_eq!(
        read_mail(html).unwrap().bodies,
        ["Fish & chips, £5\n1\n2\n\nMenu (https://example.org/menu)"]
    );
}

#[test]
fn text_in_any_charset_becomes_utf_8() {
    for (charset, bytes, expected) in [
        ("iso-8859-1", &b"caf\xe9"[..], "café"),
        ("koi8-r", b"\xc4\xc1", "да"),
        ("shift_jis", b"\x93\xfa", "日"),
        ("utf-16", b"\xff\xfe\xe9\x00", "é"),
        ("utf-7", b"caf+AOk-", "café"),
        ("us-ascii", "café".as_bytes(), "café"),
        ("unheard-of", b"caf\xe9", "café"),
    ] {
        let head = format!(
            "Subject: =?euc-kr?B?vsiz5w==?= =?iso-8859-1?Q?=E9_a?=\nContent-Type: text/plain; charset={charset}\n\n"
        );
        let arrival = read_mail([head.as_bytes(), bytes].concat()).unwrap();
        assert_eq!(arrival.bodies, [expected], "{charset}");
        assert_eq!(arrival.message.headers.unwrap().subject(), "안녕é a");
    }
}

#[test]
fn a_mail_cannot_pass_for_a_subscriber() {
    let arrival =
        read_mail("From: +447700900001/TYPE=PLMN@Example.org\nX-Priority: 1 (Highest)\n\nhi")
            .unwrap();
    let headers = arrival.message.headers.unwrap();
    assert_eq!(
        headers.sender,
        Some(Address::email("+447700900001/TYPE=PLMN@example.org"))
    );
    assert_eq!(headers.priority(), Priority::High);
}

#[test]
fn limits_hold_and_a_missing_end_is_forgiven() {
    let nested = "Content-Type: message/rfc822\n\n".repeat(10_000);
    assert_eq!(
        read_mail(nested).err(),
        Some(ReadError::TooDeep { limit: 4 })
    );
    let many = multipart("mixed", "b", &["\nx"; 17]);
    assert_eq!(
        read_mail(many).err(),
        Some(ReadError::TooManyParts { limit: 16 })
    );
    let cut_off = multipart("mixed", "b", &["\none", "\n--bb"]).replace("--b--\n", "");
    assert_eq!(read_mail(cut_off).unwrap().bodies, ["one", "--bb\n"]);
}

#[test]
fn a_dsn_tells_of_each_recipient_and_an_mdn_of_one() {
    let block = |name, action, status| {
        format!(
            "\nFinal-Recipient: rfc822; <{name}@example.org>\nAction: {action}\nStatus: {status}\n"
        )
    };
    let fields = [
        "Content-Type: message/delivery-status\n\nReporting-MTA: dns; example.org\n".into(),
        block("a", "delayed", "4.4.1"),
        block("b", "Failed", "4.4.7 (too late)"),
        block("c", "expanded", "2.0.0"),
        block("d", "failed", "5.1.1") + "Diagnostic-Code: smtp; 550 no\n such user\n",
    ];
    let original = "Content-Type: text/rfc822-headers\n\nMessage-ID: <first@example.net>";
    let text = multipart("report", "b", &["\nSorry", &fields.concat(), original]);
    let returned = mm3::read_returned(&parse(text)).unwrap().unwrap();
    assert_eq!(returned.ids, ["first@example.net"]);
    let told: Vec<_> = returned
        .news
        .iter()
        .map(|news| (&*news.recipient[0], news.kind, news.text.as_deref()))
        .collect();
    let kind = |status: Status| RecipientEventKind::Status(status.into());
    let expected = [
        (
            "b@example.org",
            kind(Status::Expired),
            Some("4.4.7 (too late)"),
        ),
        (
            "d@example.org",
            kind(Status::Undeliverable),
            Some("550 no such user"),
        ),
    ];
    assert_eq!(told, expected);

    let fields = "Content-Type: message/disposition-notification\n\nOriginal-Message-ID: <x@example.net>\n\
        Final-Recipient: rfc822;a@example.org\nDisposition: manual-action/MDN-sent-manually; Deleted";
    let returned = mm3::read_returned(&parse(multipart("report", "b", &[fields])))
        .unwrap()
        .unwrap();
    assert_eq!(returned.ids, ["x@example.net"]);
    assert_eq!(
        returned.news[0].kind,
        RecipientEventKind::Read(ReadStatus::Deleted.into())
    );
}

#[test]
fn a_dsn_with_no_diagnostic_is_explained_by_its_first_part() {
    let fields = "Content-Type: message/delivery-status\n\nReporting-MTA: dns; example.org\n\n\
        Final-Recipient: rfc822; a@example.org\nAction: failed\nStatus: 5.2.2";
    let text = multipart("report", "b", &["\nThe mailbox\n  is full.\n", fields]);
    let returned = mm3::read_returned(&parse(text)).unwrap().unwrap();
    assert_eq!(
        returned.news[0].text.as_deref(),
        Some("The mailbox is full.")
    );
}

#[test]
fn a_subject_an_id_and_an_explanation_are_cut_at_900_bytes_and_a_chain_at_64() {
    for (size_bytes, senders) in [(900, 64), (901, 65)] {
        let text = "x".repeat(size_bytes);
        let chain = "X-Mms-Previously-sent-by: +447700900902/TYPE=PLMN\n".repeat(senders);
        let mail = parse(format!(
            "X-Mms-Message-ID: {text}\nSubject: {text}\nX-Mms-Request-Status-Code: {text}\n\
             From: +447700900901/TYPE=PLMN\n{chain}\nhello"
        ));
        let arrival = mm4::read_forward(&mail, &resolve, NOW).unwrap();
        let headers = arrival.message.headers.unwrap();
        assert_eq!(headers.previously_sent.len(), 64);
        assert_eq!(headers.subject.unwrap(), text[..900]);
        assert_eq!(Heading::of(&mail).message_id, text[..900]);
        assert_eq!(mm4::read_answer(&mail).unwrap().1, text[..900]);
    }
}
