//! Mail to handsets, and the notices that go either way.

use mmsc_loadtest::Submit;
use mmsc_proto::{MessageClass, Priority, ReadStatus};
use mmsc_wire::mm1::{self, Header, MessageType};

use super::{Exchange, MAIL, PARTNER, SYSTEM, local};
use crate::{
    harness::Setup,
    phone::{Phone, text_of, text_to},
    support::{assert_contains, pushed, seconds, send_marker},
};

const ANN: &str = "<ann@example.org>";

fn notice(kind: &str, fields: &str, original_id: &str) -> String {
    format!(
        "Content-Type: multipart/report; report-type={kind}; boundary=b\n\n--b\n\nSome words\n\
         --b\nContent-Type: message/{kind}\n\n{fields}\n\
         --b\nContent-Type: text/rfc822-headers\n\nMessage-ID: {original_id}\n--b--"
    )
}

/// With the Action for each recipient.
pub fn dsn(original_id: &str, actions: &[(&str, &str)]) -> String {
    let block = |(to, action): &(&str, &str)| {
        format!(
            "\nFinal-Recipient: rfc822; {to}\nAction: {action}\nStatus: 5.1.1\nDiagnostic-Code: smtp; 550 no such user\n"
        )
    };
    let blocks: String = actions.iter().map(block).collect();
    notice(
        "delivery-status",
        &format!("Reporting-MTA: dns; example.org\n{blocks}"),
        original_id,
    )
}

#[tokio::test]
async fn a_mail_becomes_an_mms_and_its_sender_gets_the_notices_asked_for() {
    let exchange = Exchange::start(Setup::new(), "").await;
    let text = format!(
        "From: Ann {ANN}\nTo: {}\nSubject: =?iso-8859-1?Q?=C9t=E9?=\nImportance: High\nMessage-ID: <one@example.org>\n\
         Disposition-Notification-To: {ANN}\nX-Mms-Message-Type: MM4_forward.REQ\nX-Mms-Ack-Request: Yes\n\
         Content-Type: multipart/related; boundary=b\n\n--b\nContent-Type: text/html\n\n<p>Fish &amp; chips\n\
         --b\nContent-Type: image/gif\nContent-Transfer-Encoding: base64\n\nR0lGODlh\n--b--",
        local(1)
    );
    let mut client = exchange.client(MAIL).await;
    let recipients = [
        &*(local(1) + " NOTIFY=SUCCESS ORCPT=rfc822;bob+2Bmms@example.org"),
        &local(2),
    ];
    let first = client
        .send(
            &format!("{ANN} ENVID=envelope+2B1"),
            &recipients,
            &text,
            "250",
        )
        .await;
    assert_eq!(client.send(ANN, &recipients, &text, "250").await, first);

    Phone(&exchange.server, 2).take(0).await;
    let phone = Phone(&exchange.server, 1);
    let message = phone.take(0).await;
    assert_eq!(
        (message.from(), message.subject()),
        (Some("ann@example.org"), Some("Été"))
    );
    assert_eq!(
        (message.class(), message.priority()),
        (Some(MessageClass::Personal), Some(Priority::High))
    );
    assert!(!format!("{message:?}").contains("447700900002"));
    let types: Vec<_> = message
        .parts
        .iter()
        .map(|(part, _)| &*part.media_type)
        .collect();
    assert_eq!(types, ["application/smil", "text/plain", "image/gif"]);
    assert_eq!(
        [&message.parts[1].1, &message.parts[2].1],
        ["Fish & chips", "GIF89a"]
    );

    let delivered = exchange.sink.mail(&["Action: delivered"]).await;
    assert_contains(&delivered.commands, "MAIL FROM:<>");
    assert_eq!(delivered.header("Original-Envelope-Id"), "envelope+1");
    assert_eq!(
        delivered.header("Original-Recipient"),
        "rfc822; bob+mms@example.org"
    );
    assert_eq!(
        (delivered.header("From"), delivered.header("To")),
        ("+447700900001@mms.example.net", "ann@example.org")
    );
    phone
        .tell(&mm1::read_report(
            message.message_id().unwrap(),
            "",
            None,
            ReadStatus::Read,
            0,
        ))
        .await;
    let displayed = exchange
        .sink
        .mail(&["; displayed", "MAIL FROM:<>", ANN])
        .await;
    assert_eq!(displayed.header("Original-Message-ID"), "<one@example.org>");
    // No DSN of success for the second recipient, and no RES.
    assert_eq!(exchange.sink.with(&[]).len(), 2);
}

#[tokio::test]
async fn a_failure_is_told_unless_there_is_nobody_to_tell() {
    let exchange = Exchange::start(Setup::new(), "").await;
    let mut client = exchange.client(MAIL).await;
    let text = format!("From: {ANN}\nDisposition-Notification-To: {ANN}\n\nhello");
    client
        .send(
            "<>",
            &[&(local(1) + " NOTIFY=SUCCESS,FAILURE")],
            &text,
            "250",
        )
        .await;
    let message = Phone(&exchange.server, 1).take(0).await;
    assert_eq!(text_of(&message), "hello\r\n");
    assert_ne!(message.read_report(), Some(true));
    client
        .send(
            &format!("{ANN} BY=1;R"),
            &[&(local(2) + " NOTIFY=NEVER")],
            &text,
            "250",
        )
        .await;
    client
        .send(&format!("{ANN} BY=2;R"), &[&local(3)], &text, "250")
        .await;

    let failed = exchange.sink.mail(&["Action: failed"]).await;
    assert_eq!(
        failed.header("Final-Recipient"),
        "rfc822; +447700900003@mms.example.net"
    );
    assert_eq!(failed.header("Status"), "5.4.7");
    send_marker(&exchange.server, seconds(0)).await;
    assert_eq!(exchange.sink.with(&[]).len(), 1);
}

#[tokio::test]
async fn notices_that_come_back_become_reports() {
    let exchange = Exchange::start(Setup::new(), "").await;
    let server = &exchange.server;
    let actions = [
        ("a@example.org", "delivered"),
        ("b@example.org", "failed"),
        ("c@example.org", "relayed"),
        ("d@example.org", "delayed"),
    ];
    let submit = actions
        .iter()
        .fold(Submit::new().delivery_report(), |submit, (to, _)| {
            submit.to(to)
        });
    let id = server.accept(&submit).await;
    server.wait_for_count(&id, "transferred", 4).await;
    let sent = exchange.sink.mail(&actions.map(|(to, _)| to)).await;
    let original_id = sent.header("Message-ID");

    let lie = dsn(original_id, &[("a@example.org", "failed")]);
    exchange
        .client(PARTNER)
        .await
        .send("<>", &[SYSTEM], &lie, "250")
        .await;
    let mut client = exchange.client(MAIL).await;
    client
        .send(
            "<>",
            &["<12345@mms.example.net>"],
            &dsn(original_id, &actions),
            "250",
        )
        .await;
    for status in ["retrieved", "undeliverable", "indeterminate", "transferred"] {
        server.wait_for_count(&id, status, 1).await;
    }

    let request = text_to("e@example.org", "hello").with(Header::ReadReport(true));
    let id = Phone(server, 1).send(&request).await;
    let sent = exchange.sink.mail(&["e@example.org"]).await;
    let to = format!("<{}>", sent.header("Disposition-Notification-To"));
    let fields = "Final-Recipient: rfc822; forwarded@example.org\nDisposition: manual-action/MDN-sent-manually; displayed";
    client
        .send(
            "<>",
            &[&to],
            &notice(
                "disposition-notification",
                fields,
                sent.header("Message-ID"),
            ),
            "250",
        )
        .await;
    let read = pushed(server, 1, MessageType::ReadOrigInd).await;
    assert_eq!(
        (read.message_id(), read.read_status()),
        (Some(&*id), Some(ReadStatus::Read))
    );

    client
        .send("<>", &[&to], &dsn("<unknown@example.org>", &actions), "250")
        .await;
    assert_eq!(exchange.count("notice", "ignored").await, 2.0);
    assert_eq!(exchange.count("message", "accepted").await, 0.0);
}
