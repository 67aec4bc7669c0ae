//! What earlier releases stored, and what a server must make of it. Test binaries include it by `#[path]`.
//!
//! Each archive in `fixtures` has a store and `notes.json`: the IDs and URLs that were given out,
//! and what the API showed. `tests/cluster/upgrades/writing.rs` makes them.

#![allow(dead_code, reason = "each test binary uses a part")]

use std::{
    fs,
    ops::Range,
    path::{Path, PathBuf},
    process::Command,
};

use futures_util::{StreamExt, stream};
use mmsc_loadtest::{Behaviour, Number, Submit};
use mmsc_wire::mm1::{self, MessageType};
use serde_json::Value;
use tempfile::TempDir;

use crate::{
    harness::{Server, Setup, until},
    phone::{Phone, request, text_of},
    support::*,
};

/// The recipients of each message. A message's text is its name.
pub const FINISHED: Range<usize> = 1..3;
pub const NOTIFIED: Range<usize> = 3..5;
pub const UNREPORTED: Range<usize> = 5..6;
pub const WAITING: Range<usize> = 6..7;
pub const NOTIFIED_CAMPAIGN: Range<usize> = 100..360;
pub const WAITING_CAMPAIGN: Range<usize> = 400..660;
/// Those of the notified campaign, in both of its batches, who have yet to retrieve it.
pub const LATECOMERS: Range<usize> = 352..360;

/// These are not in the first release's fixtures.
pub const LIST: Range<usize> = 700..703;
pub const OPTED_OUT: usize = 702;
pub const BOX_OWNER: usize = 8;
pub const TEXTED: usize = 9;
pub const CANCELLED: usize = 10;

pub fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/fixtures")
}

/// Nothing expires, is repeated or is removed for decades.
pub fn lasting(setup: Setup) -> Setup {
    let keys = [
        "delivery.default_expiry",
        "delivery.max_expiry",
        "reports.retry_for",
        "retention.finished",
    ];
    let setup = setup.set("delivery.notification_intervals", "[]");
    keys.iter().fold(setup, |it, key| it.set(key, "'70years'"))
}

pub fn on_folder(root: &Path) -> Setup {
    lasting(Setup::new()).set("server.data_dir", format!("{:?}", root.join("data")))
}

pub fn on_volume(setup: Setup, root: &Path) -> Setup {
    let volume = format!("'file://{}/content'", root.display());
    lasting(setup)
        .set("cluster.content", volume)
        .set("server.secret", "'the secret of the fixtures'")
}

/// Every archive whose name ends so.
pub fn unpack_all(ending: &str) -> Vec<TempDir> {
    let entries = fs::read_dir(folder()).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    let unpack = |archive: PathBuf| {
        let name = archive.file_name().unwrap();
        let root = TempDir::with_prefix(name).unwrap();
        let mut tar = Command::new("tar");
        tar.arg("-xzf").arg(&archive).current_dir(&root);
        assert!(tar.status().unwrap().success(), "{archive:?}");
        root
    };
    let paths = paths.filter(|path| path.to_str().unwrap().ends_with(ending));
    let all: Vec<_> = paths.map(unpack).collect();
    assert!(all.len() >= 2, "fixtures are never removed");
    all
}

/// Starts the server on the fixture in `root`, and takes every recipient to its end.
pub async fn finish(mut server: Server, root: &Path) {
    let notes = fs::read(root.join("notes.json")).unwrap();
    let notes: Value = serde_json::from_slice(&notes).unwrap();
    let id = |name: &str| notes["messages"][name]["id"].as_str().unwrap();
    let (network, mut owed) = (&server.network, Vec::new());
    network.handsets.behave_by(|_| Behaviour::Ignore);
    network.smsc.stop().await.unwrap();
    server.start().await;
    let (server, network) = (&server, &server.network);
    for (name, shown) in notes["messages"].as_object().unwrap() {
        let place = format!("{}: {name}", root.display());
        assert_still_shown(shown, &server.message(id(name)).await, &place);
    }
    network.smsc.restart().await.unwrap();

    for (name, indices) in [("notified", NOTIFIED), ("notified campaign", LATECOMERS)] {
        for index in indices {
            let (phone, url) = (Phone(server, index), &notes["urls"][index.to_string()]);
            let message = phone.get(url.as_str().unwrap()).await;
            assert_eq!(text_of(&message), name);
            let sent = picture(1, 500).bytes;
            assert!(message.parts.iter().any(|(_, bytes)| *bytes == sent));
            let acknowledgement = mm1::acknowledge(message.transaction_id().unwrap(), None);
            phone.tell(&acknowledgement).await;
            owed.push((index, id(name)));
        }
    }
    for (name, indices) in [("waiting", WAITING), ("waiting campaign", WAITING_CAMPAIGN)] {
        take(server, indices.clone(), name).await;
        owed.extend(indices.map(|index| (index, id(name))));
    }
    owed.push((UNREPORTED.start, id("unreported")));
    if notes["messages"].get("to a list").is_some() {
        finish_later_features(server, id("to a list")).await;
        owed.extend(LIST.map(|index| (index, id("to a list"))));
    }

    let is_reported = async || network.callback.reports().len() >= owed.len();
    until("all that is owed is reported", is_reported).await;
    for name in notes["messages"].as_object().unwrap().keys() {
        let is_finished = async || server.message(id(name)).await["finished"] == true;
        until(&format!("{name} is finished"), is_finished).await;
    }
    let reports = network.callback.reports();
    let mut reported: Vec<_> = reports
        .iter()
        .map(|report| (report.recipient.index().unwrap(), &*report.message_id))
        .collect();
    reported.sort();
    reported.dedup();
    owed.sort();
    assert_eq!(reported, owed);
    let done = FINISHED.chain(NOTIFIED).chain(NOTIFIED_CAMPAIGN);
    for index in done.chain([OPTED_OUT, CANCELLED]) {
        assert!(Phone(server, index).notifications().is_empty(), "{index}");
    }
    assert!(!server.log().contains("ERROR"), "{}", server.log());
}

async fn finish_later_features(server: &Server, to_list: &str) {
    take(server, LIST.start..OPTED_OUT, "to a list").await;
    server.wait_for_count(to_list, "rejected", 1).await;
    let again = Submit::new().to_list("members@lists.mms.example.net", numbers(LIST));
    let again = server.accept(&again).await;
    server.wait_for_count(&again, "notified", 2).await;
    server.wait_for_count(&again, "rejected", 1).await;

    let owner = Phone(server, BOX_OWNER);
    let view = owner.ask(&request(MessageType::MboxViewReq)).await;
    let item = mm1::decode(view.parts[0].1.clone()).unwrap();
    let item = owner.get(item.content_location().unwrap()).await;
    assert_eq!(text_of(&item), "in a box");

    let (smsc, number) = (&server.network.smsc, Number::nth(TEXTED).to_string());
    let is_it = |sent: &mmsc_loadtest::Text| sent.destination == number && sent.text == "a text";
    until("the SMS is sent", async || smsc.texts().iter().any(is_it)).await;
}

/// Each of them fetches and acknowledges its first notification's message, which has this text.
pub async fn take(server: &Server, indices: Range<usize>, text: &str) {
    let take = |index| async move {
        assert_eq!(text_of(&Phone(server, index).take(0).await), text);
    };
    stream::iter(indices).for_each_concurrent(32, take).await;
}

/// A later release may show more, but nothing else.
fn assert_still_shown(then: &Value, now: &Value, place: &str) {
    let place_of = |part: &dyn std::fmt::Display| format!("{place}.{part}");
    match (then, now) {
        (Value::Object(fields), _) => fields
            .iter()
            .for_each(|(name, then)| assert_still_shown(then, &now[name], &place_of(name))),
        (Value::Array(then), Value::Array(now)) if then.len() == now.len() => {
            (0..then.len()).for_each(|at| assert_still_shown(&then[at], &now[at], &place_of(&at)));
        }
        // Wording may change.
        _ if place.ends_with(".text") => {}
        _ => assert_eq!(now, then, "{place}"),
    }
}
