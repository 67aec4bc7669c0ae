//! Handsets send to each other.

use futures_util::future::join_all;
use mmsc_loadtest::Number;
use mmsc_proto::{MessageClass, Priority, ReadStatus, unix_seconds};
use mmsc_wire::mm1::{self, Header, MessageType, MmStatus, Pdu, ResponseStatus::*, Time, Version};

use crate::{
    harness::{Setup, http, until},
    phone::*,
    support::*,
};

#[tokio::test]
async fn a_group_message_shows_to_and_cc_and_is_reported_to_its_sender() {
    let mut server = start(Setup::new()).await;
    let message = request(MessageType::SendReq)
        .with_all([
            Header::From(Some(address(999))),
            Header::To(address(2)),
            Header::Cc("07700 900003/TYPE=PLMN".into()),
            Header::Bcc(address(4)),
            Header::Subject("Été".into()),
            Header::Priority(Priority::High),
            Header::DeliveryReport(true),
            Header::ReadReport(true),
        ])
        .with_parts(vec![part("image/gif", "GIF89a"), part("text/plain", "Hi")]);
    let id = Phone(&server, 1).send(&message).await;
    server.kill_and_restart().await;

    for index in [2, 3, 4] {
        let got = Phone(&server, index).take(0).await;
        assert_eq!(got.from(), Some(&*address(1)));
        assert!(
            got.to().eq([address(2)]) && got.cc().eq([address(3)]),
            "{got:?}"
        );
        assert_eq!(got.bcc().count(), 0);
        assert_eq!((got.subject(), text_of(&got)), (Some("Été"), "Hi"));
        assert_eq!(got.class(), Some(MessageClass::Personal));
        assert_eq!(got.priority(), Some(Priority::High));
    }
    let handsets = &server.network.handsets;
    let reported = || handsets.pushes(Number::nth(1), MessageType::DeliveryInd);
    let is_reported = |index| {
        reported()
            .iter()
            .any(|report| report.to().eq([address(index)]))
    };
    until("all are reported", async || {
        [2, 3, 4].into_iter().all(is_reported)
    })
    .await;
    for report in reported() {
        assert_eq!(
            (report.message_id(), report.status()),
            (Some(&*id), Some(MmStatus::Retrieved))
        );
    }

    let token = Phone(&server, 3).notified(0).await.transaction_id;
    let read = mm1::read_report(&token, &address(1), None, ReadStatus::Read, unix_seconds());
    Phone(&server, 3).tell(&read).await;
    let report = pushed(&server, 1, MessageType::ReadOrigInd).await;
    assert_eq!(
        (report.message_id(), report.from()),
        (Some(&*id), Some(&*address(3)))
    );
    assert_eq!(report.read_status(), Some(ReadStatus::Read));
}

#[tokio::test]
async fn a_message_waits_for_its_time_and_expires() {
    let server = start(Setup::new()).await;
    let later = Header::DeliveryTime(Time::Relative(3600));
    let waiting = Phone(&server, 1)
        .send(&text_to(&address(2), "Later").with(later.clone()))
        .await;
    let brief = text_in(Version::V1_0, &address(3), "Soon").with_all([
        Header::DeliveryTime(Time::Relative(1)),
        Header::Expiry(Time::Relative(3)),
        Header::DeliveryReport(true),
    ]);
    Phone(&server, 1).send(&brief).await;
    let report = pushed(&server, 1, MessageType::DeliveryInd).await;
    assert_eq!(
        (report.status(), report.version()),
        (Some(MmStatus::Expired), Some(Version::V1_0))
    );
    assert_eq!(server.count(&waiting, "scheduled").await, 1);
    assert!(Phone(&server, 2).notifications().is_empty());

    let too_brief =
        text_to(&address(2), "Never").with_all([later, Header::Expiry(Time::Relative(60))]);
    Phone(&server, 1)
        .is_refused(&too_brief, PermanentFailure, "expire")
        .await;
    let far = text_to(&address(2), "Never").with(Header::DeliveryTime(Time::Relative(u64::MAX)));
    Phone(&server, 1)
        .is_refused(&far, PermanentFailure, "max_deferral")
        .await;
}

#[tokio::test]
async fn each_failure_has_a_status_that_the_handset_knows() {
    let setup = Setup::new()
        .set("handsets.max_content_size", "'1 KiB'")
        .set("handsets.max_recipients", 2)
        .set("handsets.sender_hiding", false)
        .set("limits.request_size", "'6 MiB'");
    let server = start(setup).await;
    api_ok(
        &server,
        "PUT",
        "/subscribers",
        format!("msisdn,barred\n{},true\n", Number::nth(9)),
    )
    .await;
    let (phone, to) = (Phone(&server, 1), address(2));
    let crowd = [3, 4].map(|index| Header::Cc(address(index)));
    for (version, statuses) in [
        (Version::V1_0, [0x87, 0x81, 0x84, 0x84, 0x82, 0x82]),
        (Version::V1_1, [0xe5, 0xe0, 0xe3, 0xe3, 0xe1, 0xe1]),
        (Version::V1_3, [0xe5, 0xe0, 0xe3, 0xe3, 0xea, 0xe1]),
    ] {
        let plain = || text_in(version, &to, "Hi");
        let cases = [
            (
                1,
                text_in(version, &to, &"x".repeat(1025)),
                "max_content_size",
            ),
            (1, plain().with_all(crowd.clone()), "max_recipients"),
            (
                1,
                text_in(version, "+33612345678/TYPE=PLMN", "Hi"),
                "no route",
            ),
            (1, text_in(version, "54321", "Hi"), "no service"),
            (
                1,
                plain().with(Header::SenderVisible(false)),
                "does not hide",
            ),
            (9, plain(), "barred"),
        ];
        for ((sender, request, cause), status) in cases.into_iter().zip(statuses) {
            let answer = Phone(&server, sender).ask(&request).await;
            assert_eq!(answer.version(), Some(version));
            assert_eq!(
                answer.response_status().unwrap().to_byte(),
                status,
                "{answer:?}"
            );
            assert_contains(answer.response_text().unwrap(), cause);
        }
    }
    let wordy = text_to(&to, "Hi").with(Header::Subject("x".repeat(20_000)));
    phone
        .is_refused(&wordy, PermanentContentNotAccepted, "header_size")
        .await;
    let huge = text_to(&to, &"x".repeat(7 << 20));
    phone
        .is_refused(&huge, PermanentContentNotAccepted, "request_size")
        .await;

    let claiming = text_to(&to, "Hi")
        .with(Header::From(Some(address(1))))
        .encode();
    let unnamed = http::post(server.mm1, "/mms", &[], &claiming).await;
    assert_status(
        &mm1::decode(unnamed.body).unwrap(),
        PermanentServiceDenied,
        "who you are",
    );
    assert_eq!(
        server.metric("mmsc_mm1_messages_accepted_total", &[]).await,
        0.0
    );
    let labels = [r#"request="SendReq""#, r#"status="PermanentServiceDenied""#];
    assert_eq!(server.metric("mmsc_mm1_refusals_total", &labels).await, 4.0);

    // Only a handset that can be told so has its message sent to some.
    let mixed = |version| text_in(version, &to, "Some").with(Header::To("54321".into()));
    phone
        .is_refused(&mixed(Version::V1_1), PermanentAddressUnresolved, "54321")
        .await;
    let answer = phone.ask(&mixed(Version::V1_2)).await;
    assert_status(&answer, TransientPartialSuccess, "54321");
    server
        .wait_for_count(answer.message_id().unwrap(), "notified", 1)
        .await;
}

#[tokio::test]
async fn a_broken_request_is_answered_as_corrupt() {
    let server = start(Setup::new()).await;
    let phone = Phone(&server, 1);
    let whole = text_to(&address(2), "Hello")
        .with(Header::Subject("Hi".into()))
        .encode();
    for end in 0..whole.len() {
        let answer = phone.post(&whole[..end]).await;
        assert_eq!(answer.message_type, MessageType::SendConf);
        let status = PermanentFormatCorrupt.known_in(answer.version().unwrap());
        assert_eq!(answer.response_status(), Some(status), "{end}");
    }
    let boastful =
        b"\x8c\x80\x98T\0\x8d\x92\x971\0\x84\xa3\x8f\xff\xff\xff\x7f\x01\x8f\xff\xff\xff\x7f\x83";
    assert_status(
        &phone.post(boastful).await,
        PermanentFormatCorrupt,
        "cut short",
    );
    for (header, cause) in [
        (&b"\x82\x85"[..], "recipient"),
        (b"\x94\x85", "Visibility"),
        (b"\x87\x02\x85\x81", "Delivery-Time"),
    ] {
        let head = b"\x8c\x80\x98T\0\x8d\x92\x9712345\0";
        let answer = phone.post(&[head, header, b"\x84\x83Hi"].concat()).await;
        assert_status(&answer, PermanentFormatCorrupt, cause);
    }
    let crowded = text_to(&address(2), "").with_parts(vec![part("text/plain", "a"); 2000]);
    phone
        .is_refused(&crowded, PermanentContentNotAccepted, "parts")
        .await;
    assert_status(&phone.post(b"hello").await, FormatCorrupt, "cannot be read");
    assert_status(
        &phone.post(b"\x8c\xf0").await,
        UnsupportedMessage,
        "not known",
    );
    assert_status(
        &phone.post(b"\x8c\x80\x98T\0\x8d\xa0").await,
        UnsupportedMessage,
        "MMS 2.0",
    );
    phone
        .is_refused(
            &request(MessageType::RetrieveConf),
            UnsupportedMessage,
            "does not send",
        )
        .await;
    assert_eq!(
        server.metric("mmsc_mm1_messages_accepted_total", &[]).await,
        0.0
    );
    assert_status(&phone.post(&whole).await, Ok, "");
}

#[tokio::test]
async fn a_resend_is_one_message_and_a_second_message_is_another() {
    let server = start(Setup::new()).await;
    let (phone, now) = (Phone(&server, 1), unix_seconds());
    let dated = |request: Pdu, date| request.with(Header::Date(date));
    let yes = text_to(&address(2), "Yes");
    let first = dated(yes.clone(), now);
    let ids = join_all([(); 4].map(|()| phone.send(&first))).await;
    assert!(ids.iter().all(|id| *id == ids[0]));
    assert_eq!(phone.send(&dated(yes, now + 180)).await, ids[0]);
    assert_ne!(Phone(&server, 3).send(&first).await, ids[0]);

    // The pause of a time-out, and then a new transaction ID.
    send_marker(&server, seconds(6)).await;
    assert_eq!(
        phone.send(&dated(text_to(&address(2), "Yes"), now)).await,
        ids[0]
    );
    assert_ne!(
        phone
            .send(&dated(text_to(&address(2), "Yes"), now + 1))
            .await,
        ids[0]
    );
    assert_ne!(phone.send(&text_to(&address(2), "Yes")).await, ids[0]);
    assert_eq!(
        server.metric("mmsc_mm1_messages_accepted_total", &[]).await,
        4.0
    );
}

#[tokio::test]
async fn the_rate_holds_in_a_race_and_a_repeat_does_not_count() {
    let setup = Setup::new()
        .set("handsets.rate", 3)
        .set("handsets.rate_period", "'3650d'");
    let server = start(setup).await;
    let phone = Phone(&server, 1);
    let first = text_to(&address(2), "First");
    let id = phone.send(&first).await;
    assert_eq!(phone.send(&first).await, id);
    let others = [(); 8].map(|()| text_to(&address(2), "More"));
    let answers = join_all(others.iter().map(|request| phone.ask(request))).await;
    let (sent, refused): (Vec<_>, Vec<_>) = answers
        .iter()
        .partition(|answer| answer.message_id().is_some());
    assert_eq!(sent.len(), 2);
    for answer in refused {
        assert_status(answer, TransientFailure, "handsets.rate");
    }
    assert_eq!(phone.send(&first).await, id);
    Phone(&server, 3).send(&first).await;
}

#[tokio::test]
async fn a_hidden_sender_shows_nowhere() {
    let server = start(Setup::new().set("mmbox.store_incoming", true)).await;
    let (hidden, recipient) = (Phone(&server, 417), Phone(&server, 2));
    let message = text_to(&address(2), "Guess").with_all([
        Header::Cc(address(417)),
        Header::Cc("12345".into()),
        Header::SenderVisible(false),
        Header::DeliveryReport(true),
    ]);
    let number = Number::nth(417).to_string();
    let headers = [
        ("X-MSISDN", &*number),
        ("User-Agent", &*format!("Phone of {number}")),
    ];
    http::post(server.mm1, "/mms", &headers, &message.encode()).await;

    let notification = recipient.notified(0).await;
    let forward = about(MessageType::ForwardReq, &notification.url).with(Header::To(address(3)));
    let view = request(MessageType::MboxViewReq);
    let (fetched, viewed) = (
        recipient.get(&notification.url).await,
        recipient.ask(&view).await,
    );
    recipient
        .send(&forward.with(Header::To("12345".into())))
        .await;
    let forwarded = Phone(&server, 3).take(0).await;
    assert_eq!((notification.pdu.from(), fetched.from()), (None, None));
    assert_eq!(
        (viewed.message_count(), text_of(&forwarded)),
        (Some(1), "Guess")
    );

    let mut seen = vec![notification.bytes];
    seen.extend([fetched, viewed, forwarded].map(|pdu| pdu.encode().into()));
    seen.extend(
        deliveries(&server, 2)
            .await
            .into_iter()
            .map(|delivery| delivery.request.body),
    );
    for bytes in seen {
        let text = String::from_utf8_lossy(&bytes);
        assert!(!text.contains("7700900417"), "{text}");
    }
    // It still has its reports.
    assert!(
        pushed(&server, 417, MessageType::DeliveryInd)
            .await
            .status()
            .is_some()
    );
    assert_eq!(hidden.take(0).await.from(), None);
}

#[tokio::test]
async fn notifications_have_the_hints_that_are_configured() {
    let setup = Setup::new()
        .set("handsets.element_descriptor", true)
        .set("handsets.manual_retrieval_above", "'1 KiB'")
        .set("handsets.manual_retrieval_text", "'Large'");
    let server = start(setup).await;
    server
        .accept(&message_to(1).parts([picture(1, 2000)]))
        .await;
    Phone(&server, 1).send(&text_to(&address(2), "Small")).await;
    let large = Phone(&server, 1).notified(0).await.pdu.headers;
    let small = Phone(&server, 2).notified(0).await.pdu.headers;
    let describes = |header: &Header| matches!(header, Header::ElementDescriptor { media_type: Some(name), .. } if name == "image/jpeg");
    assert!(large.iter().any(describes), "{large:?}");
    assert!(large.contains(&Header::ManualRetrievalText("Large".into())));
    assert!(large.contains(&Header::ManualRetrieval) && !small.contains(&Header::ManualRetrieval));
}
