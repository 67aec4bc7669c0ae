use async_trait::async_trait;
use bytes::Bytes;

use super::{
    engine::{Engine, Request, completion},
    spaces::{Change, Space},
};
use crate::{
    Commit, Result, StoreError, Table, Version, Versioned,
    state::{KeyRange, StateBackend, Write},
};

#[async_trait]
impl StateBackend for Engine {
    async fn get(&self, table: Table, keys: Vec<Vec<u8>>) -> Result<Vec<Option<Versioned<Bytes>>>> {
        // No record is empty, so a row in a damaged block fails alone, when it is decoded.
        let unreadable = |error| match error {
            StoreError::Corrupt(_) => Ok(Some(Versioned {
                version: Version(0),
                value: Bytes::new(),
            })),
            other => Err(other),
        };
        self.read(|spaces| {
            keys.iter()
                .map(|key| spaces.get(Space::State(table), key).or_else(unreadable))
                .collect()
        })
    }

    async fn scan(
        &self,
        table: Table,
        ranges: Vec<KeyRange>,
        limit: usize,
    ) -> Result<Vec<Vec<(Bytes, Bytes)>>> {
        self.read(|spaces| {
            ranges
                .into_iter()
                .map(|range| spaces.scan(Space::State(table), range, limit))
                .collect()
        })
    }

    async fn scan_back(
        &self,
        table: Table,
        range: KeyRange,
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>> {
        self.read(|spaces| spaces.scan_back(Space::State(table), range, limit))
    }

    async fn commit(&self, commit: Commit) -> Result<()> {
        let change = |Write {
                          table,
                          key,
                          value,
                          expires_at,
                      }| match value {
            Some(value) => Change::put(Space::State(table), key, value, commit.version, expires_at),
            None => Change::delete(Space::State(table), key),
        };
        let changes = commit.writes.into_iter().map(change).collect();
        let (completion, committed) = completion();
        self.submit(Request {
            conditions: commit.conditions,
            changes,
            completion: Some(completion),
        });
        committed.await
    }
}
