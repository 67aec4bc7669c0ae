//! MM1, at each limit and one past it.

use mmsc_wire::mm1::{FlagAction, Header, MessageType, Pdu, ResponseStatus, StoreStatus};

use crate::{
    harness::Setup,
    phone::{Phone, address, part, request, start, text_to},
    support::assert_contains,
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
