//! Reads the `Timer` rows that have become due. One that stays may be given again.

use std::{collections::BTreeMap, ops::Bound};

use mmsc_proto::{Shard, ShardSet, Timer};
use mmsc_store::{Result, State, Subject, TimerKey};

const ROWS_PER_SHARD: usize = 8;
/// A slow commit writes its row behind a cursor, so each second is read again this much later.
const LOOK_BACK_SECONDS: u64 = 15;
const LOOK_BACK_INTERVAL_SECONDS: u64 = 5;
/// For the rows that come later still, as from a process that was frozen or whose clock is wrong.
const REWIND_SECONDS: u64 = 600;

#[derive(Default)]
pub(crate) struct Timers {
    /// The last key read. Going on from there does not pass the deleted rows again.
    cursors: BTreeMap<Shard, TimerKey>,
    /// Shards that may have more rows due.
    unfinished: ShardSet,
    read_at: Option<u64>,
    looked_back_to: u64,
    rewound_at: u64,
}

impl Timers {
    pub(crate) fn keep(&mut self, shards: ShardSet) {
        self.cursors.retain(|shard, _| shards.contains(*shard));
        self.read_at = None;
    }

    pub(crate) fn has_work(&self) -> bool {
        !self.unfinished.is_empty()
    }

    pub(crate) async fn due(
        &mut self,
        state: &State,
        owned: ShardSet,
        until: u64,
    ) -> Result<Vec<TimerKey>> {
        if Some(until) != self.read_at {
            if until.saturating_sub(self.rewound_at) >= REWIND_SECONDS && !self.has_work() {
                self.rewound_at = until;
                self.cursors.clear();
            }
            // When the time goes back, timers may be set between there and the cursor.
            for cursor in self
                .cursors
                .values_mut()
                .filter(|cursor| cursor.due_at > until)
            {
                (cursor.due_at, cursor.subject) = (until, Subject::LAST);
            }
            self.look_back(state, until).await?;
            (self.read_at, self.unfinished) = (Some(until), owned);
        }
        let range = |shard| {
            let first = Bound::Included(TimerKey {
                shard,
                due_at: 0,
                subject: Subject::FIRST,
            });
            let start = self
                .cursors
                .get(&shard)
                .map_or(first, |cursor| Bound::Excluded(*cursor));
            (
                start,
                TimerKey {
                    shard,
                    due_at: until,
                    subject: Subject::LAST,
                },
            )
        };
        let ranges: Vec<_> = self.unfinished.iter().map(range).collect();
        let scans = state.scan_each::<Timer>(&ranges, ROWS_PER_SHARD).await?;
        let mut due = Vec::new();
        for ((_, end), rows) in ranges.into_iter().zip(scans) {
            let cursor = rows.get(ROWS_PER_SHARD - 1).map_or(end, |(last, _)| *last);
            if cursor == end {
                self.unfinished.remove(end.shard);
            }
            self.cursors.insert(end.shard, cursor);
            due.extend(rows.into_iter().map(|(key, _)| key));
        }
        Ok(due)
    }

    /// Takes a shard's cursor back if there is a row in the seconds that it passed a while ago.
    async fn look_back(&mut self, state: &State, until: u64) -> Result<()> {
        let last = until.saturating_sub(LOOK_BACK_SECONDS);
        self.looked_back_to = self.looked_back_to.min(until);
        if last < self.looked_back_to + LOOK_BACK_INTERVAL_SECONDS || self.has_work() {
            return Ok(());
        }
        let after = self
            .looked_back_to
            .max(last.saturating_sub(4 * LOOK_BACK_SECONDS));
        let end_of = |shard, due_at| TimerKey {
            shard,
            due_at,
            subject: Subject::LAST,
        };
        let range = |&shard: &Shard| (Bound::Excluded(end_of(shard, after)), end_of(shard, last));
        let ranges: Vec<_> = self.cursors.keys().map(range).collect();
        let scans = state.scan_each::<Timer>(&ranges, 1).await?;
        for (cursor, rows) in self.cursors.values_mut().zip(scans) {
            if let Some((late, _)) = rows
                .first()
                .filter(|(late, _)| late.due_at <= cursor.due_at)
            {
                *cursor = end_of(late.shard, late.due_at - 1);
            }
        }
        self.looked_back_to = last;
        Ok(())
    }
}
