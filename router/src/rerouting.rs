//! Goes through the batches that a reload may concern, a few in each step.
//!
//! A batch finds its lanes whenever it is settled. But one that is deep in the queue of a slow or
//! dead link, has no route, sits out quiet hours or waits for handsets would not be settled for
//! a long time.

use std::ops::Bound;

use mmsc_config::Config;
use mmsc_proto::{BatchKey, ShardSet, Timer, Waiting};
use mmsc_store::{Result, State, Subject, TimerKey, WaitingKey};

use crate::flows::LaneName;

const ROWS_PER_SHARD: usize = 2;
/// No quiet hours last longer, even when the clocks change.
const LONGEST_QUIET_SECONDS: u64 = 26 * 3600;

#[derive(Default)]
pub(crate) struct Rerouting {
    /// What is left to read in each shard.
    queues: Vec<(Bound<WaitingKey>, WaitingKey)>,
    timers: Vec<(Bound<TimerKey>, TimerKey)>,
    /// Timers that are due within so many seconds are read. `None` when all is done.
    reach_seconds: Option<u64>,
    has_begun: bool,
}

impl Rerouting {
    pub(crate) fn has_work(&self) -> bool {
        self.reach_seconds.is_some()
    }

    pub(crate) fn follow(&mut self, config: &Config, earlier: &Config) {
        let has_other_hours = |id: &String| config.differs(earlier, &["vasp", id, "quiet_hours"]);
        let backoff = earlier.delivery.max_backoff.seconds();
        let has_other_wait =
            |id: &String| config.differs(earlier, &["vasp", id, "fallback", "after"]);
        let reach = if earlier.vasps.keys().any(has_other_wait) {
            // After its last notification, a batch has no timer before its expiry.
            let expiry = earlier.delivery.max_expiry.seconds();
            expiry.max(backoff).max(LONGEST_QUIET_SECONDS)
        } else if earlier.vasps.keys().any(has_other_hours) {
            backoff.max(LONGEST_QUIET_SECONDS)
        } else if config.routes_differ(earlier) {
            backoff
        } else {
            return;
        };
        self.reach_seconds = self.reach_seconds.max(Some(reach));
        self.begin_again();
    }

    /// For when the shards have changed, or the last step's commit has failed.
    pub(crate) fn begin_again(&mut self) {
        self.has_begun = false;
    }

    /// The batches to look at in this step.
    pub(crate) async fn next_batches(
        &mut self,
        state: &State,
        shards: ShardSet,
        now: u64,
    ) -> Result<Vec<BatchKey>> {
        let Some(reach) = self.reach_seconds else {
            return Ok(Vec::new());
        };
        if !std::mem::replace(&mut self.has_begun, true) {
            let queue = |shard| {
                let first = WaitingKey::before_all(shard);
                (Bound::Excluded(first), WaitingKey::after_all(shard))
            };
            let timers = |shard| {
                let at = |due_at, subject| TimerKey {
                    shard,
                    due_at,
                    subject,
                };
                (
                    Bound::Included(at(now, Subject::FIRST)),
                    at(now + reach, Subject::LAST),
                )
            };
            self.queues = shards.iter().map(queue).collect();
            self.timers = shards.iter().map(timers).collect();
        }
        let mut batches = Vec::new();
        if !self.queues.is_empty() {
            let scans = state
                .scan_each::<Waiting>(&self.queues, ROWS_PER_SHARD)
                .await?;
            let keys = advance(&mut self.queues, scans).into_iter();
            let on_links = keys.filter(|key| LaneName::of(&key.flow).link().is_some());
            batches.extend(on_links.map(|key| key.batch));
        }
        if !self.timers.is_empty() {
            let scans = state
                .scan_each::<Timer>(&self.timers, ROWS_PER_SHARD)
                .await?;
            for timer in advance(&mut self.timers, scans) {
                if let Subject::Batch(key) = timer.subject {
                    batches.push(key);
                }
            }
        }
        // It ends only with a step that has nothing to commit, which therefore cannot lose any.
        if self.queues.is_empty() && self.timers.is_empty() && batches.is_empty() {
            self.reach_seconds = None;
        }
        Ok(batches)
    }
}

/// Moves each range past its scan, drops those that are done, and returns the keys.
fn advance<K: Clone, V>(ranges: &mut Vec<(Bound<K>, K)>, scans: Vec<Vec<(K, V)>>) -> Vec<K> {
    let mut keys = Vec::new();
    for ((_, end), rows) in std::mem::take(ranges).into_iter().zip(scans) {
        let last = rows.get(ROWS_PER_SHARD - 1);
        ranges.extend(last.map(|(key, _)| (Bound::Excluded(key.clone()), end)));
        keys.extend(rows.into_iter().map(|(key, _)| key));
    }
    keys
}
