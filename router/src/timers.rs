//! Reads the `Timer` rows that have become due, each once.

use std::{collections::BTreeMap, ops::Bound};

use mmsc_proto::{Shard, ShardSet, Timer};
use mmsc_store::{Result, State, Subject, TimerKey};

const ROWS_PER_SHARD: usize = 8;
/// Another process can write a row behind a cursor, if its commit is slow or its clock is wrong.
const REWIND_SECONDS: u64 = 600;

#[derive(Default)]
pub(crate) struct Timers {
    /// The last key read. Going on from there does not pass the deleted rows again.
    cursors: BTreeMap<Shard, TimerKey>,
    /// Shards that may have more rows due.
    unfinished: ShardSet,
    read_at: Option<u64>,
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
}
