//! What a GET of a notified URL gives, and to whom.

use std::time::Duration;

use mmsc_loadtest::{Behaviour, Number, Part, ReportStatus, picture_message};
use mmsc_proto::{ContentClass, MessageClass, Priority};
use mmsc_wire::mm1::{self, MmStatus, RetrieveStatus};
use tokio::net::TcpSocket;

use crate::{
    harness::{
        Setup,
        http::{self, Connection},
    },
    support::*,
};

const OK: Option<RetrieveStatus> = Some(RetrieveStatus::Ok);

#[tokio::test]
async fn the_parts_and_headers_are_those_submitted() {
    let server = Setup::new().start().await;
    let parts = picture_message().unwrap();
    let request = message_to(1)
        .parts(parts.clone())
        .subject("Été à <Nice> 🌞")
        .priority(Priority::High)
        .read_report()
        .extra_xml("<MessageClass>Advertisement</MessageClass>")
        .extra_xml("<TimeStamp>2020-01-02T03:04:05Z</TimeStamp>")
        .extra_xml("<DistributionIndicator>false</DistributionIndicator>")
        .extra_xml("<ApplicID>viewer</ApplicID><ReplyApplicID>shop</ReplyApplicID>")
        .extra_xml("<AuxApplicInfo>page 2</AuxApplicInfo>")
        .extra_xml("<ContentClass>image-basic</ContentClass><DRMContent>false</DRMContent>");
    server.accept(&request).await;
    let message = retrieved(&server, 1).await;

    assert_eq!(message.parts.len(), parts.len());
    for ((head, bytes), part) in message.parts.iter().zip(&parts) {
        assert_eq!(bytes, &part.bytes);
        assert!(part.media_type.starts_with(&head.media_type), "{head:?}");
        assert_eq!(head.location.as_ref(), Some(&part.name));
        assert_eq!(head.content_id.as_ref(), Some(&part.name));
    }
    assert_eq!(message.parts[1].0.parameter("charset"), Some("utf-8"));
    assert_eq!(message.content_parameter("start"), Some("<show.smil>"));
    assert_contains(message.from().unwrap(), "12345");
    assert_eq!(message.subject(), Some("Été à <Nice> 🌞"));
    assert_eq!(message.date(), Some(1_577_934_245));
    assert_eq!(message.priority(), Some(Priority::High));
    assert_eq!(message.class(), Some(MessageClass::Advertisement));
    assert_eq!(message.delivery_report(), Some(true));
    assert_eq!(message.read_report(), Some(true));
    assert_eq!(message.distribution_allowed(), Some(false));
    assert_eq!(message.application_id(), Some("viewer"));
    assert_eq!(message.reply_application_id(), Some("shop"));
    assert_eq!(message.auxiliary_application_info(), Some("page 2"));
    assert_eq!(message.content_class(), Some(ContentClass::ImageBasic));
    assert_eq!(message.drm_content(), Some(false));
}

#[tokio::test]
async fn missing_smil_is_generated_and_a_bad_subject_does_not_stop_the_message() {
    let server = Setup::new().start().await;
    expect(&server, 1..2);
    let parts = [
        Part::new("image/gif", "a.gif", "GIF89a"),
        Part::text("b.txt", "Hi"),
    ];
    let body = encoded(&message_to(1).parts(parts).subject("Sale ~"));
    let damage = |byte| if byte == b'~' { 0xff } else { byte };
    let body: Vec<u8> = body.bytes().map(damage).collect();
    post(&server, body).await.accepted().unwrap();

    let message = retrieved(&server, 1).await;
    assert!(message.subject().unwrap().starts_with("Sale "));
    let (head, smil) = &message.parts[0];
    assert_eq!(head.media_type, "application/smil");
    for name in ["a.gif", "b.txt"] {
        assert_contains(str::from_utf8(smil).unwrap(), name);
    }
}

#[tokio::test]
async fn a_url_may_have_the_transaction_id_appended_or_come_through_a_proxy() {
    let setup = Setup::new().set("mm1.public_url", "'http://mms.example.net/get'");
    let server = setup.start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    server.accept(&campaign(0..5)).await;
    for index in 0..5 {
        let notification = notification(&server, index).await;
        let (url, id) = (&notification.url, &notification.transaction_id);
        assert!(url.to_string().starts_with("http://mms.example.net/get/"));
        let targets = [
            format!("{}{id}", url.path()),
            format!("{}/{id}", url.path()),
            format!("{}?id={id}", url.path()),
            format!("{url}"),
            format!("{url}{id}"),
        ];
        let target = &targets[index];
        assert_eq!(fetch(&server, target, &[]).await.retrieve_status(), OK);
        let response = mm1::notify_response(id, MmStatus::Retrieved, None);
        assert_eq!(reply(&server, target, index, &response).await.status, 204);
        assert_eq!(report(&server, index).await.status, ReportStatus::Retrieved);
    }
}

#[tokio::test]
async fn a_url_with_any_character_changed_gives_nothing() {
    let server = Setup::new().start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let id = server.accept(&campaign(0..20)).await;
    let url = notification(&server, 0).await.url;
    let path = url.path();
    for place in 1..path.len() {
        let other = if &path[place..=place] == "A" {
            "B"
        } else {
            "A"
        };
        let forged = [&path[..place], other, &path[place + 1..]].concat();
        let status = fetch(&server, &forged, &[]).await.retrieve_status();
        let gone = Some(RetrieveStatus::PermanentMessageNotFound);
        assert_eq!(status, gone, "{forged} for {path}");
    }
    send_marker(&server, Duration::ZERO).await;
    server.wait_for_count(&id, "notified", 20).await;
    assert_eq!(fetch(&server, path, &[]).await.retrieve_status(), OK);
}

#[tokio::test]
async fn only_a_trusted_gateway_can_say_that_a_url_is_anothers() {
    let denied = Some(RetrieveStatus::PermanentServiceDenied);
    for (gateways, for_another) in [("['127.0.0.1']", denied), ("[]", OK)] {
        let setup = Setup::new().set("mm1.trusted_gateways", gateways);
        let server = setup.set("mm1.msisdn_header", "'X-Caller'").start().await;
        server.network.handsets.behave_by(|_| Behaviour::Ignore);
        server.accept(&campaign(1..3)).await;
        let url = notification(&server, 1).await.url;
        for (caller, status) in [("447700900002", for_another), ("07700900001", OK)] {
            let message = fetch(&server, url.path(), &[("X-Caller", caller)]).await;
            assert_eq!(message.retrieve_status(), status);
            let has_content = message.parts.iter().any(|(_, bytes)| bytes == "Hello");
            assert_eq!(has_content, status == OK);
        }
    }
}

#[tokio::test]
async fn a_download_that_is_cut_off_is_not_a_retrieval() {
    let server = Setup::new().start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let request = campaign(1..3).parts([picture(1, 1 << 20)]);
    let id = server.accept(&request).await;
    server.wait_for_count(&id, "notified", 2).await;

    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(8192).unwrap();
    let mut connection = Connection::from(socket.connect(server.mm1).await.unwrap());
    let start = format!("GET {}", notification(&server, 1).await.url.path());
    connection.send(http::head(&start, &[])).await;
    assert_eq!(connection.answer_head().await.status, 200);
    drop(connection);
    wait_for_metric(&server, "mmsc_connections", &["interface=\"mm1\""], 0).await;

    // Fetches are recorded in order, so the first would show no later than this one.
    notification(&server, 2).await;
    act(&server, 2, Behaviour::FetchOnly).await;
    server.wait_for_count(&id, "fetched", 1).await;
    act(&server, 2, Behaviour::Retrieve).await;
    assert_eq!(report(&server, 2).await.recipient, Number::nth(2));
    assert_eq!(server.count(&id, "notified").await, 1);

    act(&server, 1, Behaviour::Retrieve).await;
    assert_eq!(server.settle().await.reports(ReportStatus::Retrieved), 2);
}
