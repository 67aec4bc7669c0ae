//! The fjall keyspaces and the form of their rows.
//!
//! A row's value ends in its version, and in a keyspace whose rows expire, in
//! its version and then its expiry time: 8 big-endian bytes each.

use std::{fs::File, ops::Bound, path::Path, sync::Arc, time::Duration};

use bytes::Bytes;
use fjall::{
    Database, Keyspace, KeyspaceCreateOptions, PersistMode, Readable, Slice,
    compaction::{
        Leveled,
        filter::{
            CompactionFilter, CompactionFilterResult, Context, Factory, ItemAccessor, Verdict,
        },
    },
    config::{
        BloomConstructionPolicy, CompressionPolicy, FilterPolicy, FilterPolicyEntry,
        PartitioningPolicy,
    },
};
use mmsc_proto::unix_seconds;
use parking_lot::{Mutex, RwLock};

use super::{
    folder::sync_name,
    recovery::{self, KEYSPACES, Mark, Marker},
};
use crate::{Result, StoreError, Table, Version, Versioned, state::KeyRange};

const BLOCK_CACHE_BYTES: u64 = 24 << 20;
/// fjall's least. It bounds what a restart must replay.
const JOURNAL_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Space {
    State(Table),
    ContentIndex,
    Events,
    Jobs,
}

impl Space {
    /// In the order of [`Self::position`].
    pub(super) fn all() -> impl Iterator<Item = Self> {
        let own = [Self::ContentIndex, Self::Events, Self::Jobs];
        own.into_iter()
            .chain(Table::ALL.iter().copied().map(Self::State))
    }

    pub(super) fn position(self) -> usize {
        match self {
            Self::ContentIndex => 0,
            Self::Events => 1,
            Self::Jobs => 2,
            Self::State(table) => 3 + table as usize,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::State(table) => table.name(),
            Self::ContentIndex => "content_index",
            Self::Events => "events",
            Self::Jobs => "jobs",
        }
    }

    pub(super) fn expires(self) -> bool {
        match self {
            Self::State(table) => table.expires(),
            Self::ContentIndex => true,
            Self::Events | Self::Jobs => false,
        }
    }

    /// fjall merges new tables with all of the first level that they overlap, and lets that level
    /// grow to `new_tables` times `table_bytes`. At its own 256 MB, each merge costs more than the last.
    fn compaction(self) -> Leveled {
        let (new_tables, table_bytes) = match self {
            // Small rows, of which every new table has some all over the range of keys.
            Self::State(
                Table::Timers | Table::Fingerprints | Table::MessageIndex | Table::Receipts,
            )
            | Self::ContentIndex => (8, 2 << 20),
            _ => (4, 8 << 20),
        };
        let strategy = Leveled::default().with_l0_threshold(new_tables);
        strategy.with_table_target_size(table_bytes)
    }

    /// fjall stores these when it makes a keyspace, and keeps to them from then on.
    fn options(self) -> KeyspaceCreateOptions {
        let memtable_bytes = match self {
            Self::State(Table::Messages | Table::Batches) => 8 << 20,
            _ => 4 << 20,
        };
        let filter = match self {
            // These are only ever scanned.
            Self::State(
                Table::Timers
                | Table::Waiting
                | Table::AddressPages
                | Table::ListUses
                | Table::MessageIndex
                | Table::Audit
                | Table::Notices,
            )
            | Self::Events
            | Self::Jobs => FilterPolicyEntry::None,
            _ => FilterPolicyEntry::Bloom(BloomConstructionPolicy::BitsPerKey(10.0)),
        };
        // Partitions go through the block cache, so memory does not grow with the data.
        let below_the_top = || PartitioningPolicy::new([false, true]);
        KeyspaceCreateOptions::default()
            .max_memtable_size(memtable_bytes)
            .compaction_strategy(Arc::new(self.compaction()))
            .filter_policy(FilterPolicy::all(filter))
            .filter_block_partitioning_policy(below_the_top())
            .index_block_partitioning_policy(below_the_top())
            .data_block_compression_policy(CompressionPolicy::all(fjall::CompressionType::Lz4))
    }
}

/// The writing or the deletion of one row.
///
/// It is in fjall's form before it goes to the writer, which then copies and frees nothing.
pub(super) struct Change {
    pub space: Space,
    pub key: Slice,
    pub row: Option<Slice>,
}

impl Change {
    pub(super) fn put(
        space: Space,
        key: Vec<u8>,
        mut value: Vec<u8>,
        version: Version,
        expires_at: Option<u64>,
    ) -> Self {
        value.extend_from_slice(&version.0.to_be_bytes());
        if space.expires() {
            value.extend_from_slice(&expires_at.unwrap_or(u64::MAX).to_be_bytes());
        }
        Self {
            space,
            key: key.into(),
            row: Some(value.into()),
        }
    }

    pub(super) fn delete(space: Space, key: Vec<u8>) -> Self {
        Self {
            space,
            key: key.into(),
            row: None,
        }
    }
}

/// The value in `row`, unless it has expired.
pub(super) fn live_value(space: Space, mut row: &[u8]) -> Result<Option<Versioned<&[u8]>>> {
    let mut take_last = || {
        let corrupt = || StoreError::Corrupt(format!("a row of `{}`", space.name()));
        let (rest, last) = row.split_last_chunk().ok_or_else(corrupt)?;
        row = rest;
        Ok(u64::from_be_bytes(*last))
    };
    if space.expires() && take_last()? <= unix_seconds() {
        return Ok(None);
    }
    let version = Version(take_last()?);
    Ok(Some(Versioned {
        version,
        value: row,
    }))
}

/// An open database.
pub(super) struct Spaces {
    keyspaces: Vec<Keyspace>,
    database: Database,
    /// The instant after the last write. fjall's own reads see a batch while it is being applied,
    /// and so does a snapshot that is taken then.
    settled: RwLock<Arc<fjall::Snapshot>>,
    marker: Mutex<Marker>,
    /// Tells this opening from the next.
    opening: Arc<()>,
}

/// An instant of the database. It does not keep the database open, so the writer can reopen it.
pub(super) struct Snapshot {
    instant: fjall::Snapshot,
    opening: Arc<()>,
}

impl Spaces {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let failed = |error| StoreError::unavailable(format!("create {}", path.display()), error);
        // A database is made under another name, so that a crash leaves no half of one.
        if !path.try_exists().map_err(failed)? {
            let draft = path.with_extension("new");
            if draft.exists() {
                std::fs::remove_dir_all(&draft).map_err(failed)?;
            }
            drop(Self::open_at(&draft, Mark::default())?);
            std::fs::rename(&draft, path)
                .and_then(|()| sync_name(path))
                .map_err(failed)?;
        }
        Self::open_at(path, recovery::prepare(path)?)
    }

    fn open_at(path: &Path, end: Mark) -> Result<Self> {
        let failed = |error| engine_error(&format!("open {}", path.display()), error);
        let database = Database::builder(path)
            .cache_size(BLOCK_CACHE_BYTES)
            .max_journaling_size(JOURNAL_BYTES)
            // With more, fjall's first worker spins while it hands compactions to the others.
            .worker_threads(1)
            .with_compaction_filter_factories(Arc::new(|name| {
                let space = Space::all().find(|space| space.name() == name && space.expires())?;
                Some(Arc::new(DropExpired(space)) as Arc<dyn Factory>)
            }))
            .open()
            .map_err(failed)?;
        let keyspaces =
            Space::all().map(|space| database.keyspace(space.name(), || space.options()));
        let keyspaces = keyspaces.collect::<Result<_, _>>().map_err(failed)?;
        let marker = Marker::start(path, end);
        // fjall does not sync the name of a new keyspace's folder.
        for folder in [&path.join(KEYSPACES), path] {
            let synced = File::open(folder).and_then(|folder| folder.sync_all());
            synced.map_err(|error| failed(error.into()))?;
        }
        Ok(Self {
            keyspaces,
            settled: RwLock::new(Arc::new(database.snapshot())),
            database,
            marker: Mutex::new(marker),
            opening: Arc::default(),
        })
    }

    pub(super) fn keyspace(&self, space: Space) -> &Keyspace {
        &self.keyspaces[space.position()]
    }

    /// Whether a journal waits to be removed.
    pub(super) fn has_full_journal(&self) -> bool {
        self.database.journal_count() > 1
    }

    fn settled(&self) -> Arc<fjall::Snapshot> {
        self.settled.read().clone()
    }

    pub(super) fn get(&self, space: Space, key: &[u8]) -> Result<Option<Versioned<Bytes>>> {
        let row = self
            .settled()
            .get(self.keyspace(space), key)
            .map_err(|error| read_error(space, error))?;
        let Some(row) = row else { return Ok(None) };
        let live = live_value(space, &row)?;
        Ok(live.map(|live| Versioned {
            version: live.version,
            value: Bytes::copy_from_slice(live.value),
        }))
    }

    pub(super) fn scan(
        &self,
        space: Space,
        range: KeyRange,
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>> {
        Self::live_rows(
            space,
            self.settled().range(self.keyspace(space), range),
            limit,
        )
    }

    pub(super) fn scan_back(
        &self,
        space: Space,
        range: KeyRange,
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>> {
        Self::live_rows(
            space,
            self.settled().range(self.keyspace(space), range).rev(),
            limit,
        )
    }

    fn live_rows(
        space: Space,
        mut entries: impl Iterator<Item = fjall::Guard>,
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>> {
        let mut rows = Vec::new();
        while rows.len() < limit
            && let Some(entry) = entries.next()
        {
            let (key, row) = entry
                .into_inner()
                .map_err(|error| read_error(space, error))?;
            if let Some(live) = live_value(space, &row)? {
                rows.push((
                    Bytes::copy_from_slice(&key),
                    Bytes::copy_from_slice(live.value),
                ));
            }
        }
        Ok(rows)
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        Snapshot {
            instant: self.database.snapshot(),
            opening: self.opening.clone(),
        }
    }

    /// The keys after `after` and their whole rows, expired or not.
    pub(super) fn rows_at(
        &self,
        snapshot: &Snapshot,
        space: Space,
        after: Option<&[u8]>,
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>> {
        if !Arc::ptr_eq(&snapshot.opening, &self.opening) {
            let cause = "the store was reopened after a write error";
            return Err(StoreError::unavailable("finish the backup", cause));
        }
        let range = (
            after.map_or(Bound::Unbounded, Bound::Excluded),
            Bound::Unbounded,
        );
        let entries = snapshot
            .instant
            .range::<&[u8], _>(self.keyspace(space), range);
        let copy = |entry: fjall::Guard| {
            let read = entry.into_inner();
            let (key, row) = read.map_err(|error| read_error(space, error))?;
            Ok((Bytes::copy_from_slice(&key), Bytes::copy_from_slice(&row)))
        };
        entries.take(limit).map(copy).collect()
    }

    /// Applies changes to distinct rows atomically. fjall syncs before it lets readers see them.
    pub(super) fn write(
        &self,
        changes: impl IntoIterator<Item = Change>,
        sync: bool,
    ) -> Result<()> {
        let failed = |error| engine_error("write to the store", error);
        self.wait_for_flushes().map_err(failed)?;
        let durability = if sync {
            PersistMode::SyncData
        } else {
            PersistMode::Buffer
        };
        let mut batch = self.database.batch().durability(Some(durability));
        for Change { space, key, row } in changes {
            match row {
                Some(row) => batch.insert(self.keyspace(space), key, row),
                None => batch.remove(self.keyspace(space), key),
            }
        }
        let mut marker = self.marker.lock();
        let mark = (sync && !batch.is_empty()).then(|| marker.next(self.database.seqno()));
        batch.commit().map_err(failed)?;
        *self.settled.write() = Arc::new(self.database.snapshot());
        if let Some(mark) = mark {
            marker.write(mark);
        }
        Ok(())
    }

    /// With four memtables waiting fjall sleeps for them, for ever if its flushing has failed.
    /// This waits a step sooner, and notices the failure.
    fn wait_for_flushes(&self) -> fjall::Result<()> {
        while self
            .keyspaces
            .iter()
            .any(|keyspace| keyspace.sealed_memtable_count() >= 3)
        {
            self.database.persist(PersistMode::Buffer)?;
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(())
    }
}

fn read_error(space: Space, error: fjall::Error) -> StoreError {
    match error {
        fjall::Error::Storage(error) if !matches!(error, fjall::LsmError::Io(_)) => {
            StoreError::Corrupt(format!("a table file of `{}`", space.name()))
        }
        other => engine_error("read the store", other),
    }
}

fn engine_error(action: &str, error: fjall::Error) -> StoreError {
    match error {
        fjall::Error::Io(error) | fjall::Error::Storage(fjall::LsmError::Io(error)) => {
            StoreError::unavailable(action, error)
        }
        fjall::Error::Poisoned => StoreError::unavailable(action, "a background write failed"),
        other => StoreError::unavailable(action, other),
    }
}

#[derive(Clone, Copy)]
struct DropExpired(Space);

impl Factory for DropExpired {
    fn name(&self) -> &str {
        "drop_expired"
    }

    fn make_filter(&self, _: &Context) -> Box<dyn CompactionFilter> {
        Box::new(*self)
    }
}

impl CompactionFilter for DropExpired {
    fn filter_item(&mut self, item: ItemAccessor<'_>, _: &Context) -> CompactionFilterResult {
        let expired = matches!(live_value(self.0, &item.value()?), Ok(None));
        Ok(if expired {
            Verdict::Remove
        } else {
            Verdict::Keep
        })
    }
}
