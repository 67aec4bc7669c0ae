//! Handsets forward and delete messages without fetching them, and confirm cancels.

use mmsc_loadtest::{Part, ReportStatus};
use mmsc_proto::MessageClass;
use mmsc_wire::mm1::{Header, MessageType, Pdu, ResponseStatus::*, RetrieveStatus, Version};

use crate::{
    harness::{Setup, in_time},
    phone::*,
    support::*,
};

fn forward(url: impl ToString, to: &str) -> Pdu {
    about(MessageType::ForwardReq, url).with(Header::To(to.to_owned()))
}

fn chain(pdu: &Pdu) -> Vec<(u64, &str)> {
    let senders = pdu.headers.iter().filter_map(|header| match header {
        Header::PreviouslySentBy {
            forward_count,
            address,
        } => Some((*forward_count, &**address)),
        _ => None,
    });
    senders.collect()
}

#[tokio::test]
async fn a_forward_has_its_chain_is_reported_and_outlives_the_original() {
    let prepare = async |_| {
        let setup = Setup::new()
            .set("handsets.max_forwards", 2)
            .set("retention.finished", "'1s'")
            .set("retention.content_period", "'1s'");
        start(setup).await
    };
    let (server, (url, life)) = in_time(5, prepare, async |server, life| {
        let [first, second] = [1, 2].map(|index| Phone(server, index));
        // The recipient who does nothing keeps it from being removed before it expires.
        let original = message_to(1)
            .to_range(9..10)
            .subject("Offer")
            .parts([Part::text("a.txt", "Pass it on")]);
        server.accept(&original.expiry(life)).await;
        let url = first.notified(0).await.url;
        let request = forward(&url, &address(2));
        second
            .is_refused(&request, PermanentMessageNotFound, "")
            .await;
        let id = first.send(&request).await;
        assert_eq!(first.send(&request).await, id);
        (url, life)
    })
    .await;
    let [first, second, third] = [1, 2, 3].map(|index| Phone(&server, index));
    assert_eq!(
        report(&server, 1).await.text("MMStatus").unwrap(),
        "Forwarded"
    );

    send_marker(&server, life + seconds(3)).await;
    first
        .is_refused(&forward(&url, &address(2)), PermanentMessageNotFound, "")
        .await;
    let onward = forward(second.notified(0).await.url, &address(3));
    second.send(&onward.with(Header::Cc("12345".into()))).await;
    let once_more = forward(third.notified(0).await.url, &address(4));
    third
        .is_refused(&once_more, PermanentServiceDenied, "max_forwards")
        .await;
    let got = third.take(0).await;
    assert_eq!(
        (got.from(), got.subject()),
        (Some(&*address(2)), Some("Offer"))
    );
    assert_eq!(text_of(&got), "Pass it on");
    assert_eq!(chain(&got), [(0, "12345"), (1, &*address(1))]);
    let delivery = deliveries(&server, 1).await.remove(0);
    assert_contains(
        element(&delivery.envelope, "Previouslysentby"),
        "7700900001",
    );
}

#[tokio::test]
async fn what_must_stay_with_its_recipient_is_not_forwarded() {
    let server = start(Setup::new()).await;
    let protected =
        |index, media_type| message_to(index).parts([Part::new(media_type, "a.bin", "secret")]);
    let flagged = |index| message_to(index).extra_xml("<DRMContent>true</DRMContent>");
    let cases = [
        (
            message_to(0).extra_xml("<DistributionIndicator>false</DistributionIndicator>"),
            PermanentServiceDenied,
        ),
        (
            protected(1, "application/vnd.oma.drm.message"),
            PermanentContentNotAccepted,
        ),
        (flagged(2), PermanentContentNotAccepted),
        (
            message_to(3).reply_charging(None, None),
            ReplyChargingForwardingDenied,
        ),
        (
            protected(4, "application/vnd.oma.drm.content")
                .extra_xml("<DRMContent>true</DRMContent>"),
            Ok,
        ),
    ];
    for (index, (submit, status)) in cases.into_iter().enumerate() {
        server.accept(&submit).await;
        let phone = Phone(&server, index);
        let url = phone.notified(0).await.url;
        assert_status(&phone.ask(&forward(&url, &address(9))).await, status, "");
        if status != Ok {
            assert_eq!(
                phone.get(&url).await.retrieve_status(),
                Some(RetrieveStatus::Ok)
            );
        }
    }
    // Nor can a subscriber reach another's SIM in any other way.
    server
        .accept(&message_to(6).class(MessageClass::Uicc))
        .await;
    let (phone, uicc) = (Phone(&server, 6), Header::Class(MessageClass::Uicc));
    for request in [
        forward(phone.notified(0).await.url, &address(9)),
        text_to(&address(9), "For the SIM").with(uicc.clone()),
    ] {
        phone
            .is_refused(&request, PermanentAddressUnresolved, "UICC")
            .await;
    }
    phone
        .send(&text_to("12345", "From the SIM").with(uicc))
        .await;

    let id = server.accept(&message_to(5)).await;
    let url = Phone(&server, 5).notified(0).await.url;
    server.vasp.cancel(&id).await.unwrap();
    Phone(&server, 5)
        .is_refused(&forward(url, &address(9)), PermanentMessageNotFound, "")
        .await;
}

#[tokio::test]
async fn a_handset_deletes_only_its_own_messages() {
    let server = start(Setup::new()).await;
    let id = server.accept(&campaign(1..3)).await;
    let (phone, other) = (Phone(&server, 1), Phone(&server, 2));
    let (own, others) = (phone.notified(0).await.url, other.notified(0).await.url);
    let both =
        about(MessageType::DeleteReq, &own).with(Header::ContentLocation(others.to_string()));
    let answer = phone.ask(&both).await;
    assert_status(&answer, PermanentMessageNotFound, "");
    assert!(answer.content_locations().eq([others.to_string()]));
    assert_eq!(report(&server, 1).await.status, ReportStatus::Rejected);
    assert_eq!(
        phone.get(own).await.retrieve_status(),
        Some(RetrieveStatus::PermanentMessageNotFound)
    );
    server.wait_for_count(&id, "notified", 1).await;

    assert_status(
        &other.ask(&about(MessageType::DeleteReq, others)).await,
        Ok,
        "",
    );
    server.wait_for_count(&id, "rejected", 2).await;
}

#[tokio::test]
async fn only_its_recipient_confirms_a_cancel() {
    let server = start(Setup::new()).await;
    server.network.handsets.confirm_cancels(false);
    let (id, phone) = (server.accept(&message_to(1)).await, Phone(&server, 1));
    let message = phone.take(0).await;
    server.wait_for_count(&id, "retrieved", 1).await;
    server.vasp.extended_cancel(&id).await.unwrap();
    let cancel = pushed(&server, 1, MessageType::CancelReq).await;
    assert_eq!(cancel.cancel_id(), message.message_id());
    let confirmation = Pdu::new(
        MessageType::CancelConf,
        cancel.transaction_id().unwrap(),
        Version::V1_3,
    );
    let confirmation = confirmation.with(Header::CancelReceived(true)).encode();
    assert_eq!(reply(&server, "/mms", 2, &confirmation).await.status, 403);
    phone.tell(&confirmation).await;
}
