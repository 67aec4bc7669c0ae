//! MMAP and SMS, at each limit and one past it.

use mmsc_loadtest::{DeliverSm, HttpMock, MockAnswer, Number};
use mmsc_wire::mmap::ErrorCode::{
    BindRefused, InvalidValue, LimitExceeded, Malformed, MessageTooLong, NotAuthenticated,
    Throttled,
};
use tokio::task::JoinSet;

use super::padded;
use crate::{
    harness::{
        Setup,
        http::{self, Connection},
        until,
    },
    mmap::client::*,
    reload::{add_key, reload},
    support::{assert_contains, deliveries, edit_config, numbers, put_list, seconds, send_marker},
};

fn billed(billing: String) -> String {
    text(&to(1), "Hi").replace("<SubmitRequest>", &format!("<SubmitRequest>{billing}"))
}

fn with_costs(count: usize) -> String {
    let costs = "<CustomParameter name='a'/>".repeat(count);
    billed(format!(
        "<Billing><ContentCost><CustomCost>{costs}</CustomCost></ContentCost></Billing>"
    ))
}

fn with_callbacks(count: usize) -> String {
    let callbacks =
        "<Callback numberEncoding='ASCII'><Number>12345</Number></Callback>".repeat(count);
    text(
        &format!(
            "{}<ApplicationOptions>{callbacks}</ApplicationOptions>",
            to(1)
        ),
        "Hi",
    )
}

fn with_lists(count: usize) -> String {
    let list = |index| format!("<DistributionList id='l{index}'/>");
    let lists: String = (0..count).map(list).collect();
    let link = |index| format!("<DestinationList link='#l{index}'/>");
    let links: String = (0..count).map(link).collect();
    text(&(to(1) + &links), "Hi").replace("</SubmitRequest>", &(lists + "</SubmitRequest>"))
}

#[tokio::test]
async fn each_limit_of_a_request() {
    let setup = Setup::new()
        .set("limits.request_size", 30_000)
        .set("limits.recipients", 3)
        .set("limits.sms_segments", 3)
        .set("limits.xml_depth", 10)
        .vasp("mmap.allowed_hosts = ['127.0.0.1']");
    let (server, path) = (setup.start().await, return_path().await);
    let app = App::new(&server);
    let letters = |count: usize| "x".repeat(count);
    let context_bytes = app.operation("").len();
    let parameters =
        |xml: String| peer_bind(&path.url("/"), "").replace("<ticket>7</ticket>", &xml);
    #[rustfmt::skip]
    let cases: [(&dyn Fn(usize) -> String, _, _, _); 10] = [
        (&|size| padded(&text(&to(1), "Hi"), size - context_bytes, ""), 30_000, LimitExceeded, "limits.request_size"),
        (&|count| text(&(0..count).map(to).collect::<String>(), "Hi"), 3, LimitExceeded, "limit of 3"),
        (&|count| text(&to(1), &letters(count)), 3 * 153, MessageTooLong, "limits.sms_segments"),
        (&|size| billed(format!("<Billing identity='{}'/>", letters(size))), 2048, InvalidValue, "at most 2048 bytes"),
        (&with_costs, 16, LimitExceeded, "limit of 16"),
        (&with_callbacks, 16, LimitExceeded, "more than 16"),
        (&with_lists, 64, LimitExceeded, "limit of 64"),
        (&|size| client_bind("", &format!("<BilledService name='{}'/>", letters(size))), 1024, BindRefused, "1024 bytes"),
        (&|size| parameters(letters(size)), 16_384, LimitExceeded, "limit of 16384"),
        // Parameters is the fifth level.
        (&|depth| parameters("<a>".repeat(depth - 5) + &"</a>".repeat(depth - 5)), 10, Malformed, "limit of 10"),
    ];
    for (request_of, limit, code, cause) in cases {
        let answer = app.ask(&request_of(limit)).await;
        assert!(
            answer.status == 200 && !answer.xml.contains("<ErrorCode"),
            "{cause}: {answer:?}"
        );
        app.ask(&request_of(limit + 1))
            .await
            .assert_error(code, cause);
    }
}

#[tokio::test]
async fn envelope_window_and_pending_responses() {
    let setup = Setup::new()
        .set("authentication.envelope_window", 2000)
        .set("mmap.pending_responses", 2)
        .vasp("mmap.allowed_hosts = ['127.0.0.1']");
    let (server, path) = (setup.start().await, return_path().await);
    let app = App::new(&server);
    let request = app.operation(&text(&to(1), "Hi"));
    let after = |blank_bytes: usize| " ".repeat(blank_bytes) + &request;
    let room_before = |mark| 2000 - request.find(mark).unwrap();
    app.post(&[], after(room_before("<SubmitRequest")))
        .await
        .success();
    let answer = app.post(&[], after(room_before("</Password"))).await;
    answer.assert_error(NotAuthenticated, "near its start");

    let session = app.bind(&peer_bind(&path.url("/"), "")).await;
    path.stop().await.unwrap();
    for _ in 0..2 {
        assert_eq!(session.ask(&query("none")).await.status, 202);
    }
    let answer = session.ask(&query("none")).await;
    answer.assert_error(Throttled, "mmap.pending_responses");
}

#[tokio::test]
async fn the_segments_of_a_text_have_96_kibibytes_and_wait_for_a_time() {
    let server = Setup::new().start().await;
    let deliver = async |reference, number, text: &str| {
        let sms = DeliverSm::text(Number::nth(1), "12345", text);
        let sms = sms.header(&[0x00, 3, reference, 2, number]).in_payload();
        server.network.smsc.deliver(sms).await.unwrap()
    };
    // Each segment takes a few bytes beside its text.
    let half = "x".repeat(48 << 10);
    for (reference, second, status) in [(1, &half[64..], 0), (2, &half[..], 0x65)] {
        assert_eq!(deliver(reference, 1, &half).await, 0);
        assert_eq!(deliver(reference, 2, second).await, status);
    }
    deliveries(&server, 1).await;

    add_key(&server, "limits.sms_assembly_time = '1s'");
    reload(&server).await;
    deliver(3, 1, "Stale ").await;
    edit_config(&server, "time = '1s'", "time = '1h'");
    reload(&server).await;
    send_marker(&server, seconds(2)).await;
    deliver(3, 2, "news").await;
    deliver(3, 1, "Fresh ").await;
    let delivery = deliveries(&server, 2).await.remove(1);
    assert_contains(
        &String::from_utf8_lossy(&delivery.request.body),
        "Fresh news",
    );
}

#[tokio::test]
async fn a_vasp_has_16_submits_with_a_list_in_hand() {
    let judge = HttpMock::start(|_| MockAnswer::silence()).await.unwrap();
    let url = judge.url("/");
    let service = format!("{{ url = '{url}', timeout = '1h', on_failure = 'allow' }}");
    let setup = Setup::new().set("authorisation", service);
    let server = setup.set("mmap.fetch_time", "'50ms'").start().await;
    let list = put_list(&server, "all", numbers(1..2)).await;
    let to_list = text(&format!("<Destination>{list}</Destination>"), "Hi");
    let (app, mut in_hand) = (App::new(&server), JoinSet::new());
    for reference in 0..16 {
        let (app, request) = (app.numbered(reference), to_list.clone());
        in_hand.spawn(async move { app.ask(&request).await });
    }
    until("all await a decision", async || {
        judge.requests().len() == 16
    })
    .await;
    let answer = app.ask(&to_list).await;
    answer.assert_error(Throttled, "16 submits with a list or a URL");

    judge.answer_with(|_| MockAnswer::status(204));
    app.accept(&text(&to(2), "No list")).await;
    judge.stop().await.unwrap();
    for answer in in_hand.join_all().await {
        assert_eq!(answer.references().len(), 1, "{answer:?}");
    }
    assert_eq!(app.ask(&to_list).await.references().len(), 1);
}

#[tokio::test]
async fn the_next_request_of_a_batch_comes_within_twice_the_request_size() {
    let server = Setup::new()
        .set("limits.request_size", 20_000)
        .start()
        .await;
    let (app, request) = (App::new(&server), query("none"));
    let blank = " ".repeat(40_000 - request.len());
    let answer = app.batch(&[&*request, &blank, &request].concat()).await;
    assert_eq!(answer.all("ErrorResponse").len(), 2, "{answer:?}");
    assert!(!answer.xml.contains("limits.request_size"), "{answer:?}");

    let mut connection = Connection::open(server.mm7).await;
    let headers = [("Content-Length", "1000000"), ("Connection", "close")];
    let start = format!("<Batch>{}{}", app.context(), text(&to(1), "Hi"));
    connection
        .send(http::head("POST /mmap", &headers) + &start)
        .await;
    // What is read together with a request counts as a part of that one.
    let is_sent = async || !server.network.smsc.texts().is_empty();
    until("the first request is carried out", is_sent).await;
    connection.send(" ".repeat(40_002)).await;
    let answer = Document::read(connection).await;
    answer.assert_error(LimitExceeded, "twice limits.request_size");
}
