//! The batches that a step works on, and those kept for the outcomes that are about to come.

use std::sync::Arc;

use mmsc_config::Config;
use mmsc_proto::{
    Batch, BatchKey, Message, MessageId, Status, Tally,
    hash::{HashMap, HashSet},
};
use mmsc_store::{Commit, Result, State, StoreError, TallyKey, Versioned};

use crate::{
    batch::{Changes, LiveBatch},
    flows::Flows,
    in_flight::InFlight,
    metrics,
    terms::Terms,
};

/// The memory kept between steps, in slots.
const KEPT_SLOTS: usize = 65_536;
/// What a batch costs beside its slots, in slots.
const BATCH_OVERHEAD_SLOTS: usize = 8;

#[derive(Default)]
pub(crate) struct WorkingSet {
    batches: HashMap<BatchKey, LiveBatch>,
    weight_slots: usize,
    /// Batches whose rows exist and cannot be decoded. Nothing of theirs is touched.
    unreadable: HashSet<BatchKey>,
}

/// What loading needs from the worker.
pub(crate) struct Loader<'a> {
    pub state: &'a State,
    pub config: &'a Config,

    pub flows: &'a mut Flows,
    pub now: u64,
}

impl WorkingSet {
    pub(crate) fn get(&mut self, key: &BatchKey) -> Option<&mut LiveBatch> {
        self.batches.get_mut(key)
    }

    /// Whether a batch that was asked for turned out not to exist.
    pub(crate) fn is_gone(&self, key: &BatchKey) -> bool {
        !self.batches.contains_key(key) && !self.unreadable.contains(key)
    }

    /// Reads those of `keys` that are not in memory. `at_hand` saves reading the messages in it.
    pub(crate) async fn load(
        &mut self,
        keys: &[BatchKey],
        at_hand: &HashMap<MessageId, &Message>,
        loader: Loader<'_>,
    ) -> Result<()> {
        let Loader {
            state,
            config,
            flows,
            now,
        } = loader;
        let missing: Vec<_> = keys
            .iter()
            .copied()
            .filter(|key| !self.batches.contains_key(key))
            .collect();
        let rows = state.get_each::<Batch>(&missing).await?;
        // A message whose batch has a row may have changed since its event was made.
        let mut ids: Vec<_> = missing
            .iter()
            .zip(&rows)
            .filter(|(key, row)| {
                !matches!(row, Ok(None)) || !at_hand.contains_key(&key.message_id())
            })
            .map(|(key, _)| key.message_id())
            .collect();
        ids.sort_unstable_by_key(|id| id.to_bytes());
        ids.dedup();
        let read: HashMap<_, _> = ids
            .iter()
            .copied()
            .zip(state.get_each::<Message>(&ids).await?)
            .collect();
        let mut shared_terms: HashMap<MessageId, Arc<Terms>> = HashMap::default();

        for (key, row) in missing.into_iter().zip(rows) {
            let id = key.message_id();
            let message = match read.get(&id) {
                Some(Ok(row)) => Ok(row.as_ref().map(|row| &row.value)),
                Some(Err(error)) => Err(error.clone()),
                None => Ok(at_hand.get(&id).copied()),
            };
            let batch = match (message, row) {
                (Ok(Some(message)), Ok(Some(Versioned { value: row, .. }))) => {
                    let terms = shared_terms
                        .entry(id)
                        .or_insert_with(|| Arc::new(Terms::new(message, config)));
                    Some(LiveBatch::from_row(key, terms.clone(), row, flows, now))
                }
                (Ok(Some(message)), Ok(None)) if key.number == 0 => {
                    LiveBatch::from_message(message, config, flows, now)
                }
                (Err(error), _) | (_, Err(error)) => {
                    report_unreadable(id, &error);
                    self.unreadable.insert(key);
                    None
                }
                _ => None,
            };
            if let Some(batch) = batch {
                self.weight_slots += weight(&batch);
                self.batches.insert(key, batch);
            }
        }
        Ok(())
    }

    /// Between steps nothing in memory is newer than the store, so any batch may be read again.
    pub(crate) fn forget(&mut self, messages: &HashSet<MessageId>) {
        if !messages.is_empty() {
            for (_, batch) in self
                .batches
                .extract_if(|key, _| messages.contains(&key.message_id()))
            {
                self.weight_slots -= weight(&batch);
            }
        }
    }

    /// Drops those of `keys` that no outcome is awaited for, or that there is no room for.
    pub(crate) fn evict(&mut self, keys: &[BatchKey], in_flight: &InFlight) {
        self.unreadable.clear();
        for key in keys {
            let wanted = in_flight.has(key)
                && self
                    .batches
                    .get(key)
                    .is_some_and(|batch| !batch.is_removed());
            if (!wanted || self.weight_slots > KEPT_SLOTS)
                && let Some(batch) = self.batches.remove(key)
            {
                self.weight_slots -= weight(&batch);
            }
        }
    }
}

fn weight(batch: &LiveBatch) -> usize {
    batch.len() + BATCH_OVERHEAD_SLOTS
}

pub(crate) fn report_unreadable(id: MessageId, error: &StoreError) {
    tracing::error!(message_id = %id, %error, "a record is passed over");
    metrics::count_unreadable_record();
}

/// Adds what became of the batches of large messages to their shards' counts.
pub(crate) async fn update_tallies(
    state: &State,
    changed: &[(BatchKey, &Changes)],
    commit: &mut Commit,
) -> Result<()> {
    let key_of = |batch: &BatchKey| TallyKey {
        message: batch.message_id(),
        shard: batch.shard(),
    };
    let keys: Vec<_> = changed
        .iter()
        .map(|(batch, _)| key_of(batch))
        .collect::<HashSet<_>>()
        .into_iter()
        .collect();
    let mut tallies: HashMap<TallyKey, Tally> = HashMap::default();
    for (key, row) in keys.iter().zip(state.get_each::<Tally>(&keys).await?) {
        match row {
            Ok(row) => drop(tallies.insert(*key, row.map(|row| row.value).unwrap_or_default())),
            Err(error) => report_unreadable(key.message, &error),
        }
    }
    for (batch, changes) in changed {
        let Some(tally) = tallies.get_mut(&key_of(batch)) else {
            continue;
        };
        tally.batches_removed += u32::from(changes.removed);
        tally.add_funnel(&changes.funnel);
        for (from, to, count) in &changes.moves {
            // Whoever is in no count is still queued, expanded or not.
            for (status, change) in [(*from, -i64::from(*count)), (*to, i64::from(*count))] {
                if status != Status::Queued {
                    tally.add(status, change);
                }
            }
        }
    }
    tallies
        .iter()
        .for_each(|(key, tally)| commit.put(key, tally));
    Ok(())
}
