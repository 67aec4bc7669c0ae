use std::ops::Bound::Unbounded;

use tempfile::TempDir;

use super::*;
use crate::{
    Table, Version,
    embedded::{
        engine::Engine,
        spaces::{Change, Space, Spaces},
    },
    state::StateBackend,
};

const SPACE: Space = Space::State(Table::Messages);
const ANSWERED: u8 = 3;

/// Three synced batches, and then two that a power cut may tear.
struct Database {
    folder: TempDir,
    journal: Vec<u8>,
    synced_bytes: usize,
    mark: Vec<u8>,
}

fn write(spaces: &Spaces, key: u8, sync: bool) {
    // The second is long enough to be compressed.
    let value = vec![b'a' + key; if key == 1 { 5000 } else { 20 }];
    let change = Change::put(SPACE, vec![key], value, Version(1), None);
    spaces.write([change], sync).unwrap();
}

impl Database {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let state = folder.path().join("state");
        let spaces = Spaces::open(&state).unwrap();
        (0..ANSWERED).for_each(|key| write(&spaces, key, true));
        let read = |name| fs::read(state.join(name)).unwrap();
        let synced_bytes = read("0.jnl").len();
        (ANSWERED..ANSWERED + 2).for_each(|key| write(&spaces, key, false));
        Self {
            journal: read("0.jnl"),
            mark: read("synced"),
            synced_bytes,
            folder,
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join("state").join(name)
    }

    fn lay_out(&self, journal: &[u8]) {
        fs::write(self.path("0.jnl"), journal).unwrap();
        fs::write(self.path("synced"), &self.mark).unwrap();
    }

    fn open(&self) -> Result<Spaces> {
        Spaces::open(&self.path(""))
    }

    fn keys(&self) -> Vec<u8> {
        let rows = self.open().unwrap().scan(SPACE, (Unbounded, Unbounded), 99);
        rows.unwrap().iter().map(|(key, _)| key[0]).collect()
    }

    #[track_caller]
    fn assert_refused(&self, cause: &str) {
        let before = fs::read(self.path("0.jnl")).ok();
        match self.open().err() {
            Some(StoreError::Corrupt(what)) => assert!(what.contains(cause), "{what}"),
            other => panic!("{other:?} is not about {cause}"),
        }
        assert_eq!(fs::read(self.path("0.jnl")).ok(), before);
    }

    /// Cut short; with zeros or garbage from there on; with a hole there.
    fn spoilt_at(&self, offset: usize) -> [Vec<u8>; 4] {
        let (head, tail) = self.journal.split_at(offset);
        let garbage = blake3::hash(head);
        [
            head.to_vec(),
            [head, &[0; 600]].concat(),
            [head, &[!tail[0]], garbage.as_bytes()].concat(),
            [head, &[0; 16], tail.get(16..).unwrap_or_default()].concat(),
        ]
    }
}

#[test]
fn a_tail_that_is_torn_anywhere_is_dropped_and_all_that_was_synced_stays() {
    let database = Database::new();
    for offset in database.synced_bytes..database.journal.len() {
        for journal in database.spoilt_at(offset) {
            database.lay_out(&journal);
            prepare(&database.path("")).unwrap();
            let left = fs::read(database.path("0.jnl")).unwrap();
            assert!(left.starts_with(&database.journal[..database.synced_bytes]));
            if (offset - database.synced_bytes).is_multiple_of(36) {
                write(&database.open().unwrap(), 9, true);
                let keys = database.keys();
                assert!(matches!(keys[..], [0, 1, 2, .., 9]), "{offset}: {keys:?}");
            }
        }
    }
}

#[test]
fn damage_anywhere_in_what_was_synced_is_refused_and_left_as_it_is() {
    let database = Database::new();
    for offset in 0..database.synced_bytes {
        let mut flipped = database.journal.clone();
        flipped[offset] ^= 0x80;
        for journal in database.spoilt_at(offset).into_iter().chain([flipped]) {
            database.lay_out(&journal);
            database.assert_refused("0.jnl, from byte");
        }
    }
}

#[test]
fn without_a_mark_only_a_fragment_of_a_batch_is_taken_for_torn() {
    let mut database = Database::new();
    database.mark.clear();
    let [cut_short, .., with_a_hole] = database.spoilt_at(database.synced_bytes + 10);
    database.lay_out(&with_a_hole);
    database.assert_refused("0.jnl, from byte");
    database.lay_out(&cut_short);
    assert_eq!(database.keys(), [0, 1, 2]);

    // Nothing is torn in a journal that has a successor.
    database.lay_out(&cut_short);
    fs::write(database.path("1.jnl"), []).unwrap();
    database.assert_refused("0.jnl, from byte");
}

#[test]
fn a_file_that_is_missing_and_a_damaged_manifest_are_refused() {
    let database = Database::new();
    let number = Journal::read(&database.path("0.jnl")).unwrap().keyspaces;
    let keyspace = format!("keyspaces/{}", number.first().unwrap());
    let (current, manifest) = (format!("{keyspace}/current"), format!("{keyspace}/v0"));
    let away = database.folder.path().join("away");
    let names = ["0.jnl", "version", "keyspaces/0/current"];
    for name in names.into_iter().chain([&*keyspace, &current, &manifest]) {
        fs::rename(database.path(name), &away).unwrap();
        database.assert_refused("which lacks");
        fs::rename(&away, database.path(name)).unwrap();
    }
    assert_eq!(database.keys(), [0, 1, 2, 3, 4]);

    let mut bytes = fs::read(database.path(&manifest)).unwrap();
    bytes[0] ^= 1;
    fs::write(database.path(&manifest), bytes).unwrap();
    database.assert_refused("the manifest of");
}

#[tokio::test]
async fn a_damaged_block_of_a_table_fails_its_own_rows_and_no_others() {
    let folder = TempDir::new().unwrap();
    let state = folder.path().join("state");
    let spaces = Spaces::open(&state).unwrap();
    let value = |key: u8| blake3::hash(&[key]).as_bytes().to_vec();
    let change = |key| Change::put(SPACE, vec![key], value(key), Version(1), None);
    spaces.write((0..=255).map(change), true).unwrap();
    spaces.keyspace(SPACE).rotate_memtable_and_wait().unwrap();
    let tables = spaces.keyspace(SPACE).path().join("tables");
    drop(spaces);
    let (_, table) = numbered_entries(&tables).unwrap().pop().unwrap();
    let mut bytes = fs::read(&table).unwrap();
    bytes[1000] ^= 1;
    fs::write(&table, bytes).unwrap();

    let engine = Engine::start(state, 0).unwrap();
    let rows = engine.get(Table::Messages, vec![vec![0], vec![255]]).await;
    let values = rows.unwrap().into_iter().map(|row| row.unwrap().value);
    assert!(values.eq([Vec::new(), value(255)]));
    let scan = engine.read(|spaces| spaces.scan(SPACE, (Unbounded, Unbounded), 1));
    let corrupt = StoreError::Corrupt("a table file of `messages`".into());
    assert_eq!(scan, Err(corrupt));
    engine.close().await;
}
