//! Writes the fixtures of a release. docs/architecture.md has the command.

use std::{env, fs, ops::Range, path::Path, process::Command};

use mmsc_config::{Config, Environment};
use mmsc_control::{
    content,
    mailbox::{Kept, OpenBox},
};
use mmsc_loadtest::{Account, Behaviour, Number, Part, Submit};
use mmsc_proto::Address;
use mmsc_wire::mm1::{MessageType, StoreStatus};
use rustix::process::Signal;
use serde_json::{Map, Value, json};
use tempfile::TempDir;

use super::SCHEMA;
use crate::{
    client::{self, App},
    deployment::on_cluster,
    formats::{self, *},
    harness::{Process, Server, Setup, Store, mmsc, until, variable},
    phone::{Phone, part, request},
    services::settings,
    support::*,
};

#[tokio::test]
#[ignore = "it is a tool, and writes into the repository"]
async fn write_fixtures() {
    let name = env::var("MMSC_FIXTURE").expect("MMSC_FIXTURE names the release");

    let root = TempDir::new().unwrap();
    fill(on_folder(root.path()).store(Store::Embedded), root.path()).await;
    pack(root.path(), &format!("{name}-folder.tar.gz"));

    let root = TempDir::new().unwrap();
    let server = fill(on_volume(on_cluster(), root.path()), root.path()).await;
    fs::write(root.path().join("dump.sql"), dump(&server)).unwrap();
    pack(root.path(), &format!("{name}-cluster.tar.gz"));
}

/// Runs `MMSC_FIXTURE_BINARY`, or else this build, and stops it in the middle of its work.
async fn fill(setup: Setup, root: &Path) -> Server {
    let server = setup.prepare().await;
    let mut command = env::var_os("MMSC_FIXTURE_BINARY").map_or_else(mmsc, Command::new);
    command.env_clear().args(["serve", "--config"]);
    command.arg(server.config_path());
    // The first release has neither MMBoxes nor most of the API.
    let is_first = env::var("MMSC_FIXTURE").as_deref() == Ok("database-1");
    let mut process = Process::spawn(command);
    until("the server is ready", async || server.is_ready().await).await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);

    let mut ids = send_messages(&server).await;
    if !is_first {
        ids.extend(use_later_features(&server).await);
    }
    let mut messages = Map::new();
    for (name, id) in ids {
        messages.insert(name.into(), server.message(&id).await);
    }
    let mut urls = Map::new();
    for index in NOTIFIED.chain(LATECOMERS) {
        let url = notification(&server, index).await.url;
        urls.insert(index.to_string(), url.path().into());
    }
    let notes: Value = json!({ "messages": messages, "urls": urls });
    fs::write(root.join("notes.json"), format!("{notes:#}")).unwrap();
    process.signal(Signal::TERM);
    assert!(process.wait().await.success());
    if !is_first {
        prolong_box(&server).await;
    }
    server
}

/// No configuration keeps an item for more than a year, so its time is changed in the store.
async fn prolong_box(server: &Server) {
    let mut config = Config::from_file(&server.config_path(), &Environment::new()).unwrap();
    config.mmbox.keep_for = config.delivery.max_expiry;
    let store = mmsc_store::Store::open(&config).await.unwrap();
    let owner = Address::number(Number::nth(BOX_OWNER).to_string()[1..].parse().unwrap());
    let mut mailbox = OpenBox::open(&store, &config, &owner).await.unwrap();
    let mut entry = mailbox.entries()[0].clone();
    let id = entry.id.unwrap();
    let mut item = mailbox.item(&store, id).await.unwrap().unwrap();
    let group;
    (entry.expires_at, group) = Kept::lifetime(&config);
    let parts = item.message.as_mut().unwrap().content.as_mut().unwrap();
    content::copy(&store, parts, group).await.unwrap();
    mailbox.remove(id);
    mailbox.add(Kept { entry, item }, &config).unwrap();
    assert!(mailbox.save(&store).await.unwrap());
    store.close().await;
}

async fn send(server: &Server, name: &'static str, to: Submit) -> (&'static str, String) {
    let parts = [picture(1, 500), Part::text("name.txt", name)];
    let submit = to.subject(name).parts(parts);
    (name, server.accept(&submit).await)
}

async fn wait_for_reports(server: &Server, indices: Range<usize>) {
    for index in indices {
        report(server, index).await;
    }
}

/// Leaves the SMSC and the callback down.
async fn send_messages(server: &Server) -> Vec<(&'static str, String)> {
    let finished = send(server, "finished", campaign(FINISHED)).await;
    take(server, FINISHED.start..FINISHED.start + 1, finished.0).await;
    notification(server, FINISHED.end - 1).await;
    act(server, FINISHED.end - 1, Behaviour::Reject).await;
    wait_for_reports(server, FINISHED).await;

    let notified = send(server, "notified", campaign(NOTIFIED)).await;
    server.wait_for_count(&notified.1, "notified", 2).await;
    act(server, NOTIFIED.start, Behaviour::Defer).await;
    server.wait_for_count(&notified.1, "deferred", 1).await;

    let large = send(server, "notified campaign", campaign(NOTIFIED_CAMPAIGN)).await;
    let (early, late) = (NOTIFIED_CAMPAIGN.start..LATECOMERS.start, LATECOMERS.len());
    take(server, early.clone(), large.0).await;
    wait_for_reports(server, early).await;
    server
        .wait_for_count(&large.1, "notified", late as u64)
        .await;
    let reports = FINISHED.len() + NOTIFIED_CAMPAIGN.len() - late;
    wait_for_metric(server, "mmsc_callback_tasks_total", &[], reports as u64).await;

    server.network.callback.stop().await.unwrap();
    let unreported = send(server, "unreported", campaign(UNREPORTED)).await;
    take(server, UNREPORTED, unreported.0).await;
    server.wait_for_count(&unreported.1, "retrieved", 1).await;

    server.network.smsc.stop().await.unwrap();
    let waiting = send(server, "waiting", campaign(WAITING)).await;
    let many = send(server, "waiting campaign", campaign(WAITING_CAMPAIGN)).await;
    vec![finished, notified, large, unreported, waiting, many]
}

async fn use_later_features(server: &Server) -> Vec<(&'static str, String)> {
    let (vasp, number) = (Account::default().id, Number::nth(OPTED_OUT));
    api_ok(
        server,
        "PUT",
        &format!("/vasps/{vasp}/opt-outs/{number}"),
        "",
    )
    .await;
    let address = put_list(server, "members", numbers(LIST)).await;
    let to_list = Submit::new().to_list(&address, numbers(LIST));
    let to_list = send(server, "to a list", to_list.delivery_report()).await;
    server.wait_for_count(&to_list.1, "rejected", 1).await;

    let upload = request(MessageType::MboxUploadReq);
    let upload = upload.with_parts(vec![part("text/plain", "in a box")]);
    let stored = Phone(server, BOX_OWNER).ask(&upload).await;
    assert_eq!(stored.store_status(), Some(StoreStatus::Success));

    let text = client::text(&client::to(TEXTED), "a text");
    let text = ("a text", App::new(server).accept(&text).await);

    let cancelled = send(server, "cancelled", message_to(CANCELLED)).await;
    assert!(
        server
            .vasp
            .cancel(&cancelled.1)
            .await
            .unwrap()
            .is_accepted()
    );
    server.wait_for_count(&cancelled.1, "cancelled", 1).await;
    vec![to_list, text, cancelled]
}

/// Plain SQL, without the rows that name this machine's folders and processes.
fn dump(server: &Server) -> String {
    let schema = settings(server).postgres_schema.unwrap();
    let mut command = Command::new("pg_dump");
    command.args(["--no-owner", "--no-privileges", "--rows-per-insert=1000"]);
    command.args(["--schema", &schema, &variable("MMSC_TEST_POSTGRES")]);
    for table in ["content_marks", "heartbeats"] {
        command.arg(format!("--exclude-table-data={schema}.mmsc_{table}"));
    }
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let text = String::from_utf8(output.stdout).unwrap();
    // Lines with a backslash are for psql.
    let lines = text.split_inclusive('\n');
    let sql: String = lines.filter(|line| !line.starts_with('\\')).collect();
    sql.replace(&schema, SCHEMA)
}

fn pack(root: &Path, name: &str) {
    let archive = formats::folder().join(name);
    assert!(!archive.exists(), "{name} is never written again");
    let mut tar = Command::new("tar");
    tar.args(["--sort=name", "--owner=0", "--group=0", "--numeric-owner"]);
    tar.arg("-czf").arg(archive).arg(".").current_dir(root);
    assert!(tar.status().unwrap().success());
}
