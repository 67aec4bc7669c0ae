//! MM1, at each limit and one past it.

use mmsc_loadtest::Number;
use mmsc_wire::mm1::{FlagAction, Header, MessageType, Pdu, ResponseStatus, StoreStatus};

use crate::{
    harness::{
        Setup,
        http::{self, Connection},
        until,
    },
    phone::{Phone, address, part, request, start, text_to},
    reload::{add_key, reload},
    support::{assert_contains, reply},
};

fn flags(count: usize) -> impl Iterator<Item = Header> {
    (0..count).map(|index| Header::Flag(FlagAction::Add, index.to_string()))
}

fn upload(size_bytes: usize) -> Pdu {
    request(MessageType::MboxUploadReq).with_parts(vec![part("text/plain", vec![b'x'; size_bytes])])
}

#[tokio::test]
async fn each_limit_of_a_request() {
    let setup = Setup::new()
        .set("handsets.max_content_size", 3000)
        .set("handsets.max_recipients", 3)
        .set("limits.request_size", 20_000)
        .set("limits.parts", 4)
        .set("mmbox.max_size", 2000);
    let server = start(setup).await;
    let (phone, to) = (Phone(&server, 1), address(2));
    let plain = || text_to(&to, "Hi");
    let copy = |index| Header::Cc(address(10 + index));
    let location = Header::ContentLocation("http://mms.example.net/none".into());
    #[rustfmt::skip]
    let cases: [(&dyn Fn(usize) -> Pdu, _, _); 7] = [
        (&|size| text_to(&to, &"x".repeat(size)), 3000, "handsets.max_content_size"),
        (&|count| plain().with_all((1..count).map(copy)), 3, "handsets.max_recipients"),
        (&|count| plain().with_parts(vec![part("application/smil", "<smil/>"); count]), 4, "limits.parts"),
        (&|count| upload(1).with_all(flags(count)), 16, "16 flags"),
        (&|size| upload(1).with(Header::Flag(FlagAction::Add, "x".repeat(size))), 64, "64 bytes"),
        (&|count| request(MessageType::MboxViewReq).with_all(flags(count)), 64, "64 filters"),
        (&|count| request(MessageType::MboxDeleteReq).with_all(vec![location.clone(); count]), 256, "256 messages"),
    ];
    for (request_of, limit, cause) in cases {
        let answer = phone.ask(&request_of(limit)).await;
        let is_carried_out = answer.response_status() == Some(ResponseStatus::Ok)
            || answer.store_status() == Some(StoreStatus::Success)
            || answer.content_location().is_some();
        assert!(is_carried_out, "{cause}: {answer:?}");
        assert_contains(
            &format!("{:?}", phone.ask(&request_of(limit + 1)).await),
            cause,
        );
    }

    // Whatever follows the last part is ignored.
    let mut bytes = plain().encode().to_vec();
    bytes.resize(20_000, 0);
    assert_eq!(
        phone.post(&bytes).await.response_status(),
        Some(ResponseStatus::Ok)
    );
    bytes.push(0);
    assert_contains(
        phone.post(&bytes).await.response_text().unwrap(),
        "limits.request_size",
    );

    let owner = Phone(&server, 3);
    for (size_bytes, status) in [
        (2000, StoreStatus::Success),
        (1, StoreStatus::PermanentBoxFull),
    ] {
        assert_eq!(
            owner.ask(&upload(size_bytes)).await.store_status(),
            Some(status)
        );
    }
}

#[tokio::test]
async fn the_first_kibibyte_is_free_when_bytes_in_flight_are_used_up() {
    let server = start(Setup::new()).await;
    let number = Number::nth(9).to_string();
    let headers = [
        ("X-MSISDN", number.as_str()),
        ("Expect", "100-continue"),
        ("Content-Length", "20000"),
    ];
    let mut slow = Connection::open(server.mm1).await;
    slow.send(http::head("POST /mms", &headers)).await;
    assert_eq!(slow.answer().await.status, 100);
    // It keeps the limits that it began with, so it can use up the new ones alone.
    add_key(
        &server,
        "limits.request_size = 8000\nlimits.bytes_in_flight = 8000",
    );
    reload(&server).await;
    slow.send([0; 10_000]).await;

    let mut bytes = text_to(&address(2), "Hi").encode().to_vec();
    bytes.resize(1025, 0);
    let is_refused = async || {
        let answer = reply(&server, "/mms", 1, &bytes).await;
        String::from_utf8_lossy(&answer.body).contains("limits.bytes_in_flight")
    };
    until("one byte more is refused", is_refused).await;
    let answer = Phone(&server, 1).post(&bytes[..1024]).await;
    assert_eq!(answer.response_status(), Some(ResponseStatus::Ok));
}
