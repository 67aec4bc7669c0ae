//! What holds only of the embedded store: its folder and its disk.

mod damage;
mod upgrades;

use std::{fs, path::Path};

use mmsc_loadtest::{Behaviour, Number, Part, ReportStatus, Stage};
use rustix::process::{Resource, Rlimit, getrlimit, prlimit};
use tokio::task::JoinSet;

use crate::{
    harness::{Server, Setup, found, http, until},
    recovery::keep_submitting,
    support::*,
};

/// To the server, a write past this size fails as it would on a full disk. `None` lifts the limit.
fn limit_file_size(server: &mut Server, size_bytes: Option<u64>) {
    let usual = getrlimit(Resource::Fsize);
    let limit = Rlimit {
        current: size_bytes.or(usual.current),
        ..usual
    };
    prlimit(Some(server.process().pid()), Resource::Fsize, limit).unwrap();
}

/// Whatever is removed during the walk counts as nothing.
fn size_bytes(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flatten()
            .map(|entry| size_bytes(&entry.path()))
            .sum(),
        Err(_) => fs::metadata(path).map_or(0, |file| file.len()),
    }
}

fn content_bytes(server: &Server) -> u64 {
    size_bytes(&server.folder().join("data/content"))
}

#[tokio::test]
async fn with_the_smsc_down_then_the_callback_down_then_the_disk_full_nothing_is_lost() {
    let mut server = Setup::new().start().await;
    server.network.smsc.stop().await.unwrap();
    let first = server.accept(&campaign(0..300)).await;
    assert_eq!(server.count(&first, "queued").await, 300);

    server.network.callback.stop().await.unwrap();
    server.network.smsc.restart().await.unwrap();
    server.wait_for_count(&first, "retrieved", 300).await;
    server.network.smsc.pace(300);
    server.accept(&campaign(300..600)).await;
    wait_for_total(&server, Stage::Notified, 330).await;

    limit_file_size(&mut server, Some(1));
    let late = campaign(600..610);
    assert_refused(&submit(&server, &late).await, 4006, "too large");
    until("it is not ready", async || !server.is_ready().await).await;
    assert_eq!(server.admin("/healthz").await.status, 200);
    server.network.callback.restart().await.unwrap();
    let has_tried_again = async || server.metric("mmsc_store_write_errors_total", &[]).await > 1.0;
    until("the store fails a second time", has_tried_again).await;
    assert_refused(&submit(&server, &late).await, 4006, "too large");

    limit_file_size(&mut server, None);
    until("it is ready again", async || server.is_ready().await).await;
    server.accept(&late).await;
    let totals = server.settle().await;
    assert_eq!(totals.reports(ReportStatus::Retrieved), 610);
    assert_eq!(totals.repeats(Stage::Notified), 0);
}

#[tokio::test]
async fn a_disk_that_fills_in_the_middle_of_a_write_damages_nothing() {
    let mut server = Setup::new().start().await;
    limit_file_size(&mut server, Some(100_001));
    let clients = keep_submitting(&server, 0..300);
    until("the disk is full", async || !server.is_ready().await).await;
    let totals = server.network.ledger.totals();
    assert!(totals.reached(Stage::Acknowledged) > 0, "\n{totals}");
    limit_file_size(&mut server, None);
    clients.join_all().await;

    // What was written after the torn record must also be found by the next process.
    server.kill_and_restart().await;
    assert_eq!(server.settle().await.reports(ReportStatus::Retrieved), 300);
}

#[tokio::test]
async fn content_that_cannot_be_written_is_not_acknowledged() {
    let mut server = Setup::new().start().await;
    limit_file_size(&mut server, Some(500_000));
    let request = message_to(1).parts([picture(1, 600_000)]);
    assert_refused(&submit(&server, &request).await, 4006, "too large");
    limit_file_size(&mut server, None);
    let accepted = async || submit(&server, &request).await.accepted().ok();
    found("the retry is accepted", accepted).await;
    assert_eq!(server.settle().await.reached(Stage::Retrieved), 1);
}

#[tokio::test]
async fn below_free_disk_nothing_new_is_taken_and_the_rest_is_delivered() {
    let mut server = Setup::new().start().await;
    server.network.smsc.stop().await.unwrap();
    server.accept(&campaign(0..20)).await;
    server.kill().await;
    edit_config(&server, "free_disk = '1 MiB'", "free_disk = '1000 PiB'");
    server.spawn();
    server.network.smsc.restart().await.unwrap();
    assert_eq!(server.settle().await.reached(Stage::Reported), 20);

    let answer = submit(&server, &message_to(20)).await;
    assert_refused(&answer, 4006, "limits.free_disk");
    let readiness = server.admin("/readyz").await;
    assert_eq!(readiness.status, 503);
    assert_contains(&http::text(&readiness), "limits.free_disk");
}

#[tokio::test]
async fn a_second_server_on_the_folder_is_refused_and_does_no_harm() {
    let server = Setup::new().start().await;
    let other_ports = ["MM7", "MM1", "ADMIN"].map(|name| format!("MMSC_LISTEN__{name}"));
    let other_ports = other_ports.each_ref().map(|name| (&**name, "127.0.0.1:0"));
    let (succeeded, output) = run(server.folder(), &["serve"], &other_ports).await;
    assert!(!succeeded);
    assert_contains(&output, "another mmsc is running");
    server.accept(&message_to(1)).await;
    assert_eq!(server.settle().await.reached(Stage::Reported), 1);
}

#[tokio::test]
async fn a_newer_folder_and_a_single_role_are_refused() {
    let server = Setup::new().prepare().await;
    let (succeeded, output) = run(server.folder(), &["serve", "--role", "router"], &[]).await;
    assert!(!succeeded);
    assert_contains(&output, "--role");

    let data = server.folder().join("data");
    fs::create_dir(&data).unwrap();
    fs::write(data.join("format"), "999\n").unwrap();
    let (succeeded, output) = run(server.folder(), &["serve"], &[]).await;
    assert!(!succeeded);
    assert_contains(&output, "999");
    assert_eq!(fs::read_dir(data).unwrap().count(), 1);
}

#[tokio::test]
async fn content_is_stored_once_however_many_share_it() {
    // One group for all, even if the test runs over midnight.
    let setup = Setup::new().set("retention.content_period", "'10years'");
    let mut server = setup.start().await;
    let shared = picture(1, 100_000);
    let mut racing = JoinSet::new();
    for index in 0..16 {
        let parts = [shared.clone(), Part::text("code.txt", &index.to_string())];
        let (vasp, request) = (server.vasp.clone(), message_to(index).parts(parts));
        racing.spawn(async move { vasp.submit(&request).await.unwrap().accepted().unwrap() });
    }
    racing.join_all().await;
    server.kill_and_restart().await;
    let renamed = Part::new("image/png", "other.png", shared.bytes);
    server.accept(&campaign(16..50).parts([renamed])).await;
    assert_eq!(server.settle().await.reached(Stage::Retrieved), 50);
    let stored_bytes = content_bytes(&server);
    assert!((100_000..101_000).contains(&stored_bytes), "{stored_bytes}");
}

#[tokio::test]
async fn content_leaves_the_disk_after_the_last_message_that_needs_it() {
    let setup = Setup::new().set("retention.finished", "'1s'");
    let server = setup.set("retention.content_period", "'1s'").start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let (shared, own) = (picture(1, 10_000), picture(2, 200_000));
    server.accept(&message_to(1).parts([shared.clone()])).await;
    let own = Part::new("image/jpeg", "own.jpg", own.bytes);
    let brief = message_to(2).parts([shared, own]).expiry(seconds(2));
    let path = format!("/api/v1/messages/{}", server.accept(&brief).await);

    let is_gone = async || (10_000..11_000).contains(&content_bytes(&server));
    until("the content is removed", is_gone).await;
    let is_gone = async || server.admin(&path).await.status == 404;
    until("the message is removed", is_gone).await;
    notification(&server, 1).await;
    act(&server, 1, Behaviour::Retrieve).await;
    let ledger = &server.network.ledger;
    assert!(ledger.has_reached(Number::nth(1), Stage::Retrieved));
}
