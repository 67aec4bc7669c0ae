//! A backlog, a dead link or a dead callback holds up nobody else.

use std::{ops::Range, time::Instant};

use mmsc_loadtest::{CallbackAnswer, Network, Settings, SmscAnswer, Stage};
use mmsc_proto::Priority;

use crate::{
    harness::{Setup, until},
    support::*,
};

fn pushes_only() -> Settings {
    Settings {
        notifications_only: true,
        ..Settings::default()
    }
}

#[tokio::test]
async fn a_link_serves_by_priority_then_by_sender_then_by_message() {
    let setup = Setup::new().network(pushes_only()).link("rate = 1000");
    let mut server = setup.tables(&other_vasp_table("")).prepare().await;
    server.network.smsc.stop().await.unwrap();
    server.start().await;
    let (low, first, second, others, high) = (0..20, 20..420, 420..440, 440..480, 480..500);
    let with = |indices: &Range<usize>, priority| campaign(indices.clone()).priority(priority);
    server.accept(&with(&low, Priority::Low)).await;
    server.accept(&with(&first, Priority::Normal)).await;
    server.accept(&with(&second, Priority::Normal)).await;
    let (other, request) = (as_other(&server.vasp), with(&others, Priority::Normal));
    other.submit(&request).await.unwrap().accepted().unwrap();
    server.accept(&with(&high, Priority::High)).await;
    wait_for_metric(&server, "mmsc_link_queued_tasks", &[], 500).await;

    server.network.smsc.restart().await.unwrap();
    server.reach(Stage::Notified).await;
    let order = sms_order(&server.network);
    let share = |places: Range<usize>, of: &Range<usize>| {
        let sent = order[places].iter();
        sent.filter(|index| of.contains(index)).count()
    };
    assert_eq!(share(0..20, &high), 20, "{order:?}");
    assert_eq!(share(480..500, &low), 20, "{order:?}");
    // Half of the link is each sender's, and half of that half is each message's.
    let shares = [&first, &second, &others].map(|of| share(20..100, of));
    assert_eq!(shares, [20, 20, 40], "{order:?}");
}

#[tokio::test]
async fn new_messages_overtake_a_backlog_that_exceeds_the_credit() {
    const BACKLOG: usize = 20_000;
    let server = Setup::new()
        .network(pushes_only())
        .set("delivery.credit", 256)
        .link("rate = 300")
        .tables(&other_vasp_table(""))
        .start()
        .await;
    server.accept(&campaign(0..BACKLOG)).await;
    wait_for_total(&server, Stage::Notified, 10).await;
    let (urgent, other, own) = (BACKLOG, BACKLOG + 1, BACKLOG + 2);
    let request = message_to(urgent).priority(Priority::High);
    server.accept(&request).await;
    let answer = as_other(&server.vasp).submit(&message_to(other)).await;
    answer.unwrap().accepted().unwrap();
    server.accept(&message_to(own)).await;

    for index in [urgent, other, own] {
        let is_sent = async || sms_count(&server.network, index) > 0;
        until("the single message is sent", is_sent).await;
    }
    let sent = server.network.smsc.submits().len();
    assert!(sent < BACKLOG / 2, "{sent} went first");
}

#[tokio::test]
async fn a_dead_or_silent_link_holds_up_only_its_own_recipients() {
    for is_silent in [false, true] {
        let second = Network::start(pushes_only()).await.unwrap();
        second.smsc.answer_with(|_| SmscAnswer::Silence);
        if !is_silent {
            second.smsc.stop().await.unwrap();
        }
        // The second link has 100 to 199, so the two share a batch.
        let server = Setup::new()
            .set("delivery.credit", 16)
            .set("delivery.job_deadline", "'1h'")
            .tables(
                &second_link_tables(&second, "+4477009001")
                    .replace("kind = 'smpp'", "kind = 'smpp'\ntimeout = '1h'"),
            )
            .start()
            .await;
        let id = server.accept(&campaign(50..250)).await;
        server.accept(&message_to(300)).await;
        wait_for_total(&server, Stage::Reported, 101).await;
        assert_eq!(server.count(&id, "retrieved").await, 100);
        assert_eq!(server.count(&id, "queued").await, 100);
    }
}

#[tokio::test]
async fn a_dead_or_silent_callback_holds_up_only_its_own_reports() {
    for is_silent in [false, true] {
        let theirs = Network::start(Settings::default()).await.unwrap();
        theirs.callback.answer_with(|_| CallbackAnswer::Silence);
        if !is_silent {
            theirs.callback.stop().await.unwrap();
        }
        let callback = format!("callback_url = '{}'", theirs.callback.url());
        let server = Setup::new()
            .set("delivery.credit", 16)
            .set("delivery.job_deadline", "'1h'")
            .set("reports.timeout", "'1h'")
            .tables(&other_vasp_table(&callback))
            .start()
            .await;
        let other = as_other(&server.vasp);
        let answer = other.submit(&campaign(0..100)).await.unwrap();
        let id = answer.accepted().unwrap();
        server.wait_for_count(&id, "retrieved", 100).await;

        server.accept(&campaign(100..150)).await;
        wait_for_total(&server, Stage::Reported, 50).await;
        let reports = server.network.callback.reports();
        assert!(reports.iter().all(|report| report.message_id != id));
    }
}

#[tokio::test]
async fn a_parked_link_keeps_neither_the_router_nor_the_dispatcher_busy() {
    let mut server = Setup::new().set("delivery.credit", 256).prepare().await;
    edit_config(&server, "system_id = \"mmsc\"", "system_id = 'unknown'");
    let started = Instant::now();
    server.start().await;
    server.accept(&campaign(0..2000)).await;
    // Its expiry lets some seconds pass.
    server.accept(&message_to(2000).expiry(seconds(3))).await;
    report(&server, 2000).await;

    let steps = "mmsc_router_step_duration_seconds_count";
    let steps = server.metric(steps, &[]).await as u64;
    let binds = server.network.smsc.counts().connections as u64;
    // A slow machine only makes this easier to meet.
    let few = 1..30 + 3 * started.elapsed().as_secs();
    assert!(few.contains(&steps), "{steps} steps");
    assert!(few.contains(&binds), "{binds} tries to bind");
}
