//! One step of routing: load, apply, release, commit, publish.

mod ownership;
mod release;
mod subjects;

use std::{collections::VecDeque, sync::Arc, time::Instant};

use mmsc_config::Config;
use mmsc_proto::{
    BatchKey, Event, EventKind, Job, Message, MessageId, RecipientEventKind, ShardSet, Status,
    Timer, hash::HashMap, random,
};
use mmsc_store::{Commit, Durability, Result, Store, Subject, TimerKey};

use self::ownership::Claims;
use crate::{
    flows::Flows,
    in_flight::InFlight,
    metrics::Metrics,
    old_lists::OldList,
    pacing::Pacing,
    rerouting::Rerouting,
    reviews::Reviews,
    rules::Clock,
    timers::Timers,
    working_set::{Loader, WorkingSet, update_tallies},
};

pub(crate) struct Worker {
    config: Arc<Config>,
    store: Store,
    metrics: Metrics,
    assigned: ShardSet,
    claims: Claims,
    timers: Timers,
    flows: Flows,
    in_flight: InFlight,
    batches: WorkingSet,
    /// Messages that take turns at being expanded.
    expansions: VecDeque<MessageId>,
    old_lists: VecDeque<OldList>,
    reviews: Reviews,
    rerouting: Rerouting,
    pacing: Pacing,
    next_release: u64,
    /// The second of the last step.
    swept_at: u64,
}

/// What one step gathers.
#[derive(Default)]
struct Step {
    clock: Clock,
    commit: Commit,
    /// The shards that the commit writes for.
    shards: ShardSet,
    /// Each batch looked at, and whether more happened to it than its acceptance or release.
    touched: HashMap<BatchKey, bool>,
    jobs: Vec<Job>,
    events: Vec<Event>,
}

impl Worker {
    pub(crate) fn new(config: Arc<Config>, store: Store) -> Self {
        Self {
            metrics: Metrics::new(&config),
            config,
            store,
            assigned: ShardSet::default(),
            claims: Claims::default(),
            timers: Timers::default(),
            flows: Flows::default(),
            in_flight: InFlight::default(),
            batches: WorkingSet::default(),
            expansions: VecDeque::new(),
            old_lists: VecDeque::new(),
            reviews: Reviews::default(),
            rerouting: Rerouting::default(),
            pacing: Pacing::default(),
            // Outcomes of an earlier owner's jobs must not match ours.
            next_release: random() >> 1,
            swept_at: 0,
        }
    }

    /// Takes up a configuration between two steps.
    pub(crate) fn follow(&mut self, config: Arc<Config>) {
        if !Arc::ptr_eq(&config, &self.config) {
            self.rerouting.follow(&config, &self.config);
            // The terms of the batches in memory were made with the earlier one.
            self.batches = WorkingSet::default();
            self.metrics = Metrics::new(&config);
            self.config = config;
        }
    }

    /// Whether a step without events would get further.
    pub(crate) fn has_work(&self) -> bool {
        let credit = self.config.delivery.credit.get();
        self.timers.has_work()
            || !self.expansions.is_empty()
            || !self.old_lists.is_empty()
            || self.reviews.has_work()
            || self.rerouting.has_work()
            || self.flows.ids().any(|id| {
                self.flows[id].held_until <= self.swept_at && self.flows[id].has_work(credit)
            })
    }

    /// After an error, the same events must be given again.
    pub(crate) async fn step(&mut self, events: &[Event], clock: Clock) -> Result<()> {
        let (started, first_release) = (Instant::now(), self.next_release);
        let result = self.try_step(events, clock).await;
        if result.is_err() {
            // Memory may now be ahead of the store, so all is read afresh under a new claim.
            // Earlier jobs are remembered, which keeps a store that fails from repeating them.
            self.in_flight
                .forget(&mut self.flows, |_, release| release.id >= first_release);
            self.keep_shards(ShardSet::default());
        }
        self.metrics.time_step(started.elapsed());
        result
    }

    async fn try_step(&mut self, events: &[Event], clock: Clock) -> Result<()> {
        self.verify_claims(clock.now).await?;
        self.claim(clock.now).await?;
        self.read_queues().await?;
        let mut step = Step {
            clock,
            ..Step::default()
        };
        let events: Vec<&Event> = events
            .iter()
            .filter(|event| self.assigned.contains(event.batch_key().shard()))
            .collect();
        let timers = self
            .timers
            .due(&self.store.state, self.assigned, clock.heard_until)
            .await?;
        self.load_subjects(&events, &timers, &mut step).await?;
        events.iter().for_each(|event| self.apply(event, clock));
        self.drop_stray_timers(&timers, &mut step);
        let touched: Vec<BatchKey> = step.touched.keys().copied().collect();
        self.settle(&touched, clock);
        self.release(&mut step).await?;
        self.expand(&mut step).await?;
        self.remove_old_list(&mut step).await?;
        self.finish(step).await
    }

    async fn load(
        &mut self,
        keys: &[BatchKey],
        at_hand: &HashMap<MessageId, &Message>,
        now: u64,
    ) -> Result<()> {
        let loader = Loader {
            state: &self.store.state,
            config: &self.config,
            flows: &mut self.flows,
            now,
        };
        self.batches.load(keys, at_hand, loader).await
    }

    fn apply(&mut self, event: &Event, clock: Clock) {
        if let Some(EventKind::Outcome(outcome)) = &event.kind
            && self.in_flight.answer(outcome, &mut self.flows).is_none()
        {
            self.wait_for_predecessor(event.batch_key(), clock.now);
        }
        let Some(batch) = self.batches.get(&event.batch_key()) else {
            return;
        };
        match &event.kind {
            Some(EventKind::Recipient(news)) => {
                if news.kind == Some(RecipientEventKind::Status(Status::Fetched.into())) {
                    self.pacing.count_retrieval();
                }
                batch.hear(news, &self.config, clock);
            }
            Some(EventKind::Outcome(outcome)) => batch.take_outcome(outcome, &self.config, clock),
            Some(EventKind::RetryReports(_)) => batch.retry_reports(&self.config, clock),
            Some(EventKind::PeerAnswer(answer)) => batch.hear_answer(answer, &self.config, clock),
            Some(EventKind::Accepted(_) | EventKind::Expanded(_) | EventKind::Revised(_))
            | None => {}
        }
    }

    fn drop_stray_timers(&mut self, timers: &[TimerKey], step: &mut Step) {
        for timer in timers {
            let Subject::Batch(key) = timer.subject else {
                continue;
            };
            if self.batches.is_gone(&key)
                || self
                    .batches
                    .get(&key)
                    .is_some_and(|batch| !batch.has_timer_at(timer.due_at))
            {
                step.commit.delete::<Timer>(timer);
                step.shards.insert(timer.shard);
            }
        }
    }

    fn settle(&mut self, keys: &[BatchKey], clock: Clock) {
        for key in keys {
            if let Some(batch) = self.batches.get(key) {
                batch.settle(
                    &self.config,
                    clock,
                    &self.in_flight.tasks_of(key),
                    &mut self.flows,
                );
            }
        }
    }

    async fn finish(&mut self, mut step: Step) -> Result<()> {
        let mut written = Vec::new();
        for (key, eventful) in &step.touched {
            let Some(batch) = self.batches.get(key) else {
                continue;
            };
            // A small message that went straight out gets its row with the outcome.
            // Until then its first timer says that it is owed. A final status never waits so.
            if !eventful
                && !batch.is_stored()
                && self
                    .in_flight
                    .tasks_of(key)
                    .is_only_notifications(batch.len())
            {
                continue;
            }
            if let Some(changes) = batch.write(&mut step.commit, &self.flows) {
                step.shards.insert(key.shard());
                written.push((*key, batch.terms.is_inline, changes));
            }
        }
        let counted = written
            .iter()
            .filter(|(_, is_inline, changes)| !is_inline && changes.affects_tally());
        let counted: Vec<_> = counted.map(|(key, _, changes)| (*key, changes)).collect();
        update_tallies(&self.store.state, &counted, &mut step.commit).await?;
        if !step.commit.is_empty() {
            let owed = written.iter().flat_map(|(key, _, changes)| {
                changes
                    .owed
                    .iter()
                    .map(|(lane, change)| (key.shard(), lane, *change))
            });
            self.claims.seal(step.shards, owed, &mut step.commit);
            self.store.state.commit(step.commit).await?;
        }

        for (key, _, changes) in &written {
            let terms = self.batches.get(key).map(|batch| &batch.terms);
            self.metrics
                .count(terms.map_or("", |terms| &terms.vasp_id), changes);
            for (_, status, recipients) in &changes.moves {
                tracing::debug!(message_id = %key.message_id(), status = status.name(), recipients, "status changed");
            }
            if changes.abandoned_reports > 0 {
                let reports = changes.abandoned_reports;
                tracing::warn!(message_id = %key.message_id(), reports, "gave up on reports: the callback did not take them");
            }
        }
        self.batches.evict(
            &step.touched.into_keys().collect::<Vec<_>>(),
            &self.in_flight,
        );
        if !step.events.is_empty() {
            self.store
                .events
                .publish(step.events, Durability::Recoverable)
                .await?;
        }
        if !step.jobs.is_empty() {
            self.store
                .jobs
                .publish(step.jobs, Durability::Recoverable)
                .await?;
        }
        Ok(())
    }
}
