//! Stopping and killing the server in the middle of its work.

use std::{ops::Range, time::Duration};

use mmsc_loadtest::{
    CallbackAnswer, Number, ReportStatus, Settings, SmscAnswer, Stage, Submit, SubmitAnswer, Totals,
};
use rustix::process::Signal;
use tokio::task::JoinSet;

use crate::{
    harness::{PATIENCE, Server, Setup, Store, http::Connection, until},
    support::*,
};

const CREDIT: u64 = 64;
/// How far a stage may get past the point at which the server is to be stopped.
const HEADROOM: u64 = 200;

fn with_credit() -> Setup {
    Setup::new().set("delivery.credit", CREDIT)
}

/// Peers turn work away for the time being once `most` recipients have reached the stage, so
/// that no campaign ends before the test has stopped the server.
fn hold_at(server: &Server, stage: Stage, most: u64) {
    let is_held = |counted: Option<Stage>| {
        let ledger = server.network.ledger.clone();
        move || counted.is_some_and(|stage| ledger.totals().reached(stage) >= most)
    };
    let is_report = stage >= Stage::Reported;
    let holds_sms = is_held((!is_report).then_some(Stage::Notified));
    let holds_reports = is_held(is_report.then_some(stage));
    server.network.smsc.answer_with(move |_| match holds_sms() {
        true => SmscAnswer::THROTTLED,
        false => SmscAnswer::Accept,
    });
    server
        .network
        .callback
        .answer_with(move |_| match holds_reports() {
            true => CallbackAnswer::Fault(4006),
            false => CallbackAnswer::Accept,
        });
}

fn let_all_pass(server: &Server) {
    server.network.smsc.answer_with(|_| SmscAnswer::Accept);
    server
        .network
        .callback
        .answer_with(|_| CallbackAnswer::Accept);
}

/// Starts the server, and kills it once `least` recipients have reached the stage and others have not.
async fn kill_during(server: &mut Server, stage: Stage, least: u64) {
    hold_at(server, stage, least + HEADROOM);
    server.start().await;
    wait_for_total(server, stage, least).await;
    server.kill().await;
    let totals = server.network.ledger.totals();
    assert!(totals.reached(stage) < totals.submitted, "late:\n{totals}");
}

async fn stop_during(server: &mut Server, stage: Stage, least: u64) {
    wait_for_total(server, stage, least).await;
    assert_eq!(server.terminate().await.code(), Some(0));
    assert!(server.network.ledger.totals().outstanding(stage) > 0);
}

/// In a cluster the jobs that are left in Kafka come again, beside those that the router releases.
fn most_repeats(server: &Server, kills: u64, credit: u64) -> u64 {
    match server.store {
        Store::Embedded => kills * credit,
        Store::Cluster => 2 * kills * credit,
    }
}

#[track_caller]
fn assert_complete(totals: &Totals, recipients: u64, most_repeats: u64) {
    assert_eq!(totals.reached(Stage::Retrieved), recipients, "\n{totals}");
    let retrieved = totals.reports(ReportStatus::Retrieved);
    assert_eq!(retrieved, recipients, "\n{totals}");
    let reports = totals.repeats(Stage::Reported) + totals.repeats(Stage::ReadReported);
    for repeats in [totals.repeats(Stage::Notified), reports] {
        assert!(repeats <= most_repeats, "\n{totals}");
    }
}

/// Eight clients, each of which repeats a request until it is answered.
pub fn keep_submitting(server: &Server, indices: Range<usize>) -> JoinSet<()> {
    let mut clients = JoinSet::new();
    for client in 0..8 {
        let (vasp, indices) = (server.vasp.clone().retrying_for(PATIENCE), indices.clone());
        clients.spawn(async move {
            for index in indices.skip(client).step_by(8) {
                let request = message_to(index).parts([picture(index as u64, 2000)]);
                vasp.submit(&request).await.unwrap().accepted().unwrap();
            }
        });
    }
    clients
}

#[tokio::test]
async fn a_kill_during_submits_loses_and_doubles_no_message() {
    let mut server = with_credit().start().await;
    let clients = keep_submitting(&server, 0..400);
    for least in [40, 120, 200] {
        wait_for_total(&server, Stage::Acknowledged, least).await;
        server.kill_and_restart().await;
    }
    clients.join_all().await;
    // A doubled message would be reported under a second MessageID, which fails the audit.
    assert_complete(
        &server.settle().await,
        400,
        most_repeats(&server, 3, CREDIT),
    );
}

#[tokio::test]
async fn a_kill_during_expansion_loses_no_recipient() {
    const RECIPIENTS: u64 = 30_000;
    let settings = Settings {
        notifications_only: true,
        record: false,
        ..Settings::default()
    };
    let setup = Setup::new().network(settings).set("delivery.credit", 1024);
    let mut server = setup.start().await;
    let request = Submit::new().to_range(0..RECIPIENTS as usize);
    hold_at(&server, Stage::Notified, HEADROOM);
    let id = server.accept(&request).await;
    server.kill().await;
    kill_during(&mut server, Stage::Notified, 1).await;
    let_all_pass(&server);
    server.start().await;

    server.wait_for_count(&id, "notified", RECIPIENTS).await;
    let totals = server.settle().await;
    assert_eq!(totals.reached(Stage::Notified), RECIPIENTS);
    assert!(
        totals.repeats(Stage::Notified) <= most_repeats(&server, 2, 1024),
        "\n{totals}"
    );
}

#[tokio::test]
async fn kills_during_notification_retrieval_and_reporting_lose_nothing() {
    let mut server = with_credit().start().await;
    server.network.smsc.pace(1000);
    server.network.callback.stop().await.unwrap();
    let request = campaign(0..1000).read_report().parts([picture(1, 2000)]);
    hold_at(&server, Stage::Notified, HEADROOM);
    let id = server.accept(&request).await;
    server.kill().await;
    kill_during(&mut server, Stage::Notified, 150).await;
    kill_during(&mut server, Stage::Retrieved, 400).await;
    server.network.callback.restart().await.unwrap();
    kill_during(&mut server, Stage::Reported, 200).await;
    kill_during(&mut server, Stage::ReadReported, 500).await;
    let_all_pass(&server);
    server.start().await;

    let totals = server.settle().await;
    assert_complete(&totals, 1000, most_repeats(&server, 5, CREDIT));
    assert_eq!(totals.reached(Stage::ReadReported), 1000);
    server.wait_for_count(&id, "retrieved", 1000).await;
    for index in 0..1000 {
        let handsets = &server.network.handsets;
        let copies = handsets.notifications(Number::nth(index));
        assert!(copies.iter().all(|copy| copy.url == copies[0].url));
    }
}

#[tokio::test]
async fn sigterm_during_a_campaign_exits_0_and_nothing_is_lost_or_repeated() {
    let mut server = Setup::new().link("rate = 300").start().await;
    hold_at(&server, Stage::Notified, 100 + HEADROOM);
    server.accept(&campaign(0..700).read_report()).await;
    let clients = keep_submitting(&server, 700..750);
    stop_during(&mut server, Stage::Notified, 100).await;
    hold_at(&server, Stage::Reported, 200 + HEADROOM);
    server.start().await;
    stop_during(&mut server, Stage::Reported, 200).await;
    let_all_pass(&server);
    server.start().await;
    clients.join_all().await;
    server.settle().await;
    send_marker(&server, Duration::ZERO).await;
    assert_complete(&server.settle().await, 750 + 1, 0);
}

#[tokio::test]
async fn sigterm_lets_a_request_finish_while_the_server_is_not_ready() {
    let mut server = Setup::new().set("server.drain_time", "'1h'").start().await;
    expect(&server, 1..2);
    let body = encoded(&message_to(1));
    let length = body.len().to_string();
    let head = submit_head(&[("Expect", "100-continue"), ("Content-Length", &length)]);
    let _idle = Connection::open(server.mm1).await;
    let mut connection = Connection::open(server.mm7).await;
    connection.send(head).await;
    assert_eq!(connection.answer().await.status, 100);

    server.process().signal(Signal::TERM);
    until("it is not ready", async || !server.is_ready().await).await;
    assert_eq!(server.admin("/healthz").await.status, 200);
    connection.send(body).await;
    let answer = SubmitAnswer::from(connection.answer().await);
    assert_eq!(server.process().wait().await.code(), Some(0));
    server.start().await;
    assert_eq!(Some(report(&server, 1).await.message_id), answer.message_id);
}
