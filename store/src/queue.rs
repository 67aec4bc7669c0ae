//! Records on their way from one stage to the next, delivered at least once.

use std::{
    sync::atomic::{AtomicU64, AtomicUsize, Ordering},
    time::Duration,
};

use async_trait::async_trait;
use mmsc_proto::{Event, Job, Shard, ShardSet, unix_millis};

use crate::Result;

/// What a queue can carry.
pub trait QueueRecord: prost::Message + Default + 'static {
    /// Records of one shard reach one consumer, in the order of their publication.
    fn shard(&self) -> Shard;
}

impl QueueRecord for Event {
    fn shard(&self) -> Shard {
        self.batch_key().shard()
    }
}

impl QueueRecord for Job {
    /// The deadline has a say, so that work which one dispatcher cannot send next goes to another.
    fn shard(&self) -> Shard {
        let shift = self.deadline.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 58;
        let batch = self.batch.unwrap_or_default();
        batch
            .message_id()
            .batch(batch.number.wrapping_add(shift as u32))
            .shard()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// Nothing else records this, so it must survive a crash until it is acknowledged.
    Durable,
    /// The state records this work as owed, so a back end may lose it in a crash.
    Recoverable,
}

#[async_trait]
pub trait Queue<T: QueueRecord>: Send + Sync {
    async fn publish(&self, records: Vec<T>, durability: Durability) -> Result<()>;

    /// Joins the group of consumers. A process does so once.
    fn subscribe(&self) -> Result<Box<dyn Consumer<T>>>;

    fn backlog(&self) -> Backlog;
}

#[derive(Debug, PartialEq)]
pub enum Received<T> {
    /// From now on this consumer gets the records of these shards, and no others.
    Assigned(ShardSet),
    Records(Vec<T>),
}

#[async_trait]
pub trait Consumer<T>: Send {
    /// Waits for an assignment or for up to `most` records. Dropping the future loses nothing.
    async fn receive(&mut self, most: usize) -> Received<T>;

    /// The shards that are this consumer's now, for one that has not received for a while.
    /// Records received before that belong to other shards need no effect: their new owner gets them.
    fn assignment(&mut self) -> ShardSet;

    /// The Unix time before which, as far as the back end can tell, all that was published has been received.
    fn heard_until(&mut self) -> u64;

    /// Says that the effects of all that was received are durable.
    fn acknowledge(&mut self);
}

/// What waits for the consumer of this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backlog {
    /// Records in this process's memory.
    pub held: usize,
    /// Those, and the ones still with the broker.
    pub records: usize,
    /// How long ago the front of the queue was published.
    pub age: Duration,
}

/// Keeps the figures of a [`Backlog`].
#[derive(Default)]
pub(crate) struct Progress {
    held: AtomicUsize,
    lag: AtomicUsize,
    front_millis: AtomicU64,
}

impl Progress {
    pub(crate) fn add(&self, records: usize, published_at_millis: u64) {
        if self.held.fetch_add(records, Ordering::Relaxed) == 0 {
            self.front_millis
                .store(published_at_millis, Ordering::Relaxed);
        }
    }

    /// The last record taken stands in for the next, which is no older.
    pub(crate) fn take(&self, records: usize, published_at_millis: u64) {
        self.front_millis
            .store(published_at_millis, Ordering::Relaxed);
        self.held.fetch_sub(records, Ordering::Relaxed);
    }

    pub(crate) fn set_lag(&self, records: usize) {
        self.lag.store(records, Ordering::Relaxed);
    }

    pub(crate) fn held(&self) -> usize {
        self.held.load(Ordering::Relaxed)
    }

    pub(crate) fn backlog(&self) -> Backlog {
        let held = self.held();
        let age_millis = if held == 0 {
            0
        } else {
            unix_millis().saturating_sub(self.front_millis.load(Ordering::Relaxed))
        };
        Backlog {
            held,
            records: held.max(self.lag.load(Ordering::Relaxed)),
            age: Duration::from_millis(age_millis),
        }
    }
}
