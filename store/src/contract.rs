//! What every back end must do.

use std::{
    hash::{BuildHasher, RandomState},
    ops::Bound,
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures_util::future::join_all;
use mmsc_config::{Config, Environment};
use mmsc_proto::*;

use crate::*;

const PATIENCE: Duration = Duration::from_secs(60);

/// A place that a store can be opened on again and again.
///
/// With `MMSC_TEST_STORE=cluster` it is on the services that `scripts/cluster.sh` exports.
struct Site {
    _folder: tempfile::TempDir,
    settings: String,
}

impl Site {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let name = format!("contract_{:016x}", RandomState::new().hash_one(0));
        let variable = |name| std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set"));
        let settings = match std::env::var("MMSC_TEST_STORE").as_deref() {
            Err(_) | Ok("embedded") => format!("server.data_dir = {:?}", folder.path()),
            Ok(store @ ("cluster" | "cluster-on-volume")) => format!(
                "server.secret = '{name}'\n[cluster]\nkafka = '{}'\npostgres = '{}'\ncontent = '{}/{name}'\n\
                 postgres_schema = '{name}'\ntopic_prefix = '{name}'\npartitions = 2\npostgres_ca_file = '{}'",
                variable("MMSC_TEST_KAFKA"),
                variable("MMSC_TEST_POSTGRES"),
                if store == "cluster" {
                    variable("MMSC_TEST_CONTENT")
                } else {
                    format!("file://{}", folder.path().display())
                },
                variable("MMSC_TEST_POSTGRES_CA"),
            ),
            Ok(other) => panic!("MMSC_TEST_STORE names no store: {other}"),
        };
        Self {
            _folder: folder,
            settings,
        }
    }

    async fn open(&self) -> Store {
        let config = Config::from_text("test", &self.settings, &Environment::new()).unwrap();
        let store = Store::open(&config).await.unwrap();
        let deadline = Instant::now() + PATIENCE;
        while let Err(error) = store.readiness() {
            assert!(Instant::now() < deadline, "{error}");
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        store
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

#[tokio::test]
async fn sorted_keys_are_found_among_few_rows_and_many() {
    let store = Site::new().open().await;
    let mut commit = Commit::default();
    for number in (0..300).step_by(3) {
        commit.put(&Address::number(number), &Subscriber::default());
    }
    store.state.commit(commit).await.unwrap();
    let runs = [0..400, 5..20, 6..7, 7..7, 500..600]
        .map(|range| range.step_by(2).map(Address::number).collect::<Vec<_>>());
    let found = store.state.get_sorted::<Subscriber>(&runs).await.unwrap();
    let mut found: Vec<_> = found
        .into_iter()
        .map(|(run, index, _)| (run, runs[run][index].as_number().unwrap()))
        .collect();
    found.sort_unstable();
    let dense = (0..300).step_by(6).map(|number| (0, number));
    assert_eq!(
        found,
        dense.chain([(1, 9), (1, 15), (2, 6)]).collect::<Vec<_>>()
    );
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
    assert!(
        timers(&store, id(2), Bound::Included(0), 300, 3)
            .await
            .is_empty()
    );
    for (first, beyond, limit, expected) in [
        (1, 300, 9, &[256, 2, 1][..]),
        (0, 301, 2, &[300, 256]),
        (300, 1, 9, &[]),
    ] {
        let (first, beyond) = (timer(first), timer(beyond));
        let rows = store.state.scan_back::<Timer>(&first, &beyond, limit).await;
        let times: Vec<_> = rows.unwrap().iter().map(|(key, _)| key.due_at).collect();
        assert_eq!(times, expected);
    }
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

pub(crate) async fn next_records(consumer: &mut dyn Consumer<Event>, count: usize) -> Vec<Event> {
    let mut records = Vec::new();
    while records.len() < count {
        let received = tokio::time::timeout(PATIENCE, consumer.receive(count - records.len()));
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
    let mut consumer = store.events.subscribe().unwrap();
    assert_eq!(consumer.heard_until(), 0);
    let again = next_records(&mut *consumer, 3).await;
    let (received_at, deadline) = (unix_seconds(), Instant::now() + PATIENCE);
    while consumer.heard_until() < received_at {
        assert!(Instant::now() < deadline);
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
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
        store.content.get(key_of(soon, b""), 0).await,
        Ok(Some(Bytes::new()))
    );
    assert_eq!(
        store.content.get(key_of(soon, b"two chunks"), 10).await,
        Ok(Some("two chunks".into()))
    );
    assert_eq!(store.content.get(key_of(soon, b"other"), 5).await, Ok(None));
    assert_eq!(store.content.drop_groups(soon).await, Ok(0));
    assert_eq!(store.content.drop_groups(soon + 1).await, Ok(1));
    assert_eq!(
        store.content.get(key_of(soon, b"two chunks"), 10).await,
        Ok(None)
    );
    assert_eq!(
        store.content.get(key_of(later, b"two chunks"), 10).await,
        Ok(Some("two chunks".into()))
    );
}

#[tokio::test]
async fn content_that_does_not_match_its_hash_is_never_served() {
    let site = Site::new();
    let store = site.open().await;
    let key = key_of(unix_seconds() + 1000, b"shared");
    store.content.put(key, vec!["shaRed".into()]).await.unwrap();
    assert!(matches!(
        store.content.get(key, 6).await,
        Err(StoreError::Corrupt(_))
    ));
}

#[tokio::test]
async fn content_that_is_in_use_counts_against_its_limit() {
    let mut site = Site::new();
    site.settings.insert_str(
        0,
        "limits.content_size = 1000\nlimits.content_in_memory = 2999\n",
    );
    let store = site.open().await;
    let mut reads = Vec::new();
    for filling in 0..3 {
        let (bytes, group) = (vec![filling; 1000], unix_seconds() + 1000);
        let key = key_of(group, &bytes);
        store.content.put(key, vec![bytes.into()]).await.unwrap();
        reads.push((key, store.content.get(key, 1000).await));
    }
    let (key, refusal) = reads.pop().unwrap();
    assert!(
        refusal
            .unwrap_err()
            .to_string()
            .contains("limits.content_in_memory")
    );
    assert!(reads.pop().unwrap().1.is_ok());
    assert!(store.content.get(key, 1000).await.is_ok());
}

#[tokio::test]
async fn commits_that_wait_together_fail_alone() {
    let site = Site::new();
    let store = site.open().await;
    write(&store, id(7), 1, None).await.unwrap();
    let results = join_all((0..20).map(|unique| write(&store, id(unique), 2, None))).await;
    let failed: Vec<_> = (0..20).filter(|unique| results[*unique].is_err()).collect();
    assert_eq!(failed, [7]);
}

#[tokio::test]
async fn a_condition_holds_without_a_write_to_its_row() {
    let site = Site::new();
    let store = site.open().await;
    let version = write(&store, id(1), 1, None).await.unwrap();
    let commit_if = async |key, required| {
        let mut commit = Commit::default();
        commit.require::<Expansion>(&key, required);
        commit.put(&id(3), &expansion(3));
        store.state.commit(commit).await.is_ok()
    };
    assert!(!commit_if(id(1), None).await && !commit_if(id(2), Some(version)).await);
    assert_eq!(store.state.get::<Expansion>(&id(3)).await, Ok(None));
    assert!(commit_if(id(1), Some(version)).await && commit_if(id(2), None).await);
    let rows = store
        .state
        .get_each::<Expansion>(&[id(1), id(2)])
        .await
        .unwrap();
    assert_eq!(
        rows,
        [
            Ok(Some(Versioned {
                version,
                value: expansion(1)
            })),
            Ok(None)
        ]
    );
}

#[tokio::test]
async fn the_backlog_is_what_the_consumer_has_not_received() {
    let site = Site::new();
    let store = site.open().await;
    let mut consumer = store.events.subscribe().unwrap();
    let events = vec![Event::from(EventKind::Expanded(id(1).batch(0))); 3];
    store
        .events
        .publish(events, Durability::Recoverable)
        .await
        .unwrap();
    next_records(&mut *consumer, 1).await;
    let deadline = Instant::now() + PATIENCE;
    while store.events.backlog().held != 2 || store.events.backlog().age.is_zero() {
        assert!(Instant::now() < deadline, "{:?}", store.events.backlog());
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    next_records(&mut *consumer, 2).await;
    assert_eq!(
        (store.events.backlog().held, store.events.backlog().age),
        (0, Duration::ZERO)
    );
}

#[tokio::test]
async fn a_key_of_any_length_can_be_sought_and_one_too_long_to_store_fails_alone() {
    let store = Site::new().open().await;
    // Random, since PostgreSQL's limit is on what is left after compression.
    let name = |length: usize| {
        let letter = |index| char::from(b'a' + (RandomState::new().hash_one(index) % 26) as u8);
        Address::email((0..length).map(letter).collect::<String>())
    };
    // A key has a tag and a terminator too.
    let (longest, too_long, huge) = (name(2046), name(2047), name(70_000));
    let put = |key| {
        let mut commit = Commit::default();
        commit.put(key, &Subscriber::default());
        store.state.commit(commit)
    };
    let results = join_all([&huge, &longest, &too_long].map(put)).await;
    assert_eq!(results[1], Ok(()));
    for refused in [&results[0], &results[2]] {
        let error = refused.clone().unwrap_err().to_string();
        assert!(error.contains("longer than 2048 bytes"), "{error}");
    }
    assert_eq!(store.state.get::<Subscriber>(&huge).await, Ok(None));

    let [before, after] = ["A", "~"].map(|letter| Address::email(letter.repeat(70_000)));
    let scan = async |first: &Address, last: &Address| {
        let from = Bound::Excluded(first.clone());
        let forth = store.state.scan::<Subscriber>(from, last.clone(), 9).await;
        let back = store.state.scan_back::<Subscriber>(first, last, 9).await;
        [forth, back].map(|rows| rows.unwrap().len())
    };
    assert_eq!(scan(&before, &after).await, [1, 1]);
    assert_eq!(scan(&after, &before).await, [0, 0]);
    assert_eq!(scan(&after, &after).await, [0, 0]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_reader_never_sees_a_part_of_a_commit() {
    const ROWS: u64 = 1000;
    let store = Site::new().open().await;
    let state = store.state.clone();
    let writer = tokio::spawn(async move {
        for round in 0..10 {
            let mut commit = Commit::default();
            (0..ROWS).for_each(|row| commit.put(&id(row), &expansion(round)));
            state.commit(commit).await.unwrap();
        }
    });
    while !writer.is_finished() {
        let (first, last) = (Bound::Included(id(0)), id(20));
        let rows = store.state.scan::<Expansion>(first, last, 99).await;
        let rows = rows.unwrap();
        assert!([0, 21].contains(&rows.len()), "{} rows", rows.len());
        assert!(rows.iter().all(|(_, row)| *row == rows[0].1), "{rows:?}");
    }
    writer.await.unwrap();
}
