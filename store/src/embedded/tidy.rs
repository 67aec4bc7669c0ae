//! Gives back the space that fjall's own compaction does not reach.
//!
//! fjall merges tables only when several new ones overlap old ones. So it keeps what was removed from
//! a quiet keyspace, and keeps expired rows for ever where keys ascend with time. It also keeps a
//! full journal until each keyspace has a table with a later write, which a compaction can undo.

use std::{
    ops::Bound,
    time::{Duration, Instant},
};

use super::{
    engine::{Engine, Request, closed},
    spaces::{Change, Space, Spaces, live_value},
};
use crate::{Result, StoreError, Table, state::Condition};

const ROUND_INTERVAL: Duration = Duration::from_secs(30);
/// Up to this size a keyspace is rewritten whole. fjall's flushes may have to wait for that.
const SMALL_BYTES: u64 = 16 << 20;
/// A keyspace rests for as long as its size takes at this rate.
const REWRITTEN_BYTES_A_SECOND: u64 = 64 << 10;
/// How often a keyspace is looked through for rows that have expired.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(3600);
/// What one round spends on that in a large keyspace.
const SWEEP_TIME: Duration = Duration::from_secs(1);
const SWEEP_ROWS: usize = 1024;
/// A damaged keyspace fails each time, and a failed rewrite leaves a file until the next start.
const FAILURE_REST: Duration = Duration::from_secs(6 * 3600);
/// No row has this key.
const UNUSED_KEY: [u8; 256] = [0xff; 256];

/// It ends when `engine` gives none.
pub(super) fn run(engine: impl Fn() -> Option<Engine>) {
    let mut tidier = Tidier::new(SMALL_BYTES);
    loop {
        std::thread::sleep(ROUND_INTERVAL);
        let Some(engine) = engine() else { return };
        if engine.readiness().is_ok()
            && let Err(error) = tidier.round(&engine, Instant::now())
        {
            tracing::warn!(%error, "removed records keep their space for now");
        }
    }
}

struct Tidier {
    small_bytes: u64,
    chores: Vec<Chore>,
}

struct Chore {
    space: Space,
    /// When it was last rewritten or swept to its end, and its size then.
    done: Option<(Instant, u64)>,
    swept_to: Option<Vec<u8>>,
    failed_at: Option<Instant>,
}

impl Tidier {
    fn new(small_bytes: u64) -> Self {
        let chore = |space| Chore {
            space,
            done: None,
            swept_to: None,
            failed_at: None,
        };
        Self {
            small_bytes,
            chores: Space::all().map(chore).collect(),
        }
    }

    fn round(&mut self, engine: &Engine, now: Instant) -> Result<()> {
        if engine.read(|spaces| Ok(spaces.has_full_journal()))? {
            release_journal(engine)?;
            // A rewrite now could drop the very writes that let the journal go.
            return Ok(());
        }
        for chore in &mut self.chores {
            if chore.failed_at.is_some_and(|at| now < at + FAILURE_REST) {
                continue;
            }
            let bytes = engine.read(|spaces| Ok(spaces.keyspace(chore.space).disk_space()))?;
            let outcome = match bytes <= self.small_bytes {
                true => engine.read(|spaces| chore.rewrite(spaces, bytes, now)),
                false => chore.sweep(engine, bytes, now),
            };
            outcome.inspect_err(|_| chore.failed_at = Some(now))?;
        }
        Ok(())
    }
}

impl Chore {
    fn has_rested(&self, rest: Duration, now: Instant) -> bool {
        self.done.is_none_or(|(at, _)| now >= at + rest)
    }

    fn rewrite(&mut self, spaces: &Spaces, bytes: u64, now: Instant) -> Result<()> {
        if !self.has_rested(Duration::from_secs(bytes / REWRITTEN_BYTES_A_SECOND), now) {
            return Ok(());
        }
        let keyspace = spaces.keyspace(self.space);
        let has_changed = self.done.is_none_or(|(_, earlier)| earlier != bytes);
        let may_have_expired = self.space.expires() && self.has_rested(EXPIRY_INTERVAL, now);
        if bytes > 0 && (has_changed || may_have_expired) {
            keyspace.major_compact().map_err(failed)?;
            self.done = Some((now, keyspace.disk_space()));
        }
        // Last, so that a table has the latest write, and a restart replays nothing before that.
        keyspace.rotate_memtable().map(drop).map_err(failed)
    }

    /// A deletion overlaps the old table that has the row, so fjall comes to merge the two.
    fn sweep(&mut self, engine: &Engine, bytes: u64, now: Instant) -> Result<()> {
        // Fingerprints are hashes, so every new table overlaps all others.
        let is_needed = self.space.expires() && self.space != Space::State(Table::Fingerprints);
        let started = Instant::now();
        while is_needed && self.has_rested(EXPIRY_INTERVAL, now) && started.elapsed() < SWEEP_TIME {
            let expired = engine.read(|spaces| self.next_expired(spaces))?;
            if self.swept_to.is_none() {
                self.done = Some((now, bytes));
            }
            match write(engine, self.removal(expired)) {
                // One has been written again. The others go in the next sweep.
                Err(StoreError::Conflict(_)) => {}
                other => other?,
            }
        }
        Ok(())
    }

    fn next_expired(&mut self, spaces: &Spaces) -> Result<Vec<Vec<u8>>> {
        let start = self.swept_to.take();
        let range = (
            start.map_or(Bound::Unbounded, Bound::Excluded),
            Bound::Unbounded,
        );
        let mut expired = Vec::new();
        for entry in spaces.keyspace(self.space).range(range).take(SWEEP_ROWS) {
            let (key, row) = entry.into_inner().map_err(failed)?;
            if matches!(live_value(self.space, &row), Ok(None)) {
                expired.push(key.to_vec());
            }
            self.swept_to = Some(key.to_vec());
        }
        Ok(expired)
    }

    fn removal(&self, keys: Vec<Vec<u8>>) -> Request {
        let is_still_expired = |key: &Vec<u8>| match self.space {
            Space::State(table) => Some(Condition {
                table,
                key: key.clone(),
                version: None,
            }),
            // A part's expiry is in its key.
            _ => None,
        };
        let delete = |key| Change::delete(self.space, key);
        Request {
            conditions: keys.iter().filter_map(is_still_expired).collect(),
            changes: keys.into_iter().map(delete).collect(),
            completion: None,
        }
    }
}

/// Gives every keyspace a table with a write that is later than the journal.
fn release_journal(engine: &Engine) -> Result<()> {
    let delete = |space| Change::delete(space, UNUSED_KEY.to_vec());
    let request = Request {
        conditions: Vec::new(),
        changes: Space::all().map(delete).collect(),
        completion: None,
    };
    write(engine, request)?;
    engine.read(|spaces| {
        let flush = |space| spaces.keyspace(space).rotate_memtable().map(drop);
        Space::all().try_for_each(flush).map_err(failed)
    })
}

fn write(engine: &Engine, mut request: Request) -> Result<()> {
    if request.changes.is_empty() {
        return Ok(());
    }
    let (sender, written) = std::sync::mpsc::channel();
    request.completion = Some(Box::new(move |result| drop(sender.send(result))));
    engine.submit(request);
    written.recv().unwrap_or_else(|_| Err(closed()))
}

fn failed(error: fjall::Error) -> StoreError {
    StoreError::unavailable("compact the store", error)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Version;

    const NOTICES: Space = Space::State(Table::Notices);
    const MESSAGES: Space = Space::State(Table::Messages);
    const PAST: Option<u64> = Some(1);

    fn start(folder: &tempfile::TempDir) -> Engine {
        Engine::start(folder.path().join("state"), 0).unwrap()
    }

    fn put(space: Space, key: u32, expires_at: Option<u64>) -> Change {
        let key = key.to_be_bytes().to_vec();
        Change::put(space, key, vec![0; 40], Version(1), expires_at)
    }

    fn apply(engine: &Engine, changes: impl IntoIterator<Item = Change>) {
        let request = Request {
            conditions: Vec::new(),
            changes: changes.into_iter().collect(),
            completion: None,
        };
        write(engine, request).unwrap();
    }

    fn with<T>(engine: &Engine, space: Space, read: impl FnOnce(&fjall::Keyspace) -> T) -> T {
        let outcome = engine.read(|spaces| Ok(read(spaces.keyspace(space))));
        outcome.unwrap()
    }

    fn flush(engine: &Engine, space: Space) {
        with(engine, space, |it| it.rotate_memtable_and_wait().unwrap());
    }

    #[test]
    fn a_small_keyspace_keeps_only_its_live_rows() {
        let folder = tempfile::tempdir().unwrap();
        let engine = start(&folder);
        for first in (0..600).step_by(100) {
            apply(
                &engine,
                (first..first + 100).map(|key| put(NOTICES, key, PAST)),
            );
            flush(&engine, NOTICES);
        }
        apply(&engine, (0..100).map(|key| put(MESSAGES, key, None)));
        flush(&engine, MESSAGES);
        let delete = |key: u32| Change::delete(MESSAGES, key.to_be_bytes().to_vec());
        apply(
            &engine,
            (1..100).map(delete).chain([put(NOTICES, 600, None)]),
        );
        flush(&engine, NOTICES);
        flush(&engine, MESSAGES);
        // These count every version and deletion that takes space.
        let entries = || [NOTICES, MESSAGES].map(|it| with(&engine, it, |it| it.approximate_len()));
        assert_eq!(entries(), [601, 199]);

        let now = Instant::now();
        Tidier::new(SMALL_BYTES).round(&engine, now).unwrap();
        assert_eq!(entries(), [1, 1]);
    }

    #[test]
    fn a_large_keyspace_loses_its_expired_rows_but_not_one_that_is_written_again() {
        let folder = tempfile::tempdir().unwrap();
        let engine = start(&folder);
        let expiry = |key: u32| PAST.filter(|_| !key.is_multiple_of(500));
        for space in [NOTICES, Space::ContentIndex] {
            apply(&engine, (0..1500).map(|key| put(space, key, expiry(key))));
            flush(&engine, space);
        }
        let (mut tidier, now) = (Tidier::new(0), Instant::now());
        let chore = tidier.chores.iter_mut().find(|it| it.space == NOTICES);
        let chore = chore.unwrap();
        let expired = engine.read(|spaces| chore.next_expired(spaces)).unwrap();
        apply(&engine, [put(NOTICES, 1, None)]);
        let outcome = write(&engine, chore.removal(expired));
        assert_eq!(outcome, Err(StoreError::Conflict(Table::Notices)));

        chore.swept_to = None;
        // A slow machine takes a round for each step.
        (0..3).for_each(|_| tidier.round(&engine, now).unwrap());
        let rows = [NOTICES, Space::ContentIndex].map(|it| with(&engine, it, |it| it.len()));
        assert_eq!(rows.map(Result::unwrap), [4, 3]);
    }

    #[test]
    fn a_full_journal_goes_though_a_keyspace_in_it_is_quiet() {
        let folder = tempfile::tempdir().unwrap();
        // A reopened journal is not preallocated, so fjall does not see it reach its limit.
        drop(Spaces::open(&folder.path().join("state")).unwrap());
        let engine = start(&folder);
        apply(&engine, [put(NOTICES, 0, None)]);
        let has_full_journal = || engine.read(|it| Ok(it.has_full_journal())).unwrap();
        let row = |key| Change::put(MESSAGES, vec![key], vec![0; 4000], Version(1), None);
        (0..63).for_each(|_| apply(&engine, (0..=255).map(row)));
        flush(&engine, MESSAGES);
        let (mut tidier, started) = (Tidier::new(SMALL_BYTES), Instant::now());
        // If fjall began that flush by itself, it may not have come to the journal yet.
        while !has_full_journal() {
            assert!(started.elapsed() < Duration::from_secs(20));
            std::thread::sleep(Duration::from_millis(10));
        }

        while has_full_journal() {
            assert!(started.elapsed() < Duration::from_secs(120));
            tidier.round(&engine, started).unwrap();
            std::thread::sleep(Duration::from_millis(500));
        }
        assert_eq!(with(&engine, NOTICES, |it| it.len().unwrap()), 1);
    }
}
