//! Taking shards over and letting them go.
//!
//! An owner claims a shard by rewriting its `Claim` row, and makes every commit
//! conditional on that version. The commits of any earlier owner then fail.

use std::{collections::BTreeMap, ops::Bound};

use mmsc_proto::{Claim, Shard, ShardSet, Waiting};
use mmsc_store::{Commit, Result, Version, WaitingKey};

use super::Worker;
use crate::{flows::Position, working_set::WorkingSet};

#[derive(Default)]
pub(super) struct Claims(BTreeMap<Shard, Version>);

impl Claims {
    pub(super) fn require(&self, shards: ShardSet, commit: &mut Commit) {
        shards
            .iter()
            .for_each(|shard| commit.require::<Claim>(&shard, self.0.get(&shard).copied()));
    }
}

impl Worker {
    pub(crate) fn assign(&mut self, shards: ShardSet) {
        self.assigned = shards;
        self.in_flight
            .forget(&mut self.flows, |batch, _| !shards.contains(batch.shard()));
        self.keep_shards(shards);
    }

    /// Forgets what was read of all other shards.
    pub(super) fn keep_shards(&mut self, shards: ShardSet) {
        self.claims.0.retain(|shard, _| shards.contains(*shard));
        self.expansions.retain(|id| shards.contains(id.home()));
        self.timers.keep(shards);
        self.flows.keep(shards);
        self.batches = WorkingSet::default();
    }

    /// Claims the assigned shards that are not yet ours, and finds the flows that wait in them.
    pub(super) async fn claim(&mut self, now: u64) -> Result<()> {
        let unclaimed: Vec<Shard> = self
            .assigned
            .iter()
            .filter(|shard| !self.claims.0.contains_key(shard))
            .collect();
        if unclaimed.is_empty() {
            return Ok(());
        }
        let mut commit = Commit::default();
        unclaimed
            .iter()
            .for_each(|shard| commit.put(shard, &Claim {}));
        let version = commit.version();
        self.store.state.commit(commit).await?;
        self.claims
            .0
            .extend(unclaimed.iter().map(|shard| (*shard, version)));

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
                self.flows[flow].discover(first.shard, Position::new(first.turn, first.batch));
                rests.push(rest_of_shard(WaitingKey::after_flow(
                    first.shard,
                    first.flow,
                )));
            }
        }
        Ok(())
    }
}
