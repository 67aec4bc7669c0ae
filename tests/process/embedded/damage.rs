//! A data folder that a power cut has torn, or its disk has damaged.

use std::{fs, path::PathBuf};

use mmsc_config::{Config, Environment};
use mmsc_loadtest::{Part, ReportStatus};
use mmsc_proto::{BatchKey, MessageId, Shard};
use mmsc_store::{Commit, Record, Store, Table};

use crate::{
    harness::{Server, Setup, http, until},
    phone::{self, Phone, text_of},
    support::*,
};

async fn assert_does_not_start(server: &mut Server, cause: &str) {
    server.spawn();
    assert_eq!(server.process().wait().await.code(), Some(1));
    assert_contains(&server.process().log(), cause);
}

#[tokio::test]
async fn a_torn_journal_loses_no_message_and_a_damaged_one_stops_the_start() {
    let mut server = Setup::new().start().await;
    server.network.smsc.stop().await.unwrap();
    let state = server.folder().join("data/state");
    let journal = state.join("0.jnl");
    for index in 0..3 {
        server.accept(&message_to(index)).await;
        server.kill().await;
        let whole = fs::read(&journal).unwrap();
        let tail = match index {
            0 => whole[..40].to_vec(),
            1 => picture(1, 5000).bytes.to_vec(),
            _ => [&whole[..60], &[0; 512], &whole[572..]].concat(),
        };
        fs::write(&journal, [whole, tail].concat()).unwrap();
        server.start().await;
        let is_logged = async || {
            server
                .process()
                .log()
                .contains("dropped a write that was torn")
        };
        until("the torn write is logged", is_logged).await;
    }
    server.kill().await;

    let whole = fs::read(&journal).unwrap();
    let mut damaged = whole.clone();
    damaged[512..1024].fill(0);
    fs::write(&journal, &damaged).unwrap();
    assert_does_not_start(&mut server, "0.jnl, from byte").await;
    assert!(fs::read(&journal).unwrap() == damaged);
    fs::write(&journal, whole).unwrap();

    let away = server.folder().join("away");
    fs::rename(&state, &away).unwrap();
    assert_does_not_start(&mut server, "which lacks `state`").await;
    fs::rename(&away, &state).unwrap();

    server.network.smsc.restart().await.unwrap();
    server.start().await;
    assert_eq!(server.settle().await.reports(ReportStatus::Retrieved), 3);
}

fn first_pack(server: &Server) -> PathBuf {
    let mut groups = fs::read_dir(server.folder().join("data/content")).unwrap();
    groups.next().unwrap().unwrap().path().join("0.pack")
}

#[tokio::test]
async fn a_damaged_part_is_reported_and_not_served_until_a_submit_brings_it_again() {
    // One group for all, even if the test runs over midnight.
    let server = phone::start(Setup::new().set("retention.content_period", "'10years'")).await;
    let texts = ["changed", "intact", "cut short"];
    let send = async |index, text| {
        let submit = message_to(index).parts([Part::text("words.txt", text)]);
        server.accept(&submit).await
    };
    let mut ids = Vec::new();
    for (index, text) in texts.into_iter().enumerate() {
        ids.push(send(index, text).await);
    }
    let pack = first_pack(&server);
    assert_eq!(fs::read_to_string(&pack).unwrap(), texts.concat());
    fs::write(&pack, "chAngedintactcut").unwrap();

    for index in [0, 2] {
        let url = notification(&server, index).await.url;
        let answer = http::get(server.mm1, url.path(), &[]).await;
        assert_eq!(answer.status, 503, "{answer:?}");
        server.wait_for_line(&[&ids[index], "is corrupt"]).await;
    }
    assert_eq!(text_of(&Phone(&server, 1).take(0).await), "intact");

    for index in [0, 2] {
        send(index + 10, texts[index]).await;
        for index in [index + 10, index] {
            let message = Phone(&server, index).take(0).await;
            assert_eq!(text_of(&message), texts[index % 10]);
        }
    }
}

/// Rows whose first field has a wire type that no record's has.
macro_rules! undecodable {
    ($($name:ident in $table:ident by $key:ty;)*) => {$(
        #[derive(prost::Message)]
        struct $name(#[prost(fixed32, tag = "1")] u32);

        impl Record for $name {
            const TABLE: Table = Table::$table;
            type Key = $key;
        }
    )*};
}

undecodable! {
    BadMessage in Messages by MessageId;
    BadBatch in Batches by BatchKey;
    BadClaim in Claims by Shard;
}

#[tokio::test]
async fn records_that_cannot_be_decoded_are_reported_and_hold_up_no_other_message() {
    let mut server = phone::start(Setup::new()).await;
    let mut ids = Vec::<MessageId>::new();
    for index in 0..2 {
        let id = server.accept(&message_to(index)).await;
        server.wait_for_count(&id, "notified", 1).await;
        ids.push(id.parse().unwrap());
    }
    server.network.smsc.stop().await.unwrap();
    ids.push(server.accept(&message_to(2)).await.parse().unwrap());
    ids.push(server.accept(&message_to(3)).await.parse().unwrap());
    assert!(server.terminate().await.success());

    let config = Config::from_file(&server.config_path(), &Environment::new());
    let (store, mut commit) = (
        Store::open(&config.unwrap()).await.unwrap(),
        Commit::default(),
    );
    commit.put(&ids[0], &BadMessage(1));
    commit.put(&ids[1].batch(0), &BadBatch(1));
    commit.put(&ids[2], &BadMessage(1));
    commit.put(&ids[3].home(), &BadClaim(1));
    store.state.commit(commit).await.unwrap();
    store.close().await;

    server.network.smsc.restart().await.unwrap();
    server.start().await;
    Phone(&server, 3).take(0).await;
    report(&server, 3).await;
    for index in 0..2 {
        let url = notification(&server, index).await.url;
        assert_eq!(http::get(server.mm1, url.path(), &[]).await.status, 503);
    }
    for id in &ids[..3] {
        server.wait_for_line(&[&id.to_string(), "is corrupt"]).await;
    }
    assert!(Phone(&server, 2).notifications().is_empty());
    let name = "mmsc_router_unreadable_records_total";
    assert!(server.metric(name, &[]).await >= 2.0);
}
