//! A backup: every row as it was at one instant, and the parts that the index then named.
//!
//! It restores to what a crash at that instant would have left, from which the server resumes
//! anyway. Packs are only appended to, so they need no snapshot of their own.

mod archive;
mod restore;
#[cfg(test)]
mod tests;

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;
use mmsc_proto::unix_seconds;

use self::archive::{Block, Encoder, Entry, section};
pub use self::{
    archive::{BackupSummary, verify_backup},
    restore::restore,
};
use super::{
    engine::Engine,
    packs::{Packs, content_key},
    spaces::{Snapshot, Space, live_value},
};
use crate::{Result, StoreError};

const BLOCK_BYTES: usize = 1 << 20;
/// Few enough that the database is never held for long.
const ROWS_PER_READ: usize = 256;

/// The bytes of a backup, piece by piece. Each step blocks. While it lives, the engine keeps the
/// old versions of rows.
pub struct Backup {
    engine: Engine,
    packs: Arc<Packs>,
    snapshot: Snapshot,
    taken_at: u64,
    secret: Option<String>,
    /// The first is being read.
    spaces: VecDeque<Space>,
    last_key: Option<Bytes>,
    rows: VecDeque<(Bytes, Bytes)>,
    damaged_parts: u64,
    encoder: Encoder,
    has_ended: bool,
}

impl Backup {
    pub(super) async fn begin(
        engine: Engine,
        packs: Arc<Packs>,
        secret: Option<String>,
    ) -> Result<Self> {
        Ok(Self {
            taken_at: unix_seconds(),
            snapshot: engine.snapshot().await?,
            engine,
            packs,
            secret,
            spaces: Space::all().collect(),
            last_key: None,
            rows: VecDeque::new(),
            damaged_parts: 0,
            encoder: Encoder::default(),
            has_ended: false,
        })
    }

    fn next_block(&mut self) -> Result<Block> {
        let block = |section: &str, entries| Block {
            section: section.into(),
            entries,
            ..Block::default()
        };
        if let Some(secret) = self.secret.take() {
            let (key, value) = (Bytes::new(), secret.into());
            return Ok(block(section::SECRET, vec![Entry { key, value }]));
        }
        while let Some(&space) = self.spaces.front() {
            let entries = self.next_entries(space)?;
            match space {
                _ if entries.is_empty() => (_, self.last_key) = (self.spaces.pop_front(), None),
                Space::ContentIndex => return Ok(block(section::CONTENT, entries)),
                _ => return Ok(block(space.name(), entries)),
            }
        }
        self.has_ended = true;
        Ok(Block {
            taken_at: self.taken_at,
            damaged_parts: self.damaged_parts,
            ..block(section::END, Vec::new())
        })
    }

    fn next_entries(&mut self, space: Space) -> Result<Vec<Entry>> {
        let (mut entries, mut size_bytes) = (Vec::new(), 0);
        while size_bytes < BLOCK_BYTES
            && let Some((key, row)) = self.next_row(space)?
        {
            let value = match live_value(space, &row)? {
                None => None,
                Some(live) if space == Space::ContentIndex => self.part(&key, live.value)?,
                Some(_) => Some(row.clone()),
            };
            if let Some(value) = value {
                size_bytes += key.len() + value.len();
                entries.push(Entry { key, value });
            }
        }
        Ok(entries)
    }

    fn next_row(&mut self, space: Space) -> Result<Option<(Bytes, Bytes)>> {
        if self.rows.is_empty() {
            let after = self.last_key.as_deref();
            let rows = self
                .engine
                .read(|spaces| spaces.rows_at(&self.snapshot, space, after, ROWS_PER_READ))?;
            if let Some((key, _)) = rows.last() {
                self.last_key = Some(key.clone());
            }
            self.rows = rows.into();
        }
        Ok(self.rows.pop_front())
    }

    /// One part that the disk has lost is no reason to have no backup of the rest.
    fn part(&mut self, index_key: &[u8], location: &[u8]) -> Result<Option<Bytes>> {
        let key = content_key(index_key);
        let key = key.ok_or_else(|| StoreError::Corrupt("the content index".into()))?;
        let bytes = self.packs.read_indexed(key, location)?;
        let bytes = bytes.filter(|bytes| blake3::hash(bytes) == key.hash);
        // Otherwise its group has been dropped since the snapshot.
        if bytes.is_none() && key.group >= unix_seconds() {
            let hash = blake3::Hash::from(key.hash);
            tracing::error!(group = key.group, %hash, "a damaged part is left out of the backup");
            self.damaged_parts += 1;
        }
        Ok(bytes)
    }
}

impl Iterator for Backup {
    type Item = Result<Bytes>;

    fn next(&mut self) -> Option<Result<Bytes>> {
        if self.has_ended {
            return None;
        }
        let block = self.next_block();
        let bytes = block.and_then(|block| self.encoder.encode(&block));
        self.has_ended |= bytes.is_err();
        Some(bytes)
    }
}
