//! How many tasks each flow may release in this second, beside its credit.
//!
//! A message's pace is shared among routers through a counter in the store. The ceiling on
//! retrievals is divided by shards, since each router hears the retrievals of its own.

use futures_util::future::try_join_all;
use mmsc_config::Config;
use mmsc_control::allowances::Limit;
use mmsc_proto::{Message, MessageId, Shard, ShardSet, hash::HashMap};
use mmsc_store::{Result, State};

use crate::flows::{FlowId, Flows, LaneName};

#[derive(Default)]
pub(crate) struct Pacing {
    second: u64,
    /// What each paced flow may release in `second`.
    leases: HashMap<FlowId, usize>,
    throttle: Throttle,
}

/// Keeps notifications at or below the ceiling, and lower while retrievals are near it.
#[derive(Default)]
struct Throttle {
    /// Heard in this second.
    retrievals: usize,
    /// By how much the rate is below the ceiling.
    slowing: usize,
    /// For this second: the rate, less what the last second took beyond its budget.
    budget: usize,
}

impl Throttle {
    fn begin_second(&mut self, ceiling: usize, released: usize, elapsed_seconds: u64) {
        let retrievals = std::mem::take(&mut self.retrievals) / elapsed_seconds.max(1) as usize;
        let (target, rate) = (ceiling - ceiling / 10, ceiling.saturating_sub(self.slowing));
        let rate = if retrievals > target {
            rate.saturating_mul(target) / retrievals
        } else {
            rate.saturating_add(ceiling.div_ceil(20))
        };
        let rate = rate.clamp(ceiling.div_ceil(20), ceiling);
        self.slowing = ceiling - rate;
        self.budget = rate.saturating_sub(released.saturating_sub(self.budget));
    }
}

impl Pacing {
    pub(crate) fn count_retrieval(&mut self) {
        self.throttle.retrievals += 1;
    }

    /// Sets the allowance of every flow on a link.
    pub(crate) async fn allow(
        &mut self,
        flows: &mut Flows,
        state: &State,
        config: &Config,
        owned: ShardSet,
        now: u64,
    ) -> Result<()> {
        let causes_retrievals = |flows: &Flows, id: FlowId| {
            let link = LaneName::of(&flows[id].flow)
                .link()
                .and_then(|name| config.link_named(name));
            link.is_some_and(|link| link.smtp().is_none())
        };
        let ceiling = config.mm1.retrieval_ceiling.map(|ceiling| {
            ceiling
                .get()
                .saturating_mul(owned.iter().count())
                .div_ceil(Shard::COUNT)
        });
        if self.second != now {
            if let Some(ceiling) = ceiling {
                let link_flows = flows.ids().filter(|id| causes_retrievals(flows, *id));
                let released = link_flows
                    .map(|id| flows[id].released_in(self.second))
                    .sum();
                self.throttle
                    .begin_second(ceiling, released, now.abs_diff(self.second));
            }
            self.second = now;
            self.leases.clear();
        }
        self.lease(flows, state, now).await?;

        // A flow that wakes in mid-second gets its share at once, and the next second pays for it.
        let share = ceiling.map_or(usize::MAX, |_| {
            let is_active = |id: &FlowId| {
                causes_retrievals(flows, *id)
                    && (flows[*id].is_waiting() || flows[*id].released_in(now) > 0)
            };
            self.throttle
                .budget
                .div_ceil(flows.ids().filter(is_active).count().max(1))
        });
        for id in flows.ids() {
            let is_throttled = ceiling.is_some() && causes_retrievals(flows, id);
            let mut most = if is_throttled { share } else { usize::MAX };
            if flows[id].flow.paced.is_some() {
                most = most.min(self.leases.get(&id).copied().unwrap_or(0));
            }
            flows[id].allowance = most.saturating_sub(flows[id].released_in(now));
        }
        Ok(())
    }

    async fn lease(&mut self, flows: &Flows, state: &State, now: u64) -> Result<()> {
        // A message that was let go without a pace may have one again by now, as after a resume.
        self.leases.retain(|_, lease| *lease != usize::MAX);
        let unleased = flows
            .ids()
            .filter(|id| flows[*id].is_waiting() && !self.leases.contains_key(id));
        let (ids, messages): (Vec<FlowId>, Vec<MessageId>) = unleased
            .filter_map(|id| Some((id, flows[id].flow.paced?)))
            .unzip();
        if ids.is_empty() {
            return Ok(());
        }
        let rows = state.get_each::<Message>(&messages).await?;
        let leases = ids
            .iter()
            .zip(messages)
            .zip(rows)
            .map(|((id, message), row)| async move {
                let control = row
                    .ok()
                    .flatten()
                    .map(|row| row.value.controls())
                    .unwrap_or_default();
                // Without a pace that applies, the batches are only on their way out of this flow.
                let Some(pace) = control
                    .pace
                    .filter(|_| !control.paused && control.cancelled_at.is_none())
                else {
                    return Ok(usize::MAX);
                };
                // What a slow link has not sent yet would otherwise leave in a burst.
                let room = (2 * pace as usize).saturating_sub(flows[*id].outstanding);
                let limit = Limit {
                    name: format!("pace/{message}"),
                    period_seconds: 1,
                    amount: pace.into(),
                };
                let granted = limit
                    .take(state, flows[*id].demand(room) as u64, now)
                    .await?;
                Result::Ok(granted as usize)
            });
        let leases: Vec<usize> = try_join_all(leases.collect::<Vec<_>>()).await?;
        self.leases.extend(ids.into_iter().zip(leases));
        Ok(())
    }
}
