//! Goes through a message's batches after its record has changed, a few in each step.
//!
//! A review is of one shard. Its timer row stays until it is done, so a new owner begins it again.

use std::collections::VecDeque;

use mmsc_proto::{BatchKey, Expansion, MessageId, Shard, ShardSet, Timer};
use mmsc_store::{Commit, Result, State, TimerKey};

const BATCHES_PER_STEP: usize = 128;

struct Review {
    next: BatchKey,
    /// One for each change that it covers.
    timers: Vec<TimerKey>,
}

#[derive(Default)]
pub(crate) struct Reviews(VecDeque<Review>);

impl Reviews {
    pub(crate) fn has_work(&self) -> bool {
        !self.0.is_empty()
    }

    pub(crate) fn includes(&self, id: MessageId) -> bool {
        self.0.iter().any(|review| review.next.message_id() == id)
    }

    pub(crate) fn keep(&mut self, shards: ShardSet) {
        self.0.retain(|review| shards.contains(review.next.shard()));
    }

    /// A review that is under way begins again for a further change.
    pub(crate) fn begin(&mut self, first: BatchKey, timer: TimerKey) {
        let is_same = |review: &&mut Review| {
            review.next.message == first.message && review.next.shard() == first.shard()
        };
        match self.0.iter_mut().find(is_same) {
            Some(review) if review.timers.contains(&timer) => {}
            Some(review) => {
                review.next = first;
                review.timers.push(timer);
            }
            None => self.0.push_back(Review {
                next: first,
                timers: vec![timer],
            }),
        }
    }

    /// The batches to look at in this step. Reviews that end with them lose their timers in `commit`.
    pub(crate) async fn next_batches(
        &mut self,
        state: &State,
        commit: &mut Commit,
        written: &mut ShardSet,
    ) -> Result<Vec<BatchKey>> {
        let reviews: Vec<Review> = self.0.drain(..self.0.len().min(BATCHES_PER_STEP)).collect();
        let ids: Vec<MessageId> = reviews
            .iter()
            .map(|review| review.next.message_id())
            .collect();
        let batches_each = BATCHES_PER_STEP / reviews.len().max(1);
        let mut batches = Vec::new();
        for (mut review, expansion) in reviews
            .into_iter()
            .zip(state.get_each::<Expansion>(&ids).await?)
        {
            // Batches that are made from now on are loaded with the new record anyway.
            let end = expansion.ok().flatten().map_or(1, |row| row.value.batches);
            for _ in 0..batches_each {
                batches.extend(Some(review.next).filter(|batch| batch.number < end));
                review.next.number += Shard::COUNT as u32;
            }
            if review.next.number < end {
                self.0.push_back(review);
            } else {
                review
                    .timers
                    .iter()
                    .for_each(|timer| commit.delete::<Timer>(timer));
                written.insert(review.next.shard());
            }
        }
        Ok(batches)
    }
}
