//! Notifications over SMPP and through a sendsms gateway.

use std::{
    collections::HashSet,
    sync::Mutex,
    time::{Duration, Instant},
};

use mmsc_loadtest::{Behaviour, LinkKind, Number, ReportStatus, Settings, Sms, SmscAnswer, Stage};
use mmsc_wire::push;

use crate::{
    harness::{Setup, until},
    support::*,
};

fn through_sendsms() -> Setup {
    Setup::new().network(Settings {
        link: LinkKind::Sendsms,
        ..Settings::default()
    })
}

#[tokio::test]
async fn with_a_url_of_30_characters_a_notification_is_one_push_sms() {
    let url = "http://mms.carrier.example.net";
    assert_eq!(url.len(), 30);
    let setup = Setup::new().set("mm1.public_url", format!("'{url}'"));
    let server = setup.start().await;
    let subject = "A subject that no SMS has room for. ".repeat(5) + "End";
    let request = message_to(1).subject(&subject).parts([picture(1, 30_000)]);
    server.accept(&request).await;
    assert_eq!(retrieved(&server, 1).await.subject(), Some(&*subject));

    let submits = server.network.smsc.submits();
    assert_eq!(submits.len(), 1);
    let sms = Sms::read(&submits[0]).unwrap();
    assert_eq!(sms.source, b"12345");
    assert_eq!((sms.data_coding, sms.registered_delivery), (0x04, 0));
    assert!(sms.user_data.len() <= 140);
    let segment = push::read_segment(sms.user_data).unwrap();
    assert_eq!(
        (segment.source_port, segment.destination_port),
        (9200, 2948)
    );
    assert_eq!(segment.concatenation, None);
    let size_bytes = notification(&server, 1).await.pdu.message_size_bytes();
    assert!((30_000..31_000).contains(&size_bytes.unwrap()));
}

#[tokio::test]
async fn a_long_url_is_concatenated_on_either_kind_of_link() {
    let url = format!("'http://mms.example.net/{}'", "long".repeat(20));
    for setup in [Setup::new(), through_sendsms()] {
        let server = setup.set("mm1.public_url", &url).start().await;
        server.accept(&campaign(0..20)).await;
        assert_eq!(server.settle().await.reached(Stage::Retrieved), 20);
        let network = &server.network;
        let sent = network.smsc.submits().len() + network.sendsms.requests().len();
        assert_eq!(sent, 2 * 20);
    }
}

#[tokio::test]
async fn binds_are_kept_alive_and_come_back_after_the_smsc_was_away() {
    let setup = Setup::new().link("binds = 3\nenquire_link_interval = '200ms'");
    let mut server = setup.start().await;
    let smsc = &server.network.smsc;
    let is_alive = async || smsc.counts().binds == 3 && smsc.counts().enquire_links >= 3;
    until("three binds enquire", is_alive).await;

    smsc.stop().await.unwrap();
    wait_for_metric(&server, "mmsc_link_binds_up", &[], 0).await;
    server.accept(&campaign(0..100)).await;
    smsc.restart().await.unwrap();
    assert_eq!(server.settle().await.repeats(Stage::Notified), 0);
    wait_for_metric(&server, "mmsc_link_binds_up", &[], 3).await;
    assert!(server.terminate().await.success());
    assert_eq!(server.network.smsc.counts().unbinds, 3);
}

#[tokio::test]
async fn no_more_than_the_window_is_unanswered_and_all_of_it_is_sent_again() {
    let server = Setup::new().link("window = 5\ntimeout = '1h'");
    let server = server.start().await;
    let smsc = &server.network.smsc;
    smsc.answer_with(|_| SmscAnswer::Silence);
    server.accept(&campaign(0..50)).await;
    until("the window is full", async || smsc.counts().submits >= 5).await;
    wait_for_metric(&server, "mmsc_link_queued_tasks", &[], 45).await;
    assert_eq!(smsc.counts().submits, 5);

    smsc.answer_with(|_| SmscAnswer::Accept);
    smsc.restart().await.unwrap();
    assert_eq!(server.settle().await.reached(Stage::Retrieved), 50);
}

#[tokio::test]
async fn a_rate_is_never_exceeded() {
    let server = Setup::new().link("rate = 100\nbinds = 2").start().await;
    let started = Instant::now();
    server.accept(&campaign(0..100)).await;
    // A slow machine only makes this easier to meet.
    until("all are sent", async || {
        let sent = server.network.smsc.counts().submits;
        assert!(u128::from(sent) <= 10 + started.elapsed().as_millis() / 10);
        sent == 100
    })
    .await;
}

#[tokio::test]
async fn a_temporary_error_is_retried_and_a_permanent_one_is_reported() {
    let server = Setup::new().start().await;
    let tried = Mutex::new(HashSet::new());
    server.network.smsc.answer_with(move |sms| {
        let is_first = tried.lock().unwrap().insert(sms.destination);
        match sms.destination.index().unwrap() {
            0 => SmscAnswer::INVALID_DESTINATION,
            1 if is_first => SmscAnswer::THROTTLED,
            2 if is_first => SmscAnswer::QUEUE_FULL,
            3 if is_first => SmscAnswer::SYSTEM_ERROR,
            _ => SmscAnswer::Accept,
        }
    });
    let id = server.accept(&campaign(0..5)).await;
    let totals = server.reach(Stage::Reported).await;
    assert_eq!(totals.reports(ReportStatus::Retrieved), 4);
    let tries = [0, 1, 2, 3, 4].map(|index| sms_count(&server.network, index));
    assert_eq!(tries, [1, 2, 2, 2, 1]);
    let refusal = report(&server, 0).await;
    assert_eq!(refusal.status, ReportStatus::Rejected);
    assert_contains(element(&xml(&refusal), "StatusText"), "SMSC refused");
    assert_eq!(server.count(&id, "undeliverable").await, 1);
}

#[tokio::test]
async fn a_receipt_counts_whether_it_comes_before_or_after_the_answer() {
    let server = Setup::new().link("receipts = true").start().await;
    let smsc = &server.network.smsc;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    smsc.answer_with(|sms| {
        let index = sms.destination.index().unwrap();
        SmscAnswer::Receipt {
            stat: if index < 2 { "UNDELIV" } else { "DELIVRD" },
            before_response: index % 2 == 0,
        }
    });
    let id = server.accept(&campaign(0..4)).await;
    for index in 0..2 {
        assert_eq!(report(&server, index).await.status, ReportStatus::Rejected);
    }
    let are_answered = async || smsc.counts().receipts_answered == 4;
    until("the receipts are answered", are_answered).await;
    let asks = |pdu: &bytes::Bytes| Sms::read(pdu).unwrap().wants_receipt();
    assert!(smsc.submits().iter().all(asks));

    // That the SMS arrived does not mean that the message was retrieved.
    send_marker(&server, Duration::ZERO).await;
    assert_eq!(server.count(&id, "undeliverable").await, 2);
    server.wait_for_count(&id, "notified", 2).await;
}

#[tokio::test]
async fn a_sendsms_gateway_carries_a_campaign_through_an_outage_and_errors() {
    let server = through_sendsms().start().await;
    let gateway = &server.network.sendsms;
    let tried = Mutex::new(HashSet::new());
    gateway.answer_with(move |number| {
        let is_first = tried.lock().unwrap().insert(number);
        if is_first && number == Number::nth(7) {
            503
        } else {
            202
        }
    });
    gateway.stop().await.unwrap();
    server.accept(&campaign(0..100)).await;
    let has_failed = async || server.metric("mmsc_link_faults_total", &[]).await > 0.0;
    until("the gateway is found to be down", has_failed).await;
    gateway.restart().await.unwrap();

    let totals = server.settle().await;
    assert_eq!(totals.reports(ReportStatus::Retrieved), 100);
    assert_eq!(gateway.requests().len(), 101);
}
