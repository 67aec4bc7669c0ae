//! Ordered tables with atomic, conditional commits.

use std::{
    collections::BTreeMap,
    ops::Bound::{Excluded, Included},
};

use async_trait::async_trait;
use bytes::Bytes;
use mmsc_proto::unix_seconds;
use mmsc_store::{
    Commit, Key, Record, Result, StoreError, Table, Version, Versioned,
    simulated::{KeyRange, StateBackend, Write, decode},
};

use super::Service;
use crate::{
    facts::Situation,
    ledger,
    process::{Access, Process},
    world::{came_about, world},
};

struct Row {
    version: Version,
    value: Bytes,
    expires_at: Option<u64>,
}

impl Row {
    fn is_there(&self) -> bool {
        self.expires_at.is_none_or(|at| at > unix_seconds())
    }
}

#[derive(Default)]
pub struct Tables(BTreeMap<&'static str, BTreeMap<Vec<u8>, Row>>);

impl Tables {
    fn row(&self, table: Table, key: &[u8]) -> Option<&Row> {
        self.0
            .get(table.name())?
            .get(key)
            .filter(|row| row.is_there())
    }

    pub fn get<R: Record>(&self, key: &R::Key) -> Option<R> {
        let row = self.row(R::TABLE, &key.to_bytes())?;
        Some(decode(R::TABLE.name(), row.value.clone()).unwrap())
    }

    /// The tables with rows that should go with their messages, and will not expire.
    pub fn leftovers(&self) -> Vec<&'static str> {
        let lasting = [Table::Claims.name(), Table::LinkRates.name()];
        let tables = self.0.iter().filter(|(name, rows)| {
            !lasting.contains(name) && rows.values().any(|row| row.expires_at.is_none())
        });
        tables.map(|(name, _)| *name).collect()
    }

    fn scan(
        &self,
        table: Table,
        ranges: Vec<KeyRange>,
        limit: usize,
        is_backward: bool,
    ) -> Vec<Vec<(Bytes, Bytes)>> {
        let Some(rows) = self.0.get(table.name()).filter(|rows| !rows.is_empty()) else {
            return vec![Vec::new(); ranges.len()];
        };
        let scan = |range: KeyRange| {
            if let (Included(first) | Excluded(first), Included(last)) = &range
                && first > last
            {
                return Vec::new();
            }
            let found = rows.range(range).filter(|(_, row)| row.is_there());
            let pair = |(key, row): (&Vec<u8>, &Row)| (key.clone().into(), row.value.clone());
            match is_backward {
                true => found.rev().take(limit).map(pair).collect(),
                false => found.take(limit).map(pair).collect(),
            }
        };
        ranges.into_iter().map(scan).collect()
    }

    fn commit(&mut self, commit: Commit) -> Result<Vec<Write>> {
        let version = commit.version();
        let (conditions, writes) = commit.into_parts();
        for condition in conditions {
            let found = self.row(condition.table, &condition.key);
            if found.map(|row| row.version) != condition.version {
                if writes.iter().any(|write| write.table == Table::Batches) {
                    came_about(Situation::StaleOwnerFenced);
                }
                return Err(StoreError::Conflict(condition.table));
            }
        }
        for write in &writes {
            let rows = self.0.entry(write.table.name()).or_default();
            let row = write.value.clone().map(|value| Row {
                version,
                value: value.into(),
                expires_at: write.expires_at,
            });
            match row {
                Some(row) => rows.insert(write.key.clone(), row),
                None => rows.remove(&write.key),
            };
        }
        Ok(writes)
    }
}

pub struct Client(pub Process);

impl Client {
    async fn read<T>(&self, look: impl FnOnce(&Tables) -> T + Send + 'static) -> Result<T> {
        let effect = || Ok(look(&world().tables.lock()));
        self.0.call(Service::State, Access::Read, effect).await
    }
}

#[async_trait]
impl StateBackend for Client {
    async fn get(&self, table: Table, keys: Vec<Vec<u8>>) -> Result<Vec<Option<Versioned<Bytes>>>> {
        let versioned = |row: &Row| Versioned {
            version: row.version,
            value: row.value.clone(),
        };
        self.read(move |tables| {
            keys.iter()
                .map(|key| tables.row(table, key).map(versioned))
                .collect()
        })
        .await
    }

    async fn scan(
        &self,
        table: Table,
        ranges: Vec<KeyRange>,
        limit: usize,
    ) -> Result<Vec<Vec<(Bytes, Bytes)>>> {
        self.read(move |tables| tables.scan(table, ranges, limit, false))
            .await
    }

    async fn scan_back(
        &self,
        table: Table,
        range: KeyRange,
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>> {
        self.read(move |tables| tables.scan(table, vec![range], limit, true).concat())
            .await
    }

    async fn commit(&self, commit: Commit) -> Result<()> {
        let process = self.0;
        let effect = move || {
            let writes = world().tables.lock().commit(commit)?;
            ledger::enter_commit(process, writes);
            Ok(())
        };
        process.call(Service::State, Access::Write, effect).await
    }
}
