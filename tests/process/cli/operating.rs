//! `status`, `pause`, `resume`, `cancel`, `list` and `reload`.

use std::fs;

use mmsc_loadtest::{DeliverSm, Number, SmscAnswer};
use tempfile::tempdir;

use super::cli;
use crate::{
    harness::{Setup, Store, until},
    mmap::client::{App, text, to},
    support::*,
};

#[tokio::test]
async fn a_campaign_is_found_steered_and_explained() {
    let server = Setup::new().start().await;
    let cli = |line: &str| cli(server.folder(), line);
    let links = async || api_ok(&server, "GET", "/links", "").await;
    until("the link is up", async || {
        links().await["links"][0]["state"] == "up"
    })
    .await;
    cli("status").says(0, "is healthy").await;
    server.network.smsc.stop().await.unwrap();
    until("the link is down", async || {
        links().await["links"][0]["state"] == "down"
    })
    .await;
    cli("status").says(6, "! Link smsc is down").await;
    assert_eq!(cli("status").json(6).await["links"][0]["name"], "smsc");

    let id = server.accept(&campaign(0..3).subject("Sale\u{9b}2J")).await;
    cli(&format!("pause {id}")).says(0, "is paused").await;
    cli(&format!("status {id}")).says(0, r"Sale\u{9b}2J").await;
    let number = Number::nth(1);
    let found = cli(&format!("status {number}")).json(0).await;
    assert_eq!(found["messages"][0]["id"], *id);
    cli(&format!("status {id} {number}"))
        .says(0, "paused")
        .await;
    assert_eq!(cli(&format!("resume {id}")).json(0).await["paused"], false);
    cli(&format!("cancel {id}")).says(0, "is cancelled").await;
    let ended = cli(&format!("status {id} --wait")).json(6).await;
    assert_eq!(ended["recipients"]["cancelled"], 3);
    cli(&format!("status {number}"))
        .says(0, &format!("{number}: cancelled"))
        .await;

    cli(&format!("pause {id}")).fails(4, "cancelled").await;
    cli("status 0000000000000000").exits(5).await;
    cli(&format!("status {}", Number::nth(9)))
        .fails(5, "no message")
        .await;
    cli("status")
        .env("MMSC_TOKEN", "wrong")
        .fails(4, "refuses the credentials")
        .await;
    cli(&format!("status --admin-url http://{}", server.admin))
        .fails(2, "MMSC_TOKEN")
        .await;
}

#[tokio::test]
async fn a_list_is_imported_with_its_rejected_rows_by_the_operator_or_its_vasp() {
    let server = Setup::new().tables(&other_vasp_table("")).start().await;
    let file = "Name;Mobile;Work phone\nA;07700900001;07700900011\nB;4.477E+11;07700900012\n";
    fs::write(server.folder().join("fans.csv"), file).unwrap();
    let import = |more: &str| {
        cli(
            server.folder(),
            &format!("list import fans fans.csv {more}"),
        )
    };
    import("").fails(2, "give --vasp").await;
    import("--vasp absent").fails(5, "absent").await;
    let report = import("--vasp acme --column Mobile").exits(6).await.text();
    assert_contains(&report, "1 accepted, 0 duplicates, 1 rejected");
    assert_contains(&report, "3     4.477E+11");
    let report = import("--vasp acme --column")
        .arg("Work phone")
        .json(0)
        .await;
    assert_eq!(report["addresses"], 2);

    let elsewhere = tempdir().unwrap();
    let as_vasp = |line: &str| {
        let line = format!("{line} --vasp acme --admin-url http://{}", server.admin);
        cli(elsewhere.path(), &line).env("MMSC_PASSWORD", "secret")
    };
    let many: String = numbers(0..10_000)
        .map(|number| format!("{number}\n"))
        .collect();
    assert_eq!(
        as_vasp("list import all -").input(many).json(0).await["accepted"],
        10_000
    );
    as_vasp("list import none -").fails(4, "empty").await;
    as_vasp("list show")
        .says(0, "fans@lists.mms.example.net")
        .await;
    as_vasp("backup all.backup").exits(4).await;
    assert_eq!(fs::read_dir(elsewhere.path()).unwrap().count(), 0);
}

#[tokio::test]
async fn reload_names_what_changed_and_a_cluster_says_how_it_is_backed_up() {
    let server = Setup::new().start().await;
    let cli = |line: &str| cli(server.folder(), line);
    edit_config(&server, "short_codes = [", "weight = 2\nshort_codes = [");
    cli("reload").says(0, "vasp.acme.weight").await;
    edit_config(&server, "weight = 2", "colour = 2");
    cli("reload").fails(1, "unknown key `colour`").await;
    edit_config(&server, "colour = 2", "");
    match server.store {
        Store::Cluster => cli("backup a.backup").fails(4, "PostgreSQL").await,
        Store::Embedded => cli("backup a.backup").says(0, "Wrote a.backup").await,
    }
}

#[tokio::test]
async fn a_text_is_followed_until_its_receipt() {
    let server = Setup::new().start().await;
    let smsc = &server.network.smsc;
    smsc.answer_with(|_| SmscAnswer::Hold);
    let header = to(1) + "<DeliveryOptions deliveryReceipt='on'/>";
    let id = App::new(&server).accept(&text(&header, "Hello")).await;
    server.wait_for_count(&id, "transferred", 1).await;
    let status = |more: &str| cli(server.folder(), &format!("status {id} {more}"));
    let receipt = async {
        status("").says(0, "waits for reports").await;
        let receipt = DeliverSm::receipt(&smsc.texts()[0].ids[0], Number::nth(1), "UNDELIV");
        assert_eq!(smsc.deliver(receipt).await, Some(0));
    };
    let (ended, ()) = tokio::join!(status("--wait").json(6), receipt);
    assert_eq!(ended["recipients"]["undeliverable"], 1);
    assert_eq!(ended["excerpt"], "Hello");
}
