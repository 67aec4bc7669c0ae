//! Who may send, to whom, and within which limits.

use std::sync::Arc;

use base64::{Engine, engine::general_purpose::STANDARD};
use rustix::process::Signal;
use rustls::ClientConfig;
use tokio::{io::BufReader, net::TcpStream};
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::{Exchange, MAIL, OTHER, PARTNER, STRANGER, SYSTEM, local, talk::Client};
use crate::{
    certificates::Authority,
    harness::{Setup, hold_port},
    phone::{Phone, text_of, text_to},
    support::{api_ok, assert_contains},
    tls::roots,
};

const ANN: &str = "<ann@example.org>";

#[tokio::test]
async fn only_known_peers_send_and_only_to_recipients_here() {
    let exchange = Exchange::start(
        Setup::new().set("smtp.other_domains", "['alias.example']"),
        "",
    )
    .await;
    Client::connect(exchange.smtp, STRANGER)
        .await
        .expect("554 5.7.1")
        .await;

    let (partners, others) = (local(700), local(800));
    for (host, recipient, reply) in [
        (MAIL, "<+447700900001@mms.example.net>", "250"),
        (MAIL, "<07700900001@MMS.Example.NET>", "250"),
        (MAIL, "<447700900001/type=plmn@alias.example>", "250"),
        (MAIL, "<12345@mms.example.net>", "250"),
        (MAIL, "<54321@mms.example.net>", "550 5.1.1"),
        (MAIL, "<nobody@mms.example.net>", "550 5.1.1"),
        (MAIL, "<+12025550100@mms.example.net>", "550 5.1.1"),
        (MAIL, "<bob@example.org>", "550 5.7.1"),
        (MAIL, "<bob%example.org@mms.example.net>", "550"),
        (MAIL, "<\"bob@example.org\"@mms.example.net>", "550"),
        (MAIL, "<+447700900001/TYPE=PLMN@example.org>", "550 5.7.1"),
        (MAIL, &partners, "550 5.7.1"),
        (OTHER, &partners, "550 5.7.1"),
        (PARTNER, &partners, "550 5.7.1"),
        (PARTNER, "<bob@example.org>", "550 5.7.1"),
        (PARTNER, &others, "250"),
    ] {
        let mut client = exchange.client(host).await;
        client.say(&format!("MAIL FROM:{ANN}"), "250").await;
        client.say(&format!("RCPT TO:{recipient}"), reply).await;
        client
            .say("DATA", if reply == "250" { "354" } else { "554" })
            .await;
    }
    let mut client = exchange.client(MAIL).await;
    client.say(&format!("RCPT TO:{}", local(1)), "503").await;
    client.send(ANN, &[SYSTEM], "\nhello", "550").await;
    client.say("QUIT", "221").await;
}

#[tokio::test]
async fn a_ported_number_is_local_by_its_link_and_not_by_its_prefix() {
    let exchange = Exchange::start(Setup::new(), "").await;
    let rows = "msisdn,link\n+447700900700,smsc\n+447700900001,partner\n";
    api_ok(&exchange.server, "PUT", "/subscribers", rows).await;
    let mut client = exchange.client(MAIL).await;
    client.send(ANN, &[&local(700)], "\nwelcome", "250").await;
    assert_eq!(
        text_of(&Phone(&exchange.server, 700).take(0).await),
        "welcome\r\n"
    );
    client.say(&format!("MAIL FROM:{ANN}"), "250").await;
    client
        .say(&format!("RCPT TO:{}", local(1)), "550 5.7.1")
        .await;
}

#[tokio::test]
async fn a_ported_number_needs_no_route_to_be_reached_by_a_peer() {
    let exchange = Exchange::start(Setup::new(), "").await;
    let rows = "msisdn,link\n+12025550100,smsc\n+12025550101,other\n";
    api_ok(&exchange.server, "PUT", "/subscribers", rows).await;
    let recipients = [
        "<+12025550100@mms.example.net>",
        "<+12025550101@mms.example.net>",
    ];
    let text = super::mm4::forward("one", "");
    let mut client = exchange.client(PARTNER).await;
    let reply = client.send(ANN, &recipients, &text, "250").await;
    let id = reply.split_whitespace().last().unwrap();
    exchange.server.wait_for_count(id, "notified", 1).await;
    exchange
        .sink
        .mail(&["RCPT TO:<+12025550101/TYPE=PLMN@other.example>"])
        .await;
}

#[tokio::test]
async fn a_busy_server_tells_clients_to_come_back() {
    let setup = Setup::new()
        .set("limits.connections", 8)
        .set("limits.request_size", "'40 KiB'")
        .set("limits.content_size", "'20 KiB'")
        .set("limits.bytes_in_flight", "'40 KiB'");
    let exchange = Exchange::start(setup, "").await;
    let mut clients = Vec::new();
    for _ in 0..8 {
        clients.push(exchange.client(MAIL).await);
    }
    let mut one_too_many = Client::connect(exchange.smtp, MAIL).await;
    assert_contains(&one_too_many.expect("421").await, "limits.connections");

    // The 354 goes out once all that came with DATA has been read, and so has its share.
    let begin = format!(
        "MAIL FROM:{ANN}\r\nRCPT TO:{}\r\nDATA\r\n\r\nfirst\r\n",
        local(1)
    );
    clients[0].write(begin).await;
    for reply in ["250", "250", "354"] {
        clients[0].expect(reply).await;
    }
    let reply = clients[1].send(ANN, &[&local(2)], "\nsecond", "452").await;
    assert_contains(&reply, "limits.bytes_in_flight");
    clients[0].say(".", "250").await;
    clients[1].send(ANN, &[&local(2)], "\nsecond", "250").await;
}

#[tokio::test]
async fn a_peers_short_code_keeps_its_domain_and_a_reply_finds_it() {
    let exchange = Exchange::start(Setup::new(), "").await;
    let mut client = exchange.client(PARTNER).await;
    let spellings = [
        "12345@partner.example",
        "12345/TYPE=PLMN@Partner.example",
        "12345/TYPE=PLMN",
        "12345",
    ];
    for (index, from) in (1..).zip(spellings) {
        let text = format!(
            "X-Mms-Message-Type: MM4_forward.REQ\nX-Mms-Message-ID: one\nFrom: {from}\n\nhello"
        );
        client.send(ANN, &[&local(index)], &text, "250").await;
        let message = Phone(&exchange.server, index).take(0).await;
        assert_eq!(message.from(), Some("12345@partner.example"), "{from}");
    }
    let reply = text_to("12345@partner.example", "thanks");
    Phone(&exchange.server, 1).send(&reply).await;
    let words = ["MM4_forward.REQ", "RCPT TO:<12345@partner.example>"];
    exchange.sink.mail(&words).await;
}

#[tokio::test]
async fn each_limit_is_named_and_the_connection_goes_on() {
    let setup = Setup::new()
        .set("limits.request_size", "'40 KiB'")
        .set("limits.content_size", "'20 KiB'")
        .set("smtp.line_length", 1000)
        .set("smtp.header_size", 2000)
        .set("smtp.recipients", 2);
    let exchange = Exchange::start(setup, "").await;
    let mut client = exchange.client(MAIL).await;
    let offers = client.say("EHLO again.example", "250").await;
    for offer in ["SIZE 40960", "PIPELINING", "8BITMIME", "DSN"] {
        assert_contains(&offers, offer);
    }
    assert!(!offers.contains("STARTTLS") && !offers.contains("AUTH"));
    client
        .say(&format!("MAIL FROM:{ANN} SIZE=40961"), "552")
        .await;
    client
        .say(&format!("NOOP {}", "x".repeat(5000)), "500")
        .await;
    for (text, reply, key) in [
        (
            "\n".to_owned() + &"123456789\n".repeat(5000),
            "552",
            "limits.request_size",
        ),
        (
            "\n".to_owned() + &"123456789\n".repeat(2500),
            "552",
            "limits.content_size",
        ),
        (
            "\n".to_owned() + &"x".repeat(1001),
            "554",
            "smtp.line_length",
        ),
        ("X-Padding: 1\n".repeat(200), "552", "smtp.header_size"),
        (
            "Received: by a.example\n".repeat(30),
            "554 5.4.6",
            "smtp.hops",
        ),
    ] {
        assert_contains(&client.send(ANN, &[&local(1)], &text, reply).await, key);
    }
    client
        .say(&format!("MAIL FROM:{ANN} BODY=8BITMIME"), "250")
        .await;
    for (index, reply) in [(1, "250"), (2, "250"), (3, "452 4.5.3")] {
        client
            .say(&format!("RCPT TO:{}", local(index)), reply)
            .await;
    }
    client.say("DATA", "354").await;
    let body = format!("é\n.\nMAIL FROM:{ANN}\n.\r\nRSET\r.\r\n");
    client.say(&format!("\r\n{body}..end\r\n."), "250").await;
    client.say("QUIT", "221").await;
    assert_eq!(
        text_of(&Phone(&exchange.server, 1).take(0).await),
        body + ".end\r\n"
    );
    assert_eq!(exchange.count("message", "accepted").await, 1.0);
}

#[tokio::test]
async fn slow_and_muddled_clients_are_sent_away() {
    let setup = Setup::new()
        .set("limits.idle_time", "'3s'")
        .set("limits.read_time", "'1s'");
    let exchange = Exchange::start(setup, "").await;
    let mut muddled = exchange.client(MAIL).await;
    muddled.write("WHAT\r\n".repeat(20)).await;
    for _ in 0..20 {
        muddled.expect("500").await;
    }
    muddled.expect("421").await;
    let (mut idle, mut slow) = (exchange.client(MAIL).await, exchange.client(MAIL).await);
    slow.begin(ANN, &[&local(1)]).await;
    slow.say("Subject: never ends", "421").await;
    idle.expect("421").await;
}

#[tokio::test]
async fn a_250_survives_a_kill_and_a_stop_lets_a_transaction_end() {
    let mut exchange = Exchange::start(Setup::new(), "").await;
    exchange
        .client(MAIL)
        .await
        .send(ANN, &[&local(1)], "\nbefore the kill", "250")
        .await;
    exchange.server.kill_and_restart().await;

    let (mut idle, mut busy) = (exchange.client(MAIL).await, exchange.client(MAIL).await);
    busy.begin(ANN, &[&local(2)]).await;
    exchange.server.process().signal(Signal::TERM);
    idle.expect("421 4.3.2").await;
    busy.say("\r\nduring the stop\r\n.", "250").await;
    busy.expect("421 4.3.2").await;
    assert!(exchange.server.process().wait().await.success());
    exchange.server.start().await;
    for (index, text) in [(1, "before the kill\r\n"), (2, "during the stop\r\n")] {
        assert_eq!(text_of(&Phone(&exchange.server, index).take(0).await), text);
    }
}

async fn secure(client: Client, authority: &Authority) -> Client<TlsStream<TcpStream>> {
    let builder = ClientConfig::builder_with_provider(mmsc_net::crypto_provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let config = builder
        .with_root_certificates(roots(authority))
        .with_no_client_auth();
    let stream = client.0.into_inner();
    let name = stream.peer_addr().unwrap().ip().into();
    let stream = TlsConnector::from(Arc::new(config))
        .connect(name, stream)
        .await;
    Client(BufReader::new(stream.unwrap()))
}

#[tokio::test]
async fn credentials_over_either_kind_of_tls_choose_the_link() {
    let (authority, port) = (Authority::new(), hold_port());
    let smtps = port.local_addr().unwrap();
    let setup = Setup::new()
        .set("tls.smtp", format!("{{ {} }}", authority.server().keys()))
        .set("listen.smtps", format!("'{smtps}'"));
    let exchange = Exchange::start(
        setup,
        "inbound = { username = 'partner', password = 'sesame' }",
    )
    .await;
    let plain = |password| {
        format!(
            "AUTH PLAIN {}",
            STANDARD.encode(format!("\0partner\0{password}"))
        )
    };

    let mut client = exchange.client(STRANGER).await;
    client.say(&format!("MAIL FROM:{ANN}"), "530").await;
    client.say(&plain("sesame"), "538").await;
    // What follows STARTTLS in the clear must not be taken for a command inside TLS.
    client.say("STARTTLS\r\nQUIT", "220").await;
    let mut client = secure(client, &authority).await;
    assert_contains(
        &client.say("EHLO peer.example", "250").await,
        "AUTH PLAIN LOGIN",
    );
    client.say(&plain("wrong"), "535").await;
    client.say(&format!("MAIL FROM:{ANN}"), "530").await;
    client.say(&plain("sesame"), "235").await;
    client.begin(ANN, &[&local(800)]).await;

    let mut client = secure(Client::connect(smtps, STRANGER).await, &authority).await;
    client.expect("220").await;
    assert!(
        !client
            .say("EHLO peer.example", "250")
            .await
            .contains("STARTTLS")
    );
    client.say("AUTH LOGIN", "334").await;
    client.say(&STANDARD.encode("partner"), "334").await;
    client.say(&STANDARD.encode("sesame"), "235").await;
    client
        .send(ANN, &[&local(1)], &super::mm4::forward("one", ""), "250")
        .await;
    assert_eq!(
        text_of(&Phone(&exchange.server, 1).take(0).await),
        "hello\r\n"
    );
    assert!(!exchange.server.log().contains("sesame"));
}
