//! Taking shards over and letting them go.
//!
//! An owner claims a shard by rewriting its `Claim` row, and makes every commit
//! conditional on that row's version. The commits of any earlier owner then fail.
//!
//! In a cluster an earlier owner's jobs outlive it. Releasing their tasks again
//! would send them twice, so a flow is held for as long as their outcomes keep coming.

use std::{collections::BTreeMap, ops::Bound};

use mmsc_proto::{BatchKey, Claim, Lane, LaneBacklog, Shard, ShardSet, Waiting, hash::HashMap};
use mmsc_store::{Commit, Result, StoreError, Table, Versioned, WaitingKey};

use super::Worker;
use crate::{flows::Position, metrics, working_set::WorkingSet};

const HOLD_SECONDS: u64 = 3;
/// An owner that has nothing to commit would never learn that a stale one took its shard back.
const VERIFY_SECONDS: u64 = 5;

#[derive(Default)]
pub(super) struct Claims {
    rows: BTreeMap<Shard, Versioned<Claim>>,
    verified_at: u64,
}

impl Claims {
    /// Makes `commit` conditional on the claims of `shards`, and records in them what lanes are owed.
    pub(super) fn seal<'a>(
        &mut self,
        shards: ShardSet,
        owed: impl Iterator<Item = (Shard, &'a Lane, i64)>,
        commit: &mut Commit,
    ) {
        shards.iter().for_each(|shard| {
            commit.require::<Claim>(&shard, self.rows.get(&shard).map(|row| row.version))
        });
        let mut changed = ShardSet::default();
        for (shard, lane, change) in owed {
            let Some(row) = self.rows.get_mut(&shard) else {
                continue;
            };
            let backlog = &mut row.value.backlog;
            match backlog
                .iter_mut()
                .find(|entry| entry.lane.as_ref() == Some(lane))
            {
                Some(entry) => entry.tasks = entry.tasks.saturating_add_signed(change),
                None => backlog.push(LaneBacklog {
                    lane: Some(lane.clone()),
                    tasks: change.max(0) as u64,
                }),
            }
            changed.insert(shard);
        }
        for (shard, row) in self
            .rows
            .iter_mut()
            .filter(|(shard, _)| changed.contains(**shard))
        {
            row.value.backlog.retain(|entry| entry.tasks > 0);
            row.version = commit.version();
            commit.put(shard, &row.value);
        }
    }

    pub(super) fn backlog(&self) -> HashMap<&Lane, u64> {
        let mut sums = HashMap::default();
        for entry in self.rows.values().flat_map(|row| &row.value.backlog) {
            if let Some(lane) = &entry.lane {
                *sums.entry(lane).or_default() += entry.tasks;
            }
        }
        sums
    }
}

impl Worker {
    pub(crate) fn assign(&mut self, shards: ShardSet) {
        self.assigned = shards;
        // A rebalance first takes all shards away, and then gives most of them back.
        if !shards.is_empty() {
            self.in_flight
                .forget(&mut self.flows, |batch, _| !shards.contains(batch.shard()));
        }
        self.keep_shards(shards);
    }

    /// Forgets what was read of all other shards.
    pub(super) fn keep_shards(&mut self, shards: ShardSet) {
        self.claims.rows.retain(|shard, _| shards.contains(*shard));
        self.expansions.retain(|id| shards.contains(id.home()));
        self.old_lists
            .retain(|old| shards.contains(old.timer.shard));
        self.reviews.keep(shards);
        self.rerouting.begin_again();
        self.timers.keep(shards);
        self.flows.keep(shards);
        self.batches = WorkingSet::default();
    }

    pub(super) async fn verify_claims(&mut self, now: u64) -> Result<()> {
        if now.abs_diff(self.claims.verified_at) < VERIFY_SECONDS {
            return Ok(());
        }
        self.claims.verified_at = now;
        let shards: Vec<Shard> = self.claims.rows.keys().copied().collect();
        for (stored, ours) in self
            .store
            .state
            .get_each::<Claim>(&shards)
            .await?
            .into_iter()
            .zip(self.claims.rows.values())
        {
            if stored?.is_none_or(|stored| stored.version != ours.version) {
                return Err(StoreError::Conflict(Table::Claims));
            }
        }
        Ok(())
    }

    /// Claims the assigned shards that are not yet ours, and finds the flows that wait in them.
    pub(super) async fn claim(&mut self, now: u64) -> Result<()> {
        let unclaimed: Vec<Shard> = self
            .assigned
            .iter()
            .filter(|shard| !self.claims.rows.contains_key(shard))
            .collect();
        if unclaimed.is_empty() {
            return Ok(());
        }
        let mut commit = Commit::default();
        for (shard, earlier) in unclaimed
            .iter()
            .zip(self.store.state.get_each::<Claim>(&unclaimed).await?)
        {
            let value = match earlier {
                // Only the counts of its backlog are lost. To wait would stop every shard.
                Err(error @ StoreError::Corrupt(_)) => {
                    tracing::error!(%error, "a claim is made anew");
                    metrics::count_unreadable_record();
                    Claim::default()
                }
                earlier => {
                    let earlier = earlier?;
                    commit.require::<Claim>(shard, earlier.as_ref().map(|row| row.version));
                    earlier.map(|row| row.value).unwrap_or_default()
                }
            };
            commit.put(shard, &value);
            self.claims.rows.insert(
                *shard,
                Versioned {
                    version: commit.version(),
                    value,
                },
            );
        }
        self.store.state.commit(commit).await?;

        let rest_of_shard = |after: WaitingKey| (WaitingKey::after_all(after.shard), after);
        let mut rests: Vec<_> = unclaimed
            .into_iter()
            .map(WaitingKey::before_all)
            .map(rest_of_shard)
            .collect();
        while !rests.is_empty() {
            let ranges: Vec<_> = rests
                .drain(..)
                .map(|(last, after)| (Bound::Excluded(after), last))
                .collect();
            for (first, _) in self
                .store
                .state
                .scan_each::<Waiting>(&ranges, 1)
                .await?
                .into_iter()
                .flatten()
            {
                let flow = self.flows.id_of(&first.flow, now);
                self.flows[flow].held_until = self.end_of_hold(now);
                self.flows[flow].discover(first.shard, Position::new(first.turn, first.batch));
                rests.push(rest_of_shard(WaitingKey::after_flow(
                    first.shard,
                    first.flow,
                )));
            }
        }
        Ok(())
    }

    /// Called for an outcome of a job that this router did not release.
    pub(super) fn wait_for_predecessor(&mut self, batch: BatchKey, now: u64) {
        let held_until = self.end_of_hold(now);
        for place in self
            .batches
            .get(&batch)
            .into_iter()
            .flat_map(|batch| batch.places())
        {
            self.flows[place.flow].held_until = held_until;
        }
    }

    /// The embedded queue's jobs end with their process, so there is nothing to wait for.
    fn end_of_hold(&self, now: u64) -> u64 {
        if self.config.cluster.is_some() {
            now + HOLD_SECONDS
        } else {
            0
        }
    }
}
