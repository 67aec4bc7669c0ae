//! Each answer to a submit, with its explanation.

use std::time::Duration;

use mmsc_loadtest::{Account, Field, Number, Stage, Submit, SubmitAnswer};

use crate::{
    harness::{Server, Setup, http},
    support::*,
};

/// A refused request must leave no trace.
async fn assert_nothing_was_sent(server: &Server) {
    send_marker(server, Duration::ZERO).await;
    assert_eq!(server.network.smsc.submits().len(), 1);
}

#[tokio::test]
async fn success_has_a_message_id_and_the_requests_transaction_id() {
    let server = Setup::new().start().await;
    let answer = submit(&server, &message_to(1).transaction_id("order-17")).await;
    let body = http::text(&answer.http);
    assert_eq!(answer.http.status, 200);
    assert_eq!(
        answer.http.headers["content-type"],
        "text/xml; charset=utf-8"
    );
    assert_eq!(answer.status_code, Some(1000));
    assert_eq!(element(&body, "StatusText"), "Success");
    assert_contains(&body, ">order-17</TransactionID>");
    assert_eq!(Some(report(&server, 1).await.message_id), answer.message_id);
}

#[tokio::test]
async fn partial_success_names_each_refused_address_and_delivers_to_the_rest() {
    let server = Setup::new().start().await;
    let refused = ["+12025550123", "not a number", "nobody@example.org"];
    let answer = submit(&server, &refused.iter().fold(message_to(1), Submit::to)).await;
    assert_eq!(answer.http.status, 200);
    assert_eq!(answer.status_code, Some(1100));
    let body = http::text(&answer.http);
    let details = element(&body, "Details");
    for address in refused {
        assert_contains(details, address);
    }
    assert_contains(details, "no route");
    assert!(!details.contains("900001"), "{details}");
    assert_eq!(server.settle().await.reached(Stage::Retrieved), 1);
    assert_eq!(server.count(&answer.message_id.unwrap(), "total").await, 1);
}

#[tokio::test]
async fn each_fault_in_a_request_has_its_code_and_its_cause() {
    let server = Setup::new().tables(&other_vasp_table("")).start().await;
    let good = || message_to(1).transaction_id("order-17");
    let nobody = || Submit::new().transaction_id("order-17");
    let with = |xml| encoded(&good().extra_xml(xml));
    let edit = |from, to| edited(&good(), from, to);
    let late = good().earliest_delivery(seconds(600)).expiry(seconds(60));
    let shown = nobody().display_only(Field::To, Number::nth(1));
    #[rustfmt::skip]
    let cases = [
        (encoded(&good().sender("777")), 2001, "Operation restricted", "SenderAddress \"777\""),
        (encoded(&nobody().to("+12025550123")), 2002, "Address Error", "no route to +12025550123"),
        (encoded(&shown), 2002, "Address Error", "displayOnly"),
        (edit("Encoding: binary", "Encoding: x-uuencode"), 2004, "Multimedia content refused", "MIME part 2"),
        (encoded(&good().parts([]).extra_xml("<Content href='cid:lost'/>")), 2004, "Multimedia content refused", "cid:lost"),
        (with("<Priority>Urgent</Priority>"), 2007, "Message format corrupt", "Priority is \"Urgent\""),
        (with("<ExpiryDate>2001-01-01T00:00:00Z</ExpiryDate>"), 2007, "Message format corrupt", "ExpiryDate passed"),
        (encoded(&late), 2007, "Message format corrupt", "not after EarliestDeliveryTime"),
        (edit("<VASPID>acme", "<VASPID>other"), 4001, "Improper identification", "VASPID is \"other\""),
        (edit(">6.8.0<", ">7.0.0<"), 4002, "Unsupported version", "7.0.0"),
        (edit("SubmitReq", "DeliverReq"), 4003, "Unsupported operation", "DeliverReq"),
        (with("<Subject>a</Priority>"), 4004, "Validation error", "line"),
    ];
    for (body, code, standard_text, cause) in cases {
        let answer = post(&server, body).await;
        assert_refused(&answer, code, cause);
        let body = http::text(&answer.http);
        assert_eq!(element(&body, "StatusText"), standard_text);
        assert_contains(&body, ">order-17</TransactionID>");
    }
    assert_nothing_was_sent(&server).await;
}

#[tokio::test]
async fn a_dtd_is_refused_and_content_is_never_fetched_from_a_url() {
    let server = Setup::new().start().await;
    let entity = message_to(1).extra_xml("<Subject>&offer;</Subject>");
    let dtd = "<!DOCTYPE Envelope [<!ENTITY offer 'text'>]><env:Envelope";
    let answer = post(&server, edited(&entity, "<env:Envelope", dtd)).await;
    assert_refused(&answer, 4004, "DTD");

    let gateway = &server.network.sendsms;
    let link = format!("<Content href=\"{}\"/>", gateway.url());
    let answer = submit(&server, &message_to(1).parts([]).extra_xml(&link)).await;
    assert_refused(&answer, 2004, "no attachment");
    assert_nothing_was_sent(&server).await;
    assert!(gateway.requests().is_empty());
}

#[tokio::test]
async fn a_missing_transaction_id_and_an_unknown_mandatory_header_have_their_own_faults() {
    let server = Setup::new().start().await;
    let security = "<Security env:mustUnderstand='1'/></env:Header>";
    for (from, to, code, cause) in [
        (
            "TransactionID",
            "Other",
            "env:Client.TransactionID",
            "TransactionID",
        ),
        ("</env:Header>", security, "env:MustUnderstand", "Security"),
    ] {
        let answer = post(&server, edited(&message_to(1), from, to)).await;
        let body = http::text(&answer.http);
        assert_eq!(answer.http.status, 500);
        assert_eq!(answer.status_code, None);
        assert_eq!(element(&body, "faultcode"), code);
        assert_contains(element(&body, "faultstring"), cause);
    }
    assert_nothing_was_sent(&server).await;
}

#[tokio::test]
async fn missing_or_wrong_credentials_get_a_challenge() {
    let server = Setup::new().tables("[[vasp]]\nid = 'mute'").start().await;
    let basic = |id: &str, password: &str| {
        let account = Account {
            id: id.into(),
            password: password.into(),
            ..Account::default()
        };
        Some(account.authorization())
    };
    for (authorization, cause) in [
        (None, "no Authorization"),
        (Some("Bearer secret".into()), "not HTTP Basic"),
        (basic("acme", "secre"), "wrong"),
        (basic("acme", ""), "wrong"),
        (basic("nobody", "secret"), "wrong"),
        (basic("mute", ""), "wrong"),
    ] {
        let mut headers = vec![("Content-Type", Submit::CONTENT_TYPE)];
        headers.extend(authorization.as_deref().map(|text| ("Authorization", text)));
        let body = encoded(&message_to(1));
        let answer = http::post(server.mm7, "/mm7", &headers, body.as_bytes()).await;
        assert_eq!(answer.status, 401);
        let challenge = answer.headers["www-authenticate"].to_str().unwrap();
        assert!(challenge.starts_with("Basic realm="), "{challenge}");
        let answer = SubmitAnswer::from(answer);
        assert_eq!(answer.status_code, Some(4001));
        assert_contains(&answer.details.unwrap(), cause);
    }
    assert_nothing_was_sent(&server).await;
}

#[tokio::test]
async fn without_a_sender_address_the_first_short_code_is_the_sender() {
    let codes = "short_codes = ['12345', '54321']";
    let server = Setup::new()
        .own_tables(move |network| {
            let tables = network.config_tables();
            tables.replace("short_codes = [\"12345\"]", codes)
        })
        .start()
        .await;
    expect(&server, 1..2);
    let sender = "<SenderAddress><ShortCode>12345</ShortCode></SenderAddress>";
    let answer = post(&server, edited(&message_to(1), sender, "")).await;
    answer.accepted().unwrap();
    server.accept(&message_to(2).sender("54321")).await;
    for (index, code) in [(1, "12345"), (2, "54321")] {
        assert_contains(retrieved(&server, index).await.from().unwrap(), code);
    }
}

#[tokio::test]
async fn a_senders_text_stays_text_in_the_answer() {
    let server = Setup::new().start().await;
    let markup = "</Details><MessageID>1</MessageID>&";
    let answer = submit(&server, &Submit::new().transaction_id(markup).to(markup)).await;
    assert_refused(&answer, 2002, "&lt;MessageID&gt;");
    assert_contains(&answer.details.unwrap(), markup);
}
