//! Each limit: what just fits is served, and one more is refused with the limit's name.

mod embedded;

use std::time::{Duration, Instant};

use mmsc_loadtest::{Field, Number, Part, Stage, Submit, SubmitAnswer};
use tokio::task::JoinSet;

use crate::{
    harness::{
        Setup,
        http::{self, Connection},
        until,
    },
    support::*,
};

fn request_of(size_bytes: usize, index: usize) -> Submit {
    let request = message_to(index);
    let padding = " ".repeat(size_bytes - encoded(&request).len());
    request.extra_xml(&padding)
}

#[tokio::test]
async fn request_size() {
    let server = Setup::new().set("limits.request_size", 8000).start().await;
    server.accept(&request_of(8000, 1)).await;
    let over = request_of(8001, 2);
    assert_refused(&submit(&server, &over).await, 2004, "limits.request_size");

    // Neither answer waits for a body that never ends.
    let declared = submit_head(&[("Content-Length", "1000000000000")]);
    let chunked = submit_head(&[("Transfer-Encoding", "chunked")]) + "1f41\r\n" + &encoded(&over);
    for request in [declared, chunked] {
        let answer = http::exchange(server.mm7, request).await;
        assert_refused(&answer.into(), 2004, "limits.request_size");
    }
    let answer = reply(&server, "/mms", 1, &[0x8c; 8001]).await;
    assert_eq!(answer.status, 413);
    assert_contains(&http::text(&answer), "limits.request_size");
    assert_eq!(server.settle().await.reached(Stage::Notified), 1);
}

#[tokio::test]
async fn content_size_is_5_mebibytes() {
    let server = Setup::new().start().await;
    let picture = Part::new("image/jpeg", "picture.jpg", vec![7; 5 << 20]);
    server.accept(&message_to(1).parts([picture.clone()])).await;
    let over = message_to(2).parts([picture, Part::text("one.txt", "1")]);
    assert_refused(&submit(&server, &over).await, 2004, "limits.content_size");
    assert_eq!(server.settle().await.reached(Stage::Retrieved), 1);
}

#[tokio::test]
async fn recipients_are_100_000() {
    let server = Setup::new().start().await;
    server.network.smsc.stop().await.unwrap();
    let answer = post(&server, encoded(&campaign(0..100_001))).await;
    assert_refused(&answer, 2002, "limit of 100000");
    let answer = post(&server, encoded(&campaign(0..100_000))).await;
    let id = answer.accepted().unwrap();
    assert_eq!(server.count(&id, "total").await, 100_000);
}

#[tokio::test]
async fn shown_recipients() {
    let server = Setup::new().set("limits.shown_recipients", 2).start().await;
    let show = |request: Submit, index| request.display_only(Field::Cc, Number::nth(index));
    server.accept(&(10..12).fold(message_to(1), show)).await;
    let answer = submit(&server, &(10..13).fold(message_to(2), show)).await;
    assert_refused(&answer, 2002, "limits.shown_recipients");
}

#[tokio::test]
async fn parts_are_256_with_the_envelope() {
    let server = Setup::new().start().await;
    let texts = |count| -> Vec<_> {
        let text = |index: usize| Part::text(&format!("{index}.txt"), &index.to_string());
        (0..count).map(text).collect()
    };
    server.accept(&message_to(1).parts(texts(255))).await;
    let answer = submit(&server, &message_to(2).parts(texts(256))).await;
    assert_refused(&answer, 2004, "MIME parts than the limit of 256");
    assert_eq!(server.settle().await.reached(Stage::Retrieved), 1);
}

#[tokio::test]
async fn mime_depth_and_xml_depth() {
    let setup = Setup::new().set("limits.mime_depth", 3);
    let server = setup.set("limits.xml_depth", 10).start().await;
    expect(&server, 1..2);
    // The request's own multipart is the first level.
    let nested = |depth| {
        let wrap = |inner: Part, level| {
            let (kind, bytes) = (inner.media_type, str::from_utf8(&inner.bytes).unwrap());
            let body = format!("--l{level}\r\nContent-Type: {kind}\r\n\r\n{bytes}\r\n--l{level}--");
            Part::new(&format!("multipart/mixed; boundary=l{level}"), "all", body)
        };
        encoded(&message_to(1).parts([(1..depth).fold(Part::text("a", "deep"), wrap)]))
    };
    post(&server, nested(3)).await.accepted().unwrap();
    let answer = post(&server, nested(4)).await;
    assert_refused(&answer, 2004, "nested deeper than the limit of 3");

    // Envelope, Body and SubmitReq are the first three levels.
    let nested = |depth: usize| {
        message_to(2).extra_xml(&("<a>".repeat(depth - 3) + &"</a>".repeat(depth - 3)))
    };
    assert_refused(&submit(&server, &nested(11)).await, 4004, "limit of 10");
    server.accept(&nested(10)).await;
    assert_eq!(server.settle().await.reached(Stage::Retrieved), 2);
}

#[tokio::test]
async fn header_size() {
    let server = Setup::new().set("limits.header_size", 1000).start().await;
    let request_of = |size_bytes: usize| {
        let padded = |padding: &str| http::head("GET /nothing", &[("X-Padding", padding)]);
        padded(&"x".repeat(size_bytes - padded("").len()))
    };
    for address in [server.mm7, server.mm1, server.admin] {
        assert_eq!(http::exchange(address, request_of(1000)).await.status, 404);
        let answer = http::exchange(address, request_of(1001)).await;
        assert_eq!(answer.status, 431);
        assert_contains(&http::text(&answer), "limits.header_size");
    }

    let rest = "Content-Type: text/plain; x=\r\nContent-ID: <a>\r\nContent-Location: a\r\n\
                Content-Transfer-Encoding: binary\r\n\r\n";
    let part_head_of = |size_bytes: usize, index| {
        let media_type = format!("text/plain; x={}", "x".repeat(size_bytes - rest.len()));
        message_to(index).parts([Part::new(&media_type, "a", "Hello")])
    };
    server.accept(&part_head_of(1000, 1)).await;
    let answer = submit(&server, &part_head_of(1001, 2)).await;
    assert_refused(&answer, 2004, "part 2 are longer than the limit of 1000");
}

#[tokio::test]
async fn a_message_with_every_head_at_its_limit_is_delivered() {
    let server = Setup::new().start().await;
    let part = |index: usize| {
        let media_type = format!("text/plain; x={}", "x".repeat(16_000));
        Part::new(&media_type, &format!("{index}.txt"), index.to_string())
    };
    let parts: Vec<_> = (0..255).map(part).collect();
    let request = message_to(1).subject(&"x".repeat(8192)).parts(parts);
    server.accept(&request.any_content()).await;
    assert_eq!(server.settle().await.reached(Stage::Retrieved), 1);
}

#[tokio::test]
async fn connections() {
    let server = Setup::new().set("limits.connections", 3).start().await;
    for address in [server.mm7, server.mm1] {
        let mut open = Vec::new();
        for _ in 0..3 {
            let mut connection = Connection::open(address).await;
            connection.send(http::head("GET /", &[])).await;
            assert_eq!(connection.answer().await.status, 404);
            open.push(connection);
        }
        let refusal = Connection::open(address).await.closed().await;
        let refusal = String::from_utf8(refusal).unwrap();
        assert!(refusal.starts_with("HTTP/1.1 503"), "{refusal}");
        assert_contains(&refusal, "limits.connections");
    }
    wait_for_metric(&server, "mmsc_connections", &[], 0).await;
    server.accept(&message_to(1)).await;
    server.settle().await;
}

#[tokio::test]
async fn idle_time() {
    let server = Setup::new().set("limits.idle_time", "'2s'").start().await;
    let mut open = Vec::new();
    for address in [server.mm7, server.mm1, server.admin] {
        for start in ["", "POST /mm7 HTTP/1.1\r\nHo", &http::head("GET /", &[])] {
            let mut connection = Connection::open(address).await;
            connection.send(start).await;
            open.push(connection);
        }
    }
    for connection in open {
        connection.closed().await;
    }
}

#[tokio::test]
async fn read_time() {
    let server = Setup::new().set("limits.read_time", "'1s'").start().await;
    let length = [("Content-Length", "5000")];
    let (mm7, mm1) = tokio::join!(
        http::exchange(server.mm7, submit_head(&length) + "--mm7"),
        http::exchange(server.mm1, http::head("POST /mms", &length)),
    );
    assert_refused(&mm7.into(), 4006, "limits.read_time");
    assert_eq!(mm1.status, 408);
    assert_contains(&http::text(&mm1), "limits.read_time");
}

#[tokio::test]
async fn bytes_in_flight() {
    let setup = Setup::new().set("limits.request_size", 8000);
    let server = setup.set("limits.bytes_in_flight", 12_000).start().await;
    let mut slow = Connection::open(server.mm7).await;
    let head = submit_head(&[("Expect", "100-continue"), ("Content-Length", "8000")]);
    slow.send(head).await;
    assert_eq!(slow.answer().await.status, 100);

    server.accept(&request_of(4000, 1)).await;
    let over = request_of(4001, 2);
    let answer = submit(&server, &over).await;
    assert_refused(&answer, 4006, "limits.bytes_in_flight");

    expect(&server, 3..4);
    slow.send(encoded(&request_of(8000, 3))).await;
    SubmitAnswer::from(slow.answer().await).accepted().unwrap();
    server.accept(&over).await;
    assert_eq!(server.settle().await.reached(Stage::Retrieved), 3);
}

#[tokio::test]
async fn refusal_rate() {
    let setup = Setup::new().set("limits.request_size", 8000);
    let setup = setup.set("limits.bytes_in_flight", 8000);
    let server = setup.set("limits.refusal_rate", 1).start().await;
    let mut slow = Connection::open(server.mm7).await;
    let head = submit_head(&[("Expect", "100-continue"), ("Content-Length", "8000")]);
    slow.send(head).await;
    assert_eq!(slow.answer().await.status, 100);

    // Each request but the first two waits for a turn, and a second has one for each thread.
    let threads = std::thread::available_parallelism().unwrap().get();
    let (mut eager, started) = (Connection::open(server.mm7).await, Instant::now());
    for _ in 0..threads + 2 {
        let head = submit_head(&[("Content-Length", "5")]);
        eager.send(head + "<a/>\n").await;
        let answer = eager.answer().await.into();
        assert_refused(&answer, 4006, "limits.bytes_in_flight");
    }
    assert!(started.elapsed() >= Duration::from_millis(990));
}

#[tokio::test]
async fn unrouted_events() {
    refuses_overload_at("limits.unrouted_events").await;
}

#[tokio::test]
async fn messages_in_flight() {
    refuses_overload_at("limits.messages_in_flight").await;
}

async fn refuses_overload_at(limit: &'static str) {
    let server = Setup::new().set(limit, 1).start().await;
    // One at a time is within the limit.
    server.accept(&message_to(0)).await;
    let mut indices = 1..;
    until("a request is refused for overload", async || {
        let mut requests = JoinSet::new();
        for index in indices.by_ref().take(16) {
            let vasp = server.vasp.clone();
            requests.spawn(async move { vasp.submit(&message_to(index)).await.unwrap() });
        }
        let mut answers = requests.join_all().await;
        answers.retain(|answer| !answer.is_accepted());
        for answer in &answers {
            assert_refused(answer, 4006, limit);
        }
        !answers.is_empty()
    })
    .await;
    let totals = server.settle().await;
    let acknowledged = totals.reached(Stage::Acknowledged);
    assert_eq!(totals.reached(Stage::Notified), acknowledged);
}

#[tokio::test]
async fn max_deferral() {
    let setup = Setup::new().set("delivery.max_deferral", "'1h'");
    let server = setup.start().await;
    let deferred = |delay| message_to(1).earliest_delivery(seconds(delay));
    let answer = submit(&server, &deferred(3601)).await;
    assert_refused(&answer, 2007, "delivery.max_deferral");
    server.accept(&deferred(3600)).await;
}
