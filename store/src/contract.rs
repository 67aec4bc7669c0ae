//! What every back end must do.

use std::{ops::Bound, time::Duration};

use bytes::Bytes;
use futures_util::future::join_all;
use mmsc_config::{Config, Environment};
use mmsc_proto::*;

use crate::*;

/// A place that a store can be opened on again and again.
struct Site(tempfile::TempDir);

impl Site {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    async fn open(&self) -> Store {
        let text = format!("[server]\ndata_dir = {:?}", self.0.path());
        Store::open(&Config::from_text("test", &text, &Environment::new()).unwrap())
            .await
            .unwrap()
    }

    async fn reopen(&self, store: Store) -> Store {
        store.close().await;
        self.open().await
    }
}

fn id(unique: u64) -> MessageId {
    MessageId::new(1_800_000_000_000, unique)
}

fn expansion(batches: u32) -> Expansion {
    Expansion {
        batches,
        ..Expansion::default()
    }
}

async fn write(
    store: &Store,
    key: MessageId,
    batches: u32,
    required: Option<Version>,
) -> Result<Version> {
    let mut commit = Commit::default();
    commit.require::<Expansion>(&key, required);
    commit.put(&key, &expansion(batches));
    commit.put(&Subject::Expansion(key).timer(batches.into()), &Timer {});
    let version = commit.version();
    store.state.commit(commit).await.map(|()| version)
}

async fn timers(
    store: &Store,
    key: MessageId,
    start: Bound<u64>,
    last: u64,
    limit: usize,
) -> Vec<u64> {
    let timer = |due_at| Subject::Expansion(key).timer(due_at);
    let rows = store
        .state
        .scan::<Timer>(start.map(timer), timer(last), limit)
        .await
        .unwrap();
    rows.into_iter().map(|(key, _)| key.due_at).collect()
}

#[tokio::test]
async fn a_stale_commit_writes_nothing() {
    let site = Site::new();
    let store = site.open().await;
    let first = write(&store, id(1), 1, None).await.unwrap();
    let second = write(&store, id(1), 2, Some(first)).await.unwrap();
    for stale in [None, Some(first)] {
        assert_eq!(
            write(&store, id(1), 3, stale).await,
            Err(StoreError::Conflict(Table::Expansions))
        );
    }
    let store = site.reopen(store).await;
    let row = store.state.get::<Expansion>(&id(1)).await.unwrap();
    assert_eq!(
        row,
        Some(Versioned {
            version: second,
            value: expansion(2)
        })
    );
    assert_eq!(
        timers(&store, id(1), Bound::Included(0), 9, 9).await,
        [1, 2]
    );
}

#[tokio::test]
async fn of_racing_commits_one_wins() {
    let site = Site::new();
    let store = site.open().await;
    let results = join_all((0..50).map(|batches| write(&store, id(1), batches, None))).await;
    assert_eq!(results.iter().filter(|result| result.is_ok()).count(), 1);
    assert_eq!(
        timers(&store, id(1), Bound::Included(0), 99, 99)
            .await
            .len(),
        1
    );
}

#[tokio::test]
async fn scans_are_ordered_and_bounded_and_the_last_write_wins() {
    let site = Site::new();
    let store = site.open().await;
    let timer = |due_at| Subject::Expansion(id(1)).timer(due_at);
    let mut commit = Commit::default();
    commit.delete::<Timer>(&timer(2));
    [300, 1, 256, 2, 3]
        .into_iter()
        .for_each(|due_at| commit.put(&timer(due_at), &Timer {}));
    commit.delete::<Timer>(&timer(3));
    store.state.commit(commit).await.unwrap();
    assert_eq!(
        timers(&store, id(1), Bound::Included(1), 300, 9).await,
        [1, 2, 256, 300]
    );
    assert_eq!(
        timers(&store, id(1), Bound::Excluded(1), 299, 9).await,
        [2, 256]
    );
    assert_eq!(
        timers(&store, id(1), Bound::Included(0), 300, 3).await,
        [1, 2, 256]
    );
    assert_eq!(timers(&store, id(2), Bound::Included(0), 300, 3).await, []);
    let rows = store
        .state
        .get_each::<Timer>(&[timer(3), timer(1)])
        .await
        .unwrap();
    assert!(matches!(rows[..], [Ok(None), Ok(Some(_))]));
}

#[tokio::test]
async fn an_expired_row_is_absent() {
    let site = Site::new();
    let store = site.open().await;
    let (past, future) = (
        FingerprintKey { hash: [1; 16] },
        FingerprintKey { hash: [2; 16] },
    );
    let insert = async |key, expires_at| {
        let mut commit = Commit::default();
        commit.require::<Fingerprint>(key, None);
        commit.put_expiring(key, &Fingerprint::default(), expires_at);
        store.state.commit(commit).await
    };
    insert(&past, unix_seconds() - 1).await.unwrap();
    insert(&future, unix_seconds() + 600).await.unwrap();
    assert_eq!(store.state.get::<Fingerprint>(&past).await, Ok(None));
    assert_eq!(insert(&past, unix_seconds() + 600).await, Ok(()));
    assert_eq!(
        insert(&future, 0).await,
        Err(StoreError::Conflict(Table::Fingerprints))
    );
}

async fn next_records(consumer: &mut dyn Consumer<Event>, count: usize) -> Vec<Event> {
    let mut records = Vec::new();
    while records.len() < count {
        let received = tokio::time::timeout(
            Duration::from_secs(60),
            consumer.receive(count - records.len()),
        );
        match received.await.unwrap() {
            Received::Assigned(shards) => assert_eq!(shards, ShardSet::ALL),
            Received::Records(more) => records.extend(more),
        }
    }
    records
}

#[tokio::test]
async fn a_durable_record_comes_again_until_it_is_acknowledged() {
    let site = Site::new();
    let store = site.open().await;
    let events: Vec<Event> = (0..4)
        .map(|turn| EventKind::Expanded(id(1).batch(turn * 64)).into())
        .collect();
    let mut consumer = store.events.subscribe().unwrap();
    store
        .events
        .publish(events[..1].to_vec(), Durability::Recoverable)
        .await
        .unwrap();
    store
        .events
        .publish(events[1..].to_vec(), Durability::Durable)
        .await
        .unwrap();
    assert_eq!(next_records(&mut *consumer, 2).await, events[..2]);
    consumer.acknowledge();
    assert_eq!(next_records(&mut *consumer, 1).await, events[2..3]);
    drop(consumer);

    let store = site.reopen(store).await;
    store
        .events
        .publish(events[..1].to_vec(), Durability::Durable)
        .await
        .unwrap();
    let again = next_records(&mut *store.events.subscribe().unwrap(), 3).await;
    assert_eq!(again, [&events[2..], &events[..1]].concat());
}

fn key_of(group: u64, bytes: &[u8]) -> ContentKey {
    ContentKey {
        group,
        hash: blake3::hash(bytes).into(),
    }
}

#[tokio::test]
async fn content_lasts_until_its_group_is_dropped() {
    let site = Site::new();
    let store = site.open().await;
    let (soon, later) = (unix_seconds() + 1000, unix_seconds() + 2000);
    let chunks = || vec![Bytes::from("two "), Bytes::new(), Bytes::from("chunks")];
    for group in [soon, later] {
        store
            .content
            .put(key_of(group, b""), Vec::new())
            .await
            .unwrap();
        store
            .content
            .put(key_of(group, b"two chunks"), chunks())
            .await
            .unwrap();
    }
    let store = site.reopen(store).await;
    assert_eq!(
        store.content.get(key_of(soon, b"")).await,
        Ok(Some(Bytes::new()))
    );
    assert_eq!(
        store.content.get(key_of(soon, b"two chunks")).await,
        Ok(Some("two chunks".into()))
    );
    assert_eq!(store.content.get(key_of(soon, b"other")).await, Ok(None));
    assert_eq!(store.content.drop_groups(soon).await, Ok(0));
    assert_eq!(store.content.drop_groups(soon + 1).await, Ok(1));
    assert_eq!(
        store.content.get(key_of(soon, b"two chunks")).await,
        Ok(None)
    );
    assert_eq!(
        store.content.get(key_of(later, b"two chunks")).await,
        Ok(Some("two chunks".into()))
    );
}

#[tokio::test]
async fn content_is_stored_once_and_never_served_corrupt() {
    let site = Site::new();
    let mut store = site.open().await;
    let key = key_of(unix_seconds() + 1000, b"shared");
    for _ in 0..2 {
        let results =
            join_all((0..20).map(|_| store.content.put(key, vec!["shared".into()]))).await;
        assert!(results.iter().all(Result::is_ok));
        store = site.reopen(store).await;
    }
    let folder = site.0.path().join(format!("content/{}", key.group));
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
    assert_eq!(std::fs::read(folder.join("0.pack")).unwrap(), b"shared");
    std::fs::write(folder.join("0.pack"), b"shaRed").unwrap();
    assert!(matches!(
        store.content.get(key).await,
        Err(StoreError::Corrupt(_))
    ));
}
