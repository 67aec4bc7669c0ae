//! The power goes at the instant of each answer, and another server starts on what was synced.

use std::{
    fs::{self, File},
    net::SocketAddr,
    path::Path,
    time::Duration,
};

use mmsc_config::{Config, Environment};
use mmsc_loadtest::{Account, Number, Part, Replace, Submit};
use mmsc_store::{Commit, Record, Store, Table};
use tempfile::TempDir;
use tokio::time::{Instant, sleep};

use crate::{
    client::{self, App},
    harness::{PATIENCE, Server, Setup, hold_port, http, until},
    phone::{Phone, address, text_to},
    power::{Disk, Kept, Recording, Traced, holds},
    support::*,
    talk,
};

const SLOW_SYNCS: &str = "fdatasync:delay_enter=20ms";
/// The size at which the engine writes a table, and at which it then begins another journal.
const MEMTABLE_BYTES: usize = 4 << 20;
const JOURNAL_BYTES: u64 = 64 << 20;

/// Once the server has begun to send `answer`, a GET of `target` must show `shown`.
struct Promise {
    answer: String,
    target: String,
    shown: String,
}

fn promise(answer: &str, target: &str, shown: &str) -> Promise {
    Promise {
        answer: answer.to_owned(),
        target: target.to_owned(),
        shown: shown.to_owned(),
    }
}

fn api_path(id: &str, rest: &str) -> String {
    format!("/api/v1/messages/{id}{rest}")
}

fn has_text(answer: &str, id: &str, text: &str) -> Promise {
    promise(answer, &api_path(id, "/content"), text)
}

fn has_recipient(id: &str, index: usize) -> Promise {
    let target = api_path(id, &format!("/recipients/{}", Number::nth(index)));
    promise(id, &target, "\"status\"")
}

fn saying(submit: Submit, text: &str) -> Submit {
    submit.parts([Part::text("words.txt", text)])
}

fn setup_in(root: &Path) -> Setup {
    Setup::new()
        .set("server.data_dir", format!("{:?}", root.join("data")))
        .set("charging.dir", format!("{:?}", root.join("charging")))
        // Only the acknowledgement can make a status final.
        .set("mm1.acknowledge_grace", "'1h'")
}

async fn prepare(setup: Setup) -> Server {
    let server = setup.prepare().await;
    let handsets = &server.network.handsets;
    handsets.behave_by(|_| mmsc_loadtest::Behaviour::Ignore);
    server
}

/// Takes mail at `smtp`. Nothing is routed to the link, so its own address is never called.
fn with_mail(setup: Setup, smtp: SocketAddr) -> Setup {
    setup.set("listen.smtp", format!("'{smtp}'")).tables(&format!(
        "[[link]]\nname = 'mail'\nkind = 'email'\naddress = '{smtp}'\nallow_from = ['127.0.0.1']"
    ))
}

async fn upload_list(server: &Server) -> Promise {
    put_list(server, "members", numbers(300..600)).await;
    let target = format!("/api/v1/vasps/{}/lists/members", Account::default().id);
    promise("members@lists", &target, "\"addresses\": 300")
}

/// Gives the promises in the order of their answers, and a message that has a charging record.
async fn ask_in_every_way(server: &Server, smtp: SocketAddr) -> (Vec<Promise>, String) {
    let small = server.accept(&saying(message_to(1), "small words")).await;
    let mut promises = vec![has_text(&small, &small, "small words")];

    let charged = server.accept(&saying(campaign(2..4), "shared")).await;
    let url = notification(server, 2).await.url;
    let token = url.path().rsplit('/').next().unwrap();
    promises.push(promise(token, url.path(), "shared"));
    Phone(server, 3).take(0).await;
    let status = api_path(&charged, &format!("/recipients/{}", Number::nth(3)));
    promises.push(promise(
        "HTTP/1.1 204",
        &status,
        "\"status\": \"retrieved\"",
    ));

    let id = server.accept(&message_to(4)).await;
    assert!(server.vasp.cancel(&id).await.unwrap().is_accepted());
    let cancelled = "\"cancelled\": true";
    promises.push(promise("<CancelRsp", &api_path(&id, ""), cancelled));

    let id = server.accept(&message_to(5)).await;
    let replace = Replace::new(&id).parts([Part::text("new.txt", "other words")]);
    assert!(server.vasp.replace(&replace).await.unwrap().is_accepted());
    promises.push(has_text("<ReplaceRsp", &id, "other words"));

    let text = client::text(&client::to(6), "by MMAP");
    let id = App::new(server).accept(&text).await;
    promises.push(has_text(&id, &id, "by MMAP"));

    let confirmed = Phone(server, 7).send(&text_to(&address(8), "by MM1")).await;
    promises.push(has_text(&confirmed, &newest(server).await, "by MM1"));

    let mut mail = talk::Client::connect(smtp, 1).await;
    mail.expect("220").await;
    mail.say("EHLO mail.example.org", "250").await;
    let to = format!("<{}@mms.example.net>", Number::nth(9));
    let text = "From: ann@example.org\n\nby mail";
    let reply = mail.send("<ann@example.org>", &[&to], text, "250").await;
    promises.push(has_text(&reply, &newest(server).await, "by mail"));

    let id = server.accept(&saying(campaign(600..900), "to many")).await;
    promises.extend([has_text(&id, &id, "to many"), has_recipient(&id, 899)]);

    let to_list = Submit::new().to_list("members@lists.mms.example.net", numbers(300..600));
    let id = server.accept(&saying(to_list, "to a list")).await;
    promises.extend([has_text(&id, &id, "to a list"), has_recipient(&id, 599)]);
    server.wait_for_count(&id, "notified", 300).await;
    (promises, charged)
}

async fn newest(server: &Server) -> String {
    let page = api_ok(server, "GET", "/messages?limit=1", "").await;
    page["messages"][0]["id"].as_str().unwrap().to_owned()
}

/// Starts a server on what the disk has left. Says which promise it does not keep, if any.
async fn broken(disk: &Disk, promises: &[Promise], patience: Duration) -> Option<String> {
    let root = TempDir::new().unwrap();
    disk.lay_out("data", Kept::Synced, root.path());
    let mut server = prepare(setup_in(root.path())).await;
    // What waits may as well go on waiting.
    server.network.smsc.stop().await.unwrap();
    server.spawn();
    let has_begun = async || !server.process().is_running() || server.is_ready().await;
    until("the server is ready or has ended", has_begun).await;
    if !server.process().is_running() {
        return Some(server.log());
    }
    let deadline = Instant::now() + patience;
    for Promise { target, shown, .. } in promises {
        loop {
            let answer = match target.starts_with("/api/") {
                true => server.admin(target).await,
                false => http::get(server.mm1, target, &[]).await,
            };
            if answer.status == 200 && holds(&answer.body, shown) {
                break;
            }
            if Instant::now() >= deadline {
                return Some(format!("{target} does not show {shown}: {answer:?}"));
            }
            sleep(Duration::from_millis(20)).await;
        }
    }
    None
}

async fn assert_kept(recording: &Recording, promises: &[Promise]) {
    let (mut moment, mut made) = (0, 0);
    for together in promises.chunk_by(|one, next| one.answer == next.answer) {
        let answer = &together[0].answer;
        moment = recording.moment_of(answer, moment);
        made += together.len();
        let broken = broken(&recording.disk_at(moment), &promises[..made], PATIENCE).await;
        assert_eq!(broken, None, "after a power cut at {answer:?}");
    }
}

/// Cuts the power just before the record is durable. The store keeps even what it had not synced.
async fn is_charged_again(recording: &Recording, id: &str) -> bool {
    let is_durable = |disk: &Disk| {
        let mut files = disk.files("charging", Kept::Synced);
        files.any(|(_, bytes)| holds(bytes, id))
    };
    let root = TempDir::new().unwrap();
    let disk = recording.disk_before(is_durable);
    disk.lay_out("data", Kept::Written, root.path());
    let mut server = prepare(setup_in(root.path())).await;
    server.start().await;
    let is_charged = |id: &str| {
        let files = fs::read_dir(root.path().join("charging")).unwrap();
        let mut files = files.flat_map(|entry| fs::read(entry.unwrap().path()));
        files.any(|bytes| holds(&bytes, id))
    };
    send_marker(&server, Duration::ZERO).await;
    let marker = newest(&server).await;
    until("the marker is charged", async || is_charged(&marker)).await;
    assert!(server.terminate().await.success());
    is_charged(id)
}

#[tokio::test]
async fn on_a_fresh_folder_every_answer_follows_its_syncs_and_a_missing_sync_is_noticed() {
    let (root, port) = (TempDir::new().unwrap(), hold_port());
    let smtp = port.local_addr().unwrap();
    let server = prepare(with_mail(setup_in(root.path()), smtp)).await;
    let traced = Traced::start(&server, root.path(), SLOW_SYNCS).await;
    let mut promises = vec![upload_list(&server).await];
    let (more, charged) = ask_in_every_way(&server, smtp).await;
    promises.extend(more);
    let recording = traced.finish().await;
    assert_kept(&recording, &promises).await;
    assert!(is_charged_again(&recording, &charged).await);

    // The first submit needs no patience, which the first case shows.
    let submit = &promises[1..2];
    let loses_it = async |recording: &Recording| {
        let disk = recording.disk_at(recording.moment_of(&submit[0].answer, 0));
        broken(&disk, submit, Duration::ZERO).await.is_some()
    };
    assert!(!loses_it(&recording).await);
    for ending in [".jnl", ".pack", "/content", "/keyspaces"] {
        let careless = recording.without_syncs_of(ending);
        assert!(loses_it(&careless).await, "no sync of {ending} is needed");
    }
    assert!(!is_charged_again(&recording.without_syncs_of("/charging"), &charged).await);
}

#[derive(prost::Message)]
struct Ballast {
    #[prost(bytes = "vec", tag = "1000")]
    bytes: Vec<u8>,
}

impl Record for Ballast {
    const TABLE: Table = Table::AddressPages;
    type Key = u64;
}

/// Leaves so little room in the memory table of addresses that the next list fills it.
async fn nearly_fill_a_memtable(server: &Server) {
    let config = Config::from_file(&server.config_path(), &Environment::new());
    let store = Store::open(&config.unwrap()).await.unwrap();
    let (mut commit, bytes) = (Commit::default(), vec![0; MEMTABLE_BYTES - 400]);
    commit.put(&0, &Ballast { bytes });
    store.state.commit(commit).await.unwrap();
    store.close().await;
}

#[tokio::test]
async fn every_answer_follows_its_syncs_in_a_second_pack_and_a_second_journal() {
    let (root, port) = (TempDir::new().unwrap(), hold_port());
    let smtp = port.local_addr().unwrap();
    // One content group for all, even if the test runs over midnight.
    let setup = setup_in(root.path()).set("retention.content_period", "'10years'");
    let mut server = prepare(with_mail(setup, smtp)).await;
    server.start().await;
    let first = server.accept(&saying(message_to(0), "before")).await;
    assert!(server.terminate().await.success());
    nearly_fill_a_memtable(&server).await;

    let traced = Traced::start(&server, root.path(), SLOW_SYNCS).await;
    // The engine appends, so a hole stands for 64 MiB of traffic. The model knows nothing of it.
    let journal = |number: u32| root.path().join(format!("data/state/{number}.jnl"));
    let file = File::options().write(true).open(journal(0)).unwrap();
    file.set_len(JOURNAL_BYTES).unwrap();
    let list = upload_list(&server).await;
    let mut promises = vec![has_text(&list.answer, &first, "before"), list];
    until("a journal is begun", async || journal(1).exists()).await;
    promises.extend(ask_in_every_way(&server, smtp).await.0);
    until("the first is removed", async || !journal(0).exists()).await;
    let recording = traced.finish().await;

    let disk = recording.disk_at(recording.calls.len());
    let mut packs = disk.files("data/content", Kept::Synced);
    assert!(packs.any(|(path, bytes)| path.ends_with("1.pack") && holds(bytes, "small words")));
    assert_kept(&recording, &promises).await;
}
