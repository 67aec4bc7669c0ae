//! MM7 and HTTP, at each limit and one past it.

use mmsc_loadtest::{Part, Submit};

use super::padded;
use crate::{
    harness::{
        Setup,
        http::{self, Connection},
    },
    support::*,
};

#[tokio::test]
async fn values_conditions_references_and_lists() {
    let server = Setup::new().set("limits.lists", 2).start().await;
    let mut lists = Vec::new();
    for name in ["a", "b", "c"] {
        lists.push(put_list(&server, name, numbers(1..2)).await);
    }
    let with = |xml: String| message_to(1).parts([Part::text("a", "Hi")]).extra_xml(&xml);
    let cases: [(&dyn Fn(usize) -> Submit, _, _, _); 4] = [
        (
            &|size| message_to(1).subject(&"x".repeat(size)),
            8192,
            2007,
            "at most 8192 bytes",
        ),
        (
            &|count| with("<DeliveryCondition>1</DeliveryCondition>".repeat(count)),
            64,
            4004,
            "limit of 64",
        ),
        (
            &|count| with("<Content href='cid:a'/>".repeat(count - 1)),
            256,
            4004,
            "limit of 256",
        ),
        (
            &|count| lists[..count].iter().fold(Submit::new(), Submit::to),
            2,
            2002,
            "limits.lists",
        ),
    ];
    for (request_of, limit, code, cause) in cases {
        post(&server, encoded(&request_of(limit)))
            .await
            .accepted()
            .expect(cause);
        assert_refused(
            &post(&server, encoded(&request_of(limit + 1))).await,
            code,
            cause,
        );
    }
}

#[tokio::test]
async fn a_head_has_100_headers_also_after_other_requests() {
    let server = Setup::new().start().await;
    // Host is the first.
    let head_of = |count: usize| http::head("GET /nothing", &vec![("A", "b"); count - 1]);
    for address in [server.mm7, server.mm1, server.admin] {
        let mut connection = Connection::open(address).await;
        connection.send(head_of(100)).await;
        assert_eq!(connection.answer().await.status, 404);
        connection.send(head_of(101)).await;
        let answer = connection.answer().await;
        assert_eq!(answer.status, 431);
        assert_contains(&http::text(&answer), "more than 100 headers");
        assert_eq!(connection.closed().await, b"");
    }
}

#[tokio::test]
async fn a_large_header_size_holds_on_every_listener() {
    let server = Setup::new()
        .set("limits.header_size", 500_000)
        .start()
        .await;
    let head = http::head("GET /nothing", &[("X-Padding", &"x".repeat(499_900))]);
    for address in [server.mm7, server.mm1, server.admin] {
        assert_eq!(http::exchange(address, &head).await.status, 404);
    }
}

#[tokio::test]
async fn chunk_extensions_and_trailers_are_under_their_limits() {
    let server = Setup::new().set("limits.header_size", 1000).start().await;
    let body = encoded(&message_to(1).earliest_delivery(seconds(3600)));
    let head = submit_head(&[("Transfer-Encoding", "chunked")]);
    let start = format!("{head}{:x}\r\n{body}\r\n0", body.len());
    let cases: [(&dyn Fn(usize) -> String, _); 2] = [
        (&|size| format!(";{}\r\n\r\n", "x".repeat(size)), 16_383),
        (
            &|size| "\r\n".to_owned() + &padded("A:", size, "b\r\n\r\n"),
            999,
        ),
    ];
    for (end_of, limit) in cases {
        let answer = http::exchange(server.mm7, start.clone() + &end_of(limit)).await;
        assert_eq!(answer.status, 200, "{}", http::text(&answer));
        let answer = http::exchange(server.mm7, start.clone() + &end_of(limit + 1)).await;
        assert_contains(&http::text(&answer), "body is broken");
    }
}
