//! Another carrier's requests and answers.

use mmsc_loadtest::{Number, ReportStatus, Stage};
use mmsc_proto::{Priority, ReadStatus};
use mmsc_wire::mm1::{self, Header, MessageType, MmStatus, Time};

use super::{
    Exchange, OTHER, PARTNER, SYSTEM, local,
    talk::{Client, Mail},
};
use crate::{
    harness::{Setup, found, until},
    phone::{Phone, address, text_of, text_to},
    support::{
        assert_contains, campaign, deliveries, message_to, pushed, report, seconds, send_marker,
        xml,
    },
};

const SENDER: &str = "<+447700900700/TYPE=PLMN@partner.example>";
const RELAY: &str = "<relay@partner.example>";

fn request(kind: &str, transaction_id: &str, message_id: &str) -> String {
    format!(
        "X-Mms-3GPP-MMS-Version: 6.5.0\nX-Mms-Message-Type: MM4_{kind}\nX-Mms-Transaction-ID: {transaction_id}\n\
         X-Mms-Message-ID: {message_id}\nX-Mms-Ack-Request: Yes\nSender: {RELAY}\n"
    )
}

pub fn forward(id: &str, headers: &str) -> String {
    request("forward.REQ", &format!("t-{id}"), id) + &format!("From: {SENDER}\n{headers}\nhello")
}

/// A report that `index` makes on the message in `sent`.
async fn send_report(
    client: &mut Client,
    sent: &Mail,
    index: usize,
    id: &str,
    kind: &str,
    headers: &str,
) {
    let from = format!("From: {}@partner.example\n", address(index));
    let text = request(kind, id, sent.header("X-Mms-Message-ID")) + &from + headers;
    let to = format!("<{}>", sent.header("From"));
    client.send(RELAY, &[&to], &text, "250").await;
}

async fn answer(client: &mut Client, sent: &Mail, status: &str) {
    let kind = sent
        .header("X-Mms-Message-Type")
        .replace("MM4_", "")
        .replace(".REQ", ".RES");
    let text = request(
        &kind,
        sent.header("X-Mms-Transaction-ID"),
        sent.header("X-Mms-Message-ID"),
    );
    client
        .send(
            RELAY,
            &[SYSTEM],
            &format!("{text}X-Mms-Request-Status-Code: {status}\n"),
            "250",
        )
        .await;
}

impl Exchange {
    /// The status of the RES to a transaction.
    async fn status_of(&self, transaction_id: &str) -> String {
        let answer = self
            .sink
            .mail(&[
                ".RES",
                &format!("X-Mms-Transaction-ID: \"{transaction_id}\""),
            ])
            .await;
        assert_contains(&answer.commands, &format!("RCPT TO:{RELAY}"));
        answer.header("X-Mms-Request-Status-Code").to_owned()
    }
}

#[tokio::test]
async fn a_forward_reaches_the_handset_and_both_reports_go_back() {
    let exchange = Exchange::start(Setup::new(), "resend_interval = '1s'").await;
    let headers = "Subject: =?utf-8?Q?=C3=89t=C3=A9?=\nX-Mms-Sender-Visibility: Hide\nX-Mms-Priority: High\n\
        X-Mms-Expiry: 600\nX-Mms-Delivery-Report: Yes\nX-Mms-Read-Reply: Yes\nX-Mms-Applic-ID: org.example.app\n\
        X-Mms-Previously-sent-by: 0, +447700900701/TYPE=PLMN@partner.example\n\
        X-Mms-Previously-sent-date-and-time: 0, Thu, 01 Jan 2026 00:00:00 GMT\n";
    let mut client = exchange.client(PARTNER).await;
    client
        .send(SENDER, &[&local(1)], &forward("one", headers), "250")
        .await;
    assert_eq!(exchange.status_of("t-one").await, "Ok");

    let phone = Phone(&exchange.server, 1);
    let expiry = phone.notified(0).await.pdu.expiry();
    assert!(matches!(expiry, Some(Time::Relative(..=600))), "{expiry:?}");
    let message = phone.take(0).await;
    assert!(!format!("{message:?}").contains("447700900700"));
    assert_eq!(
        (message.subject(), message.priority()),
        (Some("Été"), Some(Priority::High))
    );
    assert_eq!(
        (message.application_id(), text_of(&message)),
        (Some("org.example.app"), "hello\r\n")
    );
    assert!(message.headers.contains(&Header::PreviouslySentBy {
        forward_count: 0,
        address: address(701)
    }));
    assert!(message.headers.contains(&Header::PreviouslySentDate {
        forward_count: 0,
        date: 1_767_225_600
    }));
    phone
        .tell(&mm1::read_report(
            message.message_id().unwrap(),
            "",
            None,
            ReadStatus::Read,
            0,
        ))
        .await;

    for (kind, name, value) in [
        ("delivery_report.REQ", "X-Mms-MM-Status-Code", "Retrieved"),
        ("read_reply_report.REQ", "X-Mms-Read-Status", "Read"),
    ] {
        let report = exchange.sink.mail(&[kind]).await;
        assert_eq!(
            (report.header(name), report.header("X-Mms-Message-ID")),
            (value, "\"one\"")
        );
        assert_eq!(report.header("From"), address(1) + "@mms.example.net");
        assert_eq!(report.header("To"), address(700) + "@partner.example");
        let words = [kind, report.header("X-Mms-Transaction-ID")];
        until("the report is sent again", async || {
            exchange.sink.with(&words).len() > 1
        })
        .await;
        answer(&mut client, &report, "Ok").await;
    }
    assert_eq!(exchange.count("answer", "accepted").await, 2.0);
}

#[tokio::test]
async fn a_repeated_request_is_one_message_and_every_request_is_answered() {
    let mut exchange = Exchange::start(Setup::new().set("limits.content_size", 100), "").await;
    let first = exchange
        .client(PARTNER)
        .await
        .send(SENDER, &[&local(1)], &forward("one", ""), "250")
        .await;
    assert_eq!(exchange.status_of("t-one").await, "Ok");
    exchange.server.kill_and_restart().await;
    let mut client = exchange.client(PARTNER).await;
    let again = forward("one", "Received: by relay.example\n").replace("t-one", "t-again");
    assert_eq!(
        client.send(SENDER, &[&local(1)], &again, "250").await,
        first
    );
    assert_eq!(exchange.status_of("t-again").await, "Ok");
    // The same message may come in several transactions, and IDs are each peer's own.
    assert_ne!(
        client.send(SENDER, &[&local(2)], &again, "250").await,
        first
    );
    assert_ne!(
        exchange
            .client(OTHER)
            .await
            .send(SENDER, &[&local(1)], &again, "250")
            .await,
        first
    );
    assert_eq!(exchange.count("message", "repeated").await, 1.0);

    for (id, text, status) in [
        (
            "big",
            forward("big", "") + &"x".repeat(100),
            "Error-content-not-accepted",
        ),
        (
            "loop",
            forward("loop", &"Received: by a.example\n".repeat(30)),
            "Error-service-denied",
        ),
        (
            "from",
            forward("from", "").replace("From:", "Form:"),
            "Error-message-format-corrupt",
        ),
        (
            "type",
            forward("type", "").replace("MM4_forward", "MM4_novelty"),
            "Error-unsupported-message",
        ),
    ] {
        client.send(SENDER, &[&local(3)], &text, "250").await;
        assert_eq!(exchange.status_of(&format!("t-{id}")).await, status);
        client
            .send(
                SENDER,
                &[&local(3)],
                &text.replace("Request: Yes", "Request: No"),
                "55",
            )
            .await;
    }
    assert_eq!(exchange.count("message", "accepted").await, 2.0);
}

#[tokio::test]
async fn a_forward_reaches_a_short_code_and_a_stop_counts() {
    let exchange = Exchange::start(Setup::new(), "").await;
    let text = forward("one", "X-Mms-Delivery-Report: Yes\n").replace("hello", "STOP");
    exchange
        .client(PARTNER)
        .await
        .send(SENDER, &["<12345@mms.example.net>"], &text, "250")
        .await;
    let delivery = &deliveries(&exchange.server, 1).await[0];
    assert_contains(&delivery.sender, "447700900700");
    assert_eq!(delivery.parts[0].bytes, "STOP\r\n");
    exchange
        .sink
        .mail(&[
            "X-Mms-MM-Status-Code: Retrieved",
            "From: 12345@mms.example.net",
        ])
        .await;
    exchange.server.accept(&message_to(700)).await;
    assert_eq!(
        report(&exchange.server, 700).await.status,
        ReportStatus::Rejected
    );
}

#[tokio::test]
async fn only_the_peer_that_has_a_message_reports_on_it() {
    let exchange = Exchange::start(Setup::new(), "recipients_in_to = true").await;
    let server = &exchange.server;
    let id = server.accept(&campaign(701..704).read_report()).await;
    let sent = async |index| {
        exchange
            .sink
            .mail(&[&format!("\nTo: {}", address(index))])
            .await
    };
    let (first, second, third) = (sent(701).await, sent(702).await, sent(703).await);
    let (mut partner, mut other) = (exchange.client(PARTNER).await, exchange.client(OTHER).await);
    let (kind, expired) = ("delivery_report.REQ", "X-Mms-MM-Status-Code: Expired\n");

    send_report(&mut other, &first, 701, "wrong-peer", kind, expired).await;
    send_report(&mut partner, &first, 702, "wrong-recipient", kind, expired).await;
    answer(&mut other, &first, "Error-service-denied").await;
    for transaction_id in ["wrong-peer", "wrong-recipient"] {
        assert_eq!(
            exchange.status_of(transaction_id).await,
            "Error-message-not-found"
        );
    }
    answer(&mut partner, &first, "Ok").await;
    send_report(
        &mut partner,
        &first,
        701,
        "good",
        kind,
        "X-Mms-MM-Status-Code: retrieved\n",
    )
    .await;
    assert_eq!(exchange.status_of("good").await, "Ok");
    assert_eq!(report(server, 701).await.status, ReportStatus::Retrieved);
    send_report(
        &mut partner,
        &first,
        701,
        "read",
        "read_reply_report.REQ",
        "X-Mms-Read-Status: Read\n",
    )
    .await;
    let read = async || {
        server
            .network
            .callback
            .reports()
            .into_iter()
            .find(|report| report.stage != Stage::Reported)
    };
    let read = found("the VASP has a read report", read).await;
    assert_eq!(
        (read.recipient, read.status, read.message_id),
        (Number::nth(701), ReportStatus::Read, id.clone())
    );

    answer(
        &mut partner,
        &second,
        "Error-content-not-accepted\nX-Mms-Status-Text: no pictures",
    )
    .await;
    assert_contains(
        &xml(&report(server, 702).await),
        "Error-content-not-accepted: no pictures",
    );

    // A mail server between the two bounces it.
    let bounce = super::email::dsn(
        third.header("Message-ID"),
        &[(third.header("To"), "failed")],
    );
    partner
        .send("<>", &["<12345@mms.example.net>"], &bounce, "250")
        .await;
    assert_contains(&xml(&report(server, 703).await), "550 no such user");
    server.wait_for_count(&id, "undeliverable", 2).await;
}

#[tokio::test]
async fn a_res_ends_the_resending_and_a_report_reaches_the_handset() {
    let exchange = Exchange::start(Setup::new(), "resend_interval = '1s'").await;
    let request = text_to(&address(700), "hello").with(Header::DeliveryReport(true));
    let id = Phone(&exchange.server, 1).send(&request).await;
    let sent = exchange.sink.mail(&["forward.REQ"]).await;
    let tries = || {
        exchange
            .sink
            .with(&[sent.header("X-Mms-Transaction-ID")])
            .len()
    };
    until("the request is sent again", async || tries() > 1).await;
    let mut client = exchange.client(PARTNER).await;
    answer(&mut client, &sent, "Ok").await;
    send_marker(&exchange.server, seconds(0)).await;
    let answered_after = tries();
    send_marker(&exchange.server, seconds(4)).await;
    assert_eq!(tries(), answered_after);

    send_report(
        &mut client,
        &sent,
        700,
        "r",
        "delivery_report.REQ",
        "X-Mms-MM-Status-Code: Retrieved\n",
    )
    .await;
    let report = pushed(&exchange.server, 1, MessageType::DeliveryInd).await;
    assert_eq!(
        (report.message_id(), report.status()),
        (Some(&*id), Some(MmStatus::Retrieved))
    );
}

#[tokio::test]
async fn a_message_in_transit_keeps_its_trace_and_its_report_finds_the_way_back() {
    let exchange = Exchange::start(Setup::new(), "").await;
    let text = forward(
        "one",
        "Received: by first.example\nX-Mms-Delivery-Report: Yes\nX-Mms-Sender-Visibility: Hide\n",
    );
    exchange
        .client(PARTNER)
        .await
        .send(SENDER, &[&local(800)], &text, "250")
        .await;
    let sent = exchange
        .sink
        .mail(&["forward.REQ", "@other.example>"])
        .await;
    assert_contains(
        sent.header("Received"),
        "from peer.example ([127.0.0.2]) by mms.example.net",
    );
    assert_contains(&sent.text, "\r\nReceived: by first.example\r\n");
    assert_contains(&sent.commands, &format!("MAIL FROM:{SYSTEM}"));
    assert_eq!(sent.header("X-Mms-Sender-Visibility"), "Hide");

    let report = request("delivery_report.REQ", "r", sent.header("X-Mms-Message-ID"));
    let report = format!(
        "{report}From: {}\nX-Mms-MM-Status-Code: Expired\n",
        sent.header("To")
    );
    exchange
        .client(OTHER)
        .await
        .send(RELAY, &[SYSTEM], &report, "250")
        .await;
    exchange
        .sink
        .mail(&[
            "X-Mms-MM-Status-Code: Expired",
            "X-Mms-Message-ID: \"one\"",
            SENDER,
        ])
        .await;
}

#[tokio::test]
async fn a_report_that_only_the_first_carrier_wants_is_passed_back_too() {
    const NOT_FOR_SENDER: &str = "X-Mms-Forward-To-Originator-UA: No";
    let exchange = Exchange::start(Setup::new(), "").await;
    let text = forward("one", "X-Mms-Originator-R/S-Delivery-Report: Yes\n");
    let mut partner = exchange.client(PARTNER).await;
    partner.send(SENDER, &[&local(800)], &text, "250").await;
    let onward = ["forward.REQ", "@other.example>"];
    let sent = exchange.sink.mail(&onward).await;
    assert_eq!(sent.header("X-Mms-Delivery-Report"), "No");

    let report = request("delivery_report.REQ", "r", sent.header("X-Mms-Message-ID"));
    let report = format!(
        "{report}From: {}\nX-Mms-MM-Status-Code: Retrieved\n{NOT_FOR_SENDER}\n",
        sent.header("To")
    );
    let mut other = exchange.client(OTHER).await;
    other.send(RELAY, &[SYSTEM], &report, "250").await;
    let back = ["X-Mms-MM-Status-Code: Retrieved", NOT_FOR_SENDER, SENDER];
    exchange.sink.mail(&back).await;
}
