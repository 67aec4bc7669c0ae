//! Records on their way from one stage to the next, delivered at least once.

use async_trait::async_trait;
use mmsc_proto::{Event, Job, Shard, ShardSet};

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
    fn shard(&self) -> Shard {
        self.batch.unwrap_or_default().shard()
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

    /// Records that this process holds in memory and that no consumer has received.
    fn held(&self) -> usize;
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

    /// Says that the effects of all that was received are durable.
    fn acknowledge(&mut self);
}
