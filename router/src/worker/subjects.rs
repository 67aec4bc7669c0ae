//! Turns events and timers into the batches to load, and into work that takes many steps.

use mmsc_proto::{
    BatchKey, Event, EventKind, Message, MessageId, Verdict,
    hash::{HashMap, HashSet},
};
use mmsc_store::{Result, StoreError, Subject, TimerKey};

use super::{Step, Worker};
use crate::{expansion, old_lists::OldList, working_set::report_unreadable};

/// For how long an event's copy of a message is used. Dispatchers remember changes for longer.
const FRESH_SECONDS: u64 = 10;

impl Worker {
    pub(super) async fn load_subjects(
        &mut self,
        events: &[&Event],
        timers: &[TimerKey],
        step: &mut Step,
    ) -> Result<()> {
        // An event that comes again after its message was removed must not bring it back.
        let fresh_seconds = FRESH_SECONDS.min(self.config.retention.finished.seconds());
        let mut at_hand: HashMap<MessageId, &Message> = HashMap::default();
        let mut changed: HashSet<MessageId> = HashSet::default();
        let mut subjects = timers.to_vec();
        for event in events {
            let key = event.batch_key();
            let id = key.message_id();
            match &event.kind {
                Some(EventKind::Accepted(message)) if message.inline_recipients().is_some() => {
                    if step.clock.now < id.accepted_at() + fresh_seconds
                        && !self.reviews.includes(id)
                    {
                        at_hand.insert(id, message);
                    }
                    step.touched.entry(key).or_insert(false);
                }
                Some(EventKind::Accepted(_)) => self.queue_expansion(id),
                Some(EventKind::Revised(revised)) => {
                    subjects.push(Subject::revision(key, revised.revision).timer(revised.timer_at));
                }
                kind => {
                    if let Some(EventKind::Outcome(outcome)) = kind
                        && outcome
                            .tasks
                            .iter()
                            .any(|task| task.verdict() == Verdict::Stale)
                    {
                        changed.insert(id);
                    }
                    step.touched.insert(key, true);
                }
            }
        }
        for timer in subjects {
            match timer.subject {
                Subject::Batch(key) => drop(step.touched.insert(key, true)),
                Subject::Expansion(id) => self.queue_expansion(id),
                Subject::OldList(set) if self.old_lists.iter().all(|old| old.timer != timer) => {
                    self.old_lists.push_back(OldList::new(timer, set));
                }
                Subject::OldList(_) => {}
                Subject::Revision { first, .. } => {
                    changed.insert(first.message_id());
                    self.reviews.begin(first, timer);
                    if first.number == 0 {
                        self.queue_expansion(first.message_id());
                    }
                }
            }
        }
        self.batches.forget(&changed);
        for id in &changed {
            at_hand.remove(id);
        }

        let reviewed = self
            .reviews
            .next_batches(&self.store.state, &mut step.commit, &mut step.shards)
            .await?;
        let (state, now) = (&self.store.state, step.clock.now);
        let rerouted = self
            .rerouting
            .next_batches(state, self.assigned, now)
            .await?;
        step.touched
            .extend(rerouted.into_iter().map(|key| (key, true)));
        let overdue = self.forget_overdue_jobs(step.clock.now);
        step.touched
            .extend(reviewed.into_iter().chain(overdue).map(|key| (key, true)));
        let keys: Vec<BatchKey> = step.touched.keys().copied().collect();
        self.load(&keys, &at_hand, step.clock.now).await?;
        for id in changed {
            if self
                .batches
                .get(&id.batch(0))
                .is_some_and(|batch| batch.terms.is_inline)
            {
                self.expansions.retain(|queued| *queued != id);
            }
        }
        Ok(())
    }

    fn queue_expansion(&mut self, id: MessageId) {
        if !self.expansions.contains(&id) {
            self.expansions.push_back(id);
        }
    }

    pub(super) async fn expand(&mut self, step: &mut Step) -> Result<()> {
        let Some(id) = self.expansions.pop_front() else {
            return Ok(());
        };
        match expansion::advance(
            &self.store.state,
            &self.config,
            id,
            step.clock,
            &mut step.commit,
        )
        .await
        {
            Ok(progress) => {
                step.shards.insert(id.home());
                step.events.extend(
                    progress
                        .new_batches
                        .into_iter()
                        .map(|key| EventKind::Expanded(key).into()),
                );
                self.expansions.extend(progress.has_more.then_some(id));
            }
            Err(error @ (StoreError::Corrupt(_) | StoreError::NewerFormat { .. })) => {
                report_unreadable(id, &error)
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    pub(super) async fn remove_old_list(&mut self, step: &mut Step) -> Result<()> {
        let Some(mut old) = self.old_lists.pop_front() else {
            return Ok(());
        };
        step.shards.insert(old.timer.shard);
        match old
            .remove_some(&self.store.state, step.clock.now, &mut step.commit)
            .await
        {
            Ok(has_more) => self.old_lists.extend(has_more.then_some(old)),
            Err(error @ (StoreError::Corrupt(_) | StoreError::NewerFormat { .. })) => {
                tracing::error!(%error, "an old version of a list is left in the store");
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
