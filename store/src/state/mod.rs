//! Typed rows in ordered tables, changed by atomic, conditional, durable commits.
//!
//! A stored value is one byte of format version and then the record's protobuf.
//! A back end keeps with it the [`Version`] of the commit that wrote it, and the
//! time after which the row counts as absent, if it has one.

mod commit;
mod index;
mod keys;
mod records;
mod subject;

use std::{ops::Bound, sync::Arc};

use async_trait::async_trait;
use bytes::Bytes;
use mmsc_proto::{MessageId, Shard, Tally};

pub use commit::{Commit, Condition, Version, Write};
pub use index::{Heading, IndexKey};
pub use keys::*;
pub(crate) use records::encode;
pub use records::{Record, Table, decode};
pub use subject::Subject;

use crate::{Result, StoreError};

const PROBED_ROWS: usize = 32;
/// PostgreSQL indexes about 2,700 bytes, and fjall panics past 65,535, in a read too.
const LONGEST_KEY_BYTES: usize = 2048;

pub type KeyRange = (Bound<Vec<u8>>, Bound<Vec<u8>>);

#[derive(Clone, Debug, PartialEq)]
pub struct Versioned<T> {
    pub version: Version,
    pub value: T,
}

#[async_trait]
pub trait StateBackend: Send + Sync {
    /// One answer for each key, in their order.
    async fn get(&self, table: Table, keys: Vec<Vec<u8>>) -> Result<Vec<Option<Versioned<Bytes>>>>;

    /// For each range, its first `limit` rows in key order.
    async fn scan(
        &self,
        table: Table,
        ranges: Vec<KeyRange>,
        limit: usize,
    ) -> Result<Vec<Vec<(Bytes, Bytes)>>>;

    /// The last `limit` rows of the range, last first.
    async fn scan_back(
        &self,
        table: Table,
        range: KeyRange,
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>>;

    async fn commit(&self, commit: Commit) -> Result<()>;
}

#[derive(Clone)]
pub struct State(Arc<dyn StateBackend>);

impl State {
    pub(crate) fn new(backend: Arc<dyn StateBackend>) -> Self {
        Self(backend)
    }

    pub async fn get<R: Record>(&self, key: &R::Key) -> Result<Option<Versioned<R>>> {
        Ok(self
            .get_each(std::slice::from_ref(key))
            .await?
            .pop()
            .transpose()?
            .flatten())
    }

    /// One answer for each key. A row that cannot be decoded fails alone.
    pub async fn get_each<R: Record>(
        &self,
        keys: &[R::Key],
    ) -> Result<Vec<Result<Option<Versioned<R>>>>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let rows = self
            .0
            .get(R::TABLE, keys.iter().map(sought).collect())
            .await?;
        let typed = |row: Versioned<Bytes>| {
            Ok(Versioned {
                version: row.version,
                value: decode(R::TABLE.name(), row.value)?,
            })
        };
        Ok(rows
            .into_iter()
            .map(|row| row.map(typed).transpose())
            .collect())
    }

    /// The first `limit` rows from `start` up to and including `last`.
    pub async fn scan<R: Record>(
        &self,
        start: Bound<R::Key>,
        last: R::Key,
        limit: usize,
    ) -> Result<Vec<(R::Key, R)>> {
        Ok(self
            .scan_each(&[(start, last)], limit)
            .await?
            .pop()
            .unwrap_or_default())
    }

    /// Several scans in one round trip.
    pub async fn scan_each<R: Record>(
        &self,
        ranges: &[(Bound<R::Key>, R::Key)],
        limit: usize,
    ) -> Result<Vec<Vec<(R::Key, R)>>> {
        if ranges.is_empty() {
            return Ok(Vec::new());
        }
        let encoded = ranges
            .iter()
            .map(|(start, last)| (start.as_ref().map(sought), Bound::Included(sought(last))));
        let scans = self.0.scan(R::TABLE, encoded.collect(), limit).await?;
        scans
            .into_iter()
            .map(|rows| rows.into_iter().map(typed_row).collect())
            .collect()
    }

    /// The last `limit` rows from `first` up to but not including `beyond`, last first.
    pub async fn scan_back<R: Record>(
        &self,
        first: &R::Key,
        beyond: &R::Key,
        limit: usize,
    ) -> Result<Vec<(R::Key, R)>> {
        let (first, beyond) = (sought(first), sought(beyond));
        if first >= beyond {
            return Ok(Vec::new());
        }
        let range = (Bound::Included(first), Bound::Excluded(beyond));
        let rows = self.0.scan_back(R::TABLE, range, limit).await?;
        rows.into_iter().map(typed_row).collect()
    }

    /// The rows of sorted runs of keys, each with its run and its position there.
    ///
    /// One scan settles a run among whose keys the table has few rows. Only the rest is read key by key.
    pub async fn get_sorted<R: Record>(
        &self,
        runs: &[Vec<R::Key>],
    ) -> Result<Vec<(usize, usize, R)>>
    where
        R::Key: Clone,
    {
        let (long, short): (Vec<_>, Vec<_>) = (0..runs.len()).partition(|run| runs[*run].len() > 2);
        let range =
            |keys: &[R::Key]| Some((Bound::Included(keys.first()?.clone()), keys.last()?.clone()));
        let ranges: Vec<_> = long.iter().filter_map(|run| range(&runs[*run])).collect();
        let scans = self.scan_each::<R>(&ranges, PROBED_ROWS).await?;

        let mut found = Vec::new();
        let mut unsettled: Vec<(usize, usize)> = short
            .into_iter()
            .flat_map(|run| (0..runs[run].len()).map(move |index| (run, index)))
            .collect();
        for (run, rows) in long.into_iter().zip(scans) {
            let (keys, is_cut_short) = (&runs[run], rows.len() == PROBED_ROWS);
            let mut next = 0;
            for (key, row) in rows {
                let key = key.to_bytes();
                next = match keys.binary_search_by(|wanted| wanted.to_bytes().cmp(&key)) {
                    Ok(index) => {
                        found.push((run, index, row));
                        index + 1
                    }
                    Err(index) => index,
                };
            }
            if is_cut_short {
                unsettled.extend((next..keys.len()).map(|index| (run, index)));
            }
        }
        let keys: Vec<_> = unsettled
            .iter()
            .map(|&(run, index)| runs[run][index].clone())
            .collect();
        for ((run, index), row) in unsettled.into_iter().zip(self.get_each::<R>(&keys).await?) {
            found.extend(row?.map(|row| (run, index, row.value)));
        }
        Ok(found)
    }

    /// The counts of a message with stored recipients, from every shard that has some.
    pub async fn tallies(&self, message: MessageId) -> Result<Vec<(TallyKey, Tally)>> {
        let key = |shard| TallyKey { message, shard };
        self.scan(
            Bound::Included(key(Shard::FIRST)),
            key(Shard::LAST),
            Shard::COUNT,
        )
        .await
    }

    /// Writes all of it or nothing, and returns once it is durable.
    pub async fn commit(&self, commit: Commit) -> Result<()> {
        let required = commit.conditions.iter().map(|it| (it.table, &it.key));
        let mut rows = required.chain(commit.writes.iter().map(|it| (it.table, &it.key)));
        // In the back end it would take the commits that share its group with it.
        if let Some((table, _)) = rows.find(|(_, key)| key.len() > LONGEST_KEY_BYTES) {
            let action = format!("write to `{}`", table.name());
            let cause = format!("a name in its key is longer than {LONGEST_KEY_BYTES} bytes");
            return Err(StoreError::unavailable(action, cause));
        }
        self.0.commit(commit).await
    }
}

/// Cut to one byte more than any stored key has, so that it compares with them as before.
fn sought(key: &impl Key) -> Vec<u8> {
    let mut bytes = key.to_bytes();
    bytes.truncate(LONGEST_KEY_BYTES + 1);
    bytes
}

fn typed_row<R: Record>((key, value): (Bytes, Bytes)) -> Result<(R::Key, R)> {
    let corrupt = || StoreError::Corrupt(format!("a key of `{}`", R::TABLE.name()));
    Ok((
        R::Key::read(&mut &key[..]).ok_or_else(corrupt)?,
        decode(R::TABLE.name(), value)?,
    ))
}
