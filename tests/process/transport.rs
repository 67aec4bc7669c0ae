//! The ways in which VASPs' HTTP and MIME differ.

use mmsc_loadtest::{HttpAnswer, Number, Stage, SubmitAnswer};

use crate::{
    harness::{
        Setup,
        http::{self, Connection},
    },
    support::*,
};

#[track_caller]
fn assert_accepted(answer: HttpAnswer) {
    SubmitAnswer::from(answer).accepted().unwrap();
}

#[tokio::test]
async fn a_chunked_body_is_read_wherever_it_is_cut() {
    let server = Setup::new().start().await;
    expect(&server, 1..2);
    let mut connection = Connection::open(server.mm7).await;
    let head = submit_head(&[("Transfer-Encoding", "chunked")]);
    connection.send(head).await;
    for chunk in encoded(&message_to(1)).as_bytes().chunks(7) {
        let size = format!("{:x}\r\n", chunk.len());
        let chunk = [size.as_bytes(), chunk, b"\r\n"].concat();
        connection.send(chunk).await;
    }
    connection.send("0\r\n\r\n").await;
    assert_accepted(connection.answer().await);
    assert_eq!(retrieved(&server, 1).await.parts.last().unwrap().1, "Hello");
}

#[tokio::test]
async fn a_client_that_expects_continue_is_told_to_go_on_or_refused_at_once() {
    let server = Setup::new().start().await;
    expect(&server, 1..2);
    let body = encoded(&message_to(1));
    let length = body.len().to_string();
    let waiting = [("Expect", "100-continue"), ("Content-Length", &length)];
    let mut connection = Connection::open(server.mm7).await;
    connection.send(submit_head(&waiting)).await;
    assert_eq!(connection.answer().await.status, 100);
    connection.send(&body).await;
    assert_accepted(connection.answer().await);

    let anonymous = http::head("POST /mm7", &waiting);
    assert_eq!(http::exchange(server.mm7, anonymous).await.status, 401);
    server.settle().await;
}

#[tokio::test]
async fn http_1_0_is_answered_and_closed() {
    let server = Setup::new().start().await;
    expect(&server, 1..2);
    let body = encoded(&message_to(1));
    let head = submit_head(&[("Content-Length", &body.len().to_string())]);
    let head = head.replace("HTTP/1.1\r\nHost: mms.example.net", "HTTP/1.0");
    let mut connection = Connection::open(server.mm7).await;
    connection.send(head + &body).await;
    assert_accepted(connection.answer().await);
    assert_eq!(connection.closed().await, b"");
    server.settle().await;
}

#[tokio::test]
async fn one_connection_carries_a_challenge_a_fault_and_any_soap_action() {
    let server = Setup::new().start().await;
    let mut connection = Connection::open(server.mm7).await;
    let body = encoded(&message_to(0).sender("999"));
    let length = body.len().to_string();
    let length = [("Content-Length", length.as_str())];
    for (head, status) in [
        (http::head("POST /mm7", &length), 401),
        (submit_head(&length), 500),
    ] {
        connection.send(head + &body).await;
        assert_eq!(connection.answer().await.status, status);
    }
    expect(&server, 0..4);
    let actions = ["", "\"\"", "\"SubmitReq\"", "http://example.com/mm7#cancel"];
    for (index, action) in actions.into_iter().enumerate() {
        let body = encoded(&message_to(index));
        let length = body.len().to_string();
        let head = submit_head(&[("SOAPAction", action), ("Content-Length", &length)]);
        connection.send(head + &body).await;
        assert_accepted(connection.answer().await);
    }
    assert_eq!(server.settle().await.reached(Stage::Retrieved), 4);
}

#[tokio::test]
async fn an_untidy_request_reaches_the_handset_intact() {
    let server = Setup::new().start().await;
    expect(&server, 1..2);
    let body = "a preamble\n--b  \nContent-Type: image/gif\nContent-ID: dot\n\
        Content-Transfer-Encoding: BASE64\n\nR0lG\nODlh\n\
        --b\ncontent-type: text/xml;\n charset=iso-8859-1\n\n\
        <s:Envelope xmlns:s='http://schemas.xmlsoap.org/soap/envelope/'>\
        <s:Header><TransactionID> 1 </TransactionID></s:Header><s:Body><submitReq>\
        <Subject><![CDATA[Caf\u{e9} & more]]></Subject><!-- late --><Novelty/>\
        <DeliveryReport>True</DeliveryReport><Content href='dot'/><ExpiryDate>3600</ExpiryDate>\
        <Recipients><To><Number> 07700 900001/TYPE=PLMN </Number></To></Recipients>\
        <SenderIdentification><SenderAddress>12345</SenderAddress></SenderIdentification>\
        <MM7Version>6.7.0</MM7Version></submitReq></s:Body></s:Envelope>\n--b--\n";
    let latin_1: Vec<u8> = body.chars().map(|character| character as u8).collect();
    let answer = server.vasp.post("Multipart/Related; BOUNDARY=b", latin_1);
    assert_accepted(answer.await.unwrap());
    let message = retrieved(&server, 1).await;
    assert_eq!(message.subject(), Some("Café & more"));
    assert_eq!(message.parts.last().unwrap().1, "GIF89a");
    assert_eq!(report(&server, 1).await.recipient, Number::nth(1));
}

#[tokio::test]
async fn other_paths_and_methods_are_told_where_to_go() {
    let server = Setup::new().start().await;
    for (address, path, status, hint) in [
        (server.mm7, "/mm7", 405, "POST /mm7"),
        (server.mm7, "/", 404, "POST /mm7"),
        (server.mm1, "/", 404, "/mms"),
        (server.admin, "/nothing", 404, "/metrics"),
    ] {
        let answer = http::get(address, path, &[]).await;
        assert_eq!(answer.status, status);
        assert_contains(&http::text(&answer), hint);
    }
}
