//! Stopping and killing the server in the middle of its work.

use std::{ops::Range, time::Duration};

use mmsc_loadtest::{Number, ReportStatus, Settings, Stage, Submit, SubmitAnswer, Totals};
use rustix::process::Signal;
use tokio::task::JoinSet;

use crate::{
    harness::{PATIENCE, Server, Setup, http::Connection, until},
    support::*,
};

const CREDIT: u64 = 64;

fn with_credit() -> Setup {
    Setup::new().set("delivery.credit", CREDIT)
}

/// Kills once `least` recipients have reached the stage, and makes sure that others had not.
async fn kill_during(server: &mut Server, stage: Stage, least: u64) {
    wait_for_total(server, stage, least).await;
    server.kill().await;
    let totals = server.network.ledger.totals();
    assert!(totals.reached(stage) < totals.submitted, "late:\n{totals}");
    server.start().await;
}

#[track_caller]
fn assert_complete(totals: &Totals, recipients: u64, kills: u64) {
    assert_eq!(totals.reached(Stage::Retrieved), recipients, "\n{totals}");
    let retrieved = totals.reports(ReportStatus::Retrieved);
    assert_eq!(retrieved, recipients, "\n{totals}");
    let reports = totals.repeats(Stage::Reported) + totals.repeats(Stage::ReadReported);
    for repeats in [totals.repeats(Stage::Notified), reports] {
        assert!(repeats <= kills * CREDIT, "\n{totals}");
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
    assert_complete(&server.settle().await, 400, 3);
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
    let id = server.accept(&request).await;
    server.kill_and_restart().await;
    kill_during(&mut server, Stage::Notified, 1).await;

    server.wait_for_count(&id, "notified", RECIPIENTS).await;
    let totals = server.settle().await;
    assert_eq!(totals.reached(Stage::Notified), RECIPIENTS);
    assert!(totals.repeats(Stage::Notified) <= 2 * 1024, "\n{totals}");
}

#[tokio::test]
async fn kills_during_notification_retrieval_and_reporting_lose_nothing() {
    let mut server = with_credit().start().await;
    server.network.smsc.pace(1000);
    server.network.callback.stop().await.unwrap();
    let request = campaign(0..1000).read_report().parts([picture(1, 2000)]);
    let id = server.accept(&request).await;
    server.kill_and_restart().await;
    kill_during(&mut server, Stage::Notified, 150).await;
    kill_during(&mut server, Stage::Retrieved, 400).await;
    server.network.callback.restart().await.unwrap();
    kill_during(&mut server, Stage::Reported, 200).await;
    kill_during(&mut server, Stage::ReadReported, 500).await;

    let totals = server.settle().await;
    assert_complete(&totals, 1000, 5);
    assert_eq!(totals.reached(Stage::ReadReported), 1000);
    assert_eq!(server.count(&id, "retrieved").await, 1000);
    for index in 0..1000 {
        let handsets = &server.network.handsets;
        let copies = handsets.notifications(Number::nth(index));
        assert!(copies.iter().all(|copy| copy.url == copies[0].url));
    }
}

#[tokio::test]
async fn sigterm_during_a_campaign_exits_0_and_nothing_is_lost_or_repeated() {
    let mut server = Setup::new().link("rate = 300").start().await;
    server.accept(&campaign(0..700).read_report()).await;
    let clients = keep_submitting(&server, 700..750);
    for (stage, least) in [(Stage::Notified, 100), (Stage::Reported, 200)] {
        wait_for_total(&server, stage, least).await;
        assert_eq!(server.terminate().await.code(), Some(0));
        assert!(server.network.ledger.totals().outstanding(stage) > 0);
        server.start().await;
    }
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
