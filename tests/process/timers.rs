//! Earliest delivery, expiry, repeated notifications and retention.

use std::sync::{Arc, Mutex};

use mmsc_loadtest::{Behaviour, Number, ReportStatus, SmscAnswer, Stage};
use mmsc_proto::unix_seconds;
use mmsc_wire::mm1::{RetrieveStatus, Time};

use crate::{
    harness::{Server, Setup, until},
    support::*,
};

/// Lets a message expire on a handset that has its notification. Gives the index and the ID.
async fn expire_unread(server: &Server) -> (usize, String) {
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    // On a busy machine a short life may end before the notification is out.
    for index in 1..6 {
        let request = message_to(index).expiry(seconds(1 << index));
        let id = server.accept(&request).await;
        assert_eq!(report(server, index).await.status, ReportStatus::Expired);
        if sms_count(&server.network, index) > 0 {
            return (index, id);
        }
    }
    panic!("no message was notified before it expired");
}

#[tokio::test]
async fn nothing_leaves_before_its_earliest_delivery_time_even_after_a_kill() {
    let mut server = Setup::new().start().await;
    let times = Arc::new(Mutex::new(Vec::new()));
    let kept = times.clone();
    server.network.smsc.answer_with(move |_| {
        kept.lock().unwrap().push(unix_seconds());
        SmscAnswer::Accept
    });
    let due_at = unix_seconds() + 3;
    for request in [message_to(0), campaign(1..300)] {
        server.accept(&request.earliest_delivery(seconds(3))).await;
    }
    let mut tomorrow = Vec::new();
    for (request, count) in [(message_to(1000), 1), (campaign(2000..2600), 600)] {
        let request = request.earliest_delivery(seconds(86_400));
        tomorrow.push((server.accept(&request).await, count));
    }
    server.kill_and_restart().await;

    wait_for_total(&server, Stage::Reported, 300).await;
    assert!(times.lock().unwrap().iter().all(|time| *time >= due_at));
    assert!(sms_order(&server.network).iter().all(|index| *index < 300));
    for (id, count) in tomorrow {
        assert_eq!(server.count(&id, "scheduled").await, count);
    }
}

#[tokio::test]
async fn expiry_fires_while_the_smsc_is_down_and_after_a_kill() {
    let mut server = Setup::new().set("delivery.credit", 64).prepare().await;
    server.network.smsc.stop().await.unwrap();
    server.start().await;
    let small = server.accept(&message_to(0).expiry(seconds(1))).await;
    assert_eq!(report(&server, 0).await.status, ReportStatus::Expired);
    let large = server.accept(&campaign(1..400).expiry(seconds(2))).await;
    server.kill_and_restart().await;

    let totals = server.reach(Stage::Reported).await;
    assert_eq!(totals.reports(ReportStatus::Expired), 400);
    assert_eq!(server.count(&small, "expired").await, 1);
    assert_eq!(server.count(&large, "expired").await, 399);
    server.network.smsc.restart().await.unwrap();
    send_marker(&server, seconds(0)).await;
    assert_eq!(server.network.smsc.submits().len(), 1);
}

#[tokio::test]
async fn the_default_and_the_longest_expiry_are_the_operators() {
    let setup = Setup::new().set("delivery.default_expiry", "'1h'");
    let server = setup.set("delivery.max_expiry", "'3h'").start().await;
    for (index, asked_hours, hours) in [(1, None, 1), (2, Some(2), 2), (3, Some(100), 3)] {
        let mut request = message_to(index);
        if let Some(hours) = asked_hours {
            request = request.expiry(seconds(hours * 3600));
        }
        server.accept(&request).await;
        let expiry = notification(&server, index).await.pdu.expiry();
        let Some(Time::Relative(left_seconds)) = expiry else {
            panic!("the expiry is {expiry:?}");
        };
        assert_eq!(left_seconds.div_ceil(3600), hours);
    }
}

#[tokio::test]
async fn an_expired_url_gives_a_permanent_status_and_a_late_reply_changes_nothing() {
    let server = Setup::new().start().await;
    let (index, id) = expire_unread(&server).await;
    let url = notification(&server, index).await.url;
    let message = fetch(&server, url.path(), &[]).await;
    let gone = Some(RetrieveStatus::PermanentMessageNotFound);
    assert_eq!(message.retrieve_status(), gone);
    assert!(message.parts.iter().all(|(_, bytes)| bytes != "Hello"));

    act(&server, index, Behaviour::Reject).await;
    send_marker(&server, seconds(0)).await;
    assert_eq!(reports(&server.network, index).len(), 1);
    assert_eq!(server.count(&id, "expired").await, 1);
}

#[tokio::test]
async fn notifications_repeat_until_the_handset_answers_and_the_message_outlives_them() {
    let intervals = "['1s', '1s', '1s']";
    let setup = Setup::new().set("delivery.notification_intervals", intervals);
    let server = setup.start().await;
    let (network, handsets) = (&server.network, &server.network.handsets);
    let behaviours = [Behaviour::Ignore, Behaviour::FetchOnly, Behaviour::Defer];
    handsets.behave_by(move |number| behaviours[number.index().unwrap()]);
    server.accept(&campaign(0..3)).await;
    until("all repeats are sent", async || sms_count(network, 0) >= 4).await;
    send_marker(&server, seconds(3)).await;

    let repeats = handsets.notifications(Number::nth(0));
    assert_eq!(repeats.len(), 4);
    for repeat in &repeats {
        assert_eq!(repeat.url, repeats[0].url);
        assert_eq!(repeat.transaction_id, repeats[0].transaction_id);
    }
    // One each, unless the machine was so busy that a repeat overtook the answer.
    assert!(sms_count(network, 1) < 4 && sms_count(network, 2) < 4);
    act(&server, 0, Behaviour::Retrieve).await;
    assert_eq!(report(&server, 0).await.status, ReportStatus::Retrieved);
}

#[tokio::test]
async fn a_finished_message_is_forgotten_after_its_retention_and_an_open_one_is_not() {
    let server = Setup::new().set("retention.finished", "'1s'").start().await;
    let handsets = &server.network.handsets;
    handsets.behave(Number::nth(0), Behaviour::Ignore);
    let open = server.accept(&message_to(0)).await;
    let mut finished = Vec::new();
    for request in [message_to(1), campaign(2..300)] {
        finished.push(server.accept(&request).await);
    }
    for id in finished {
        let path = format!("/api/v1/messages/{id}");
        let is_gone = async || server.admin(&path).await.status == 404;
        until("the message is forgotten", is_gone).await;
    }
    for index in [1, 299] {
        let url = notification(&server, index).await.url;
        let status = fetch(&server, url.path(), &[]).await.retrieve_status();
        assert_eq!(status, Some(RetrieveStatus::PermanentMessageNotFound));
    }
    server.wait_for_count(&open, "notified", 1).await;
    act(&server, 0, Behaviour::Retrieve).await;
    assert_eq!(server.settle().await.reached(Stage::Reported), 300);
}
