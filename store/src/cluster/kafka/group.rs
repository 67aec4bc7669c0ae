//! Which partitions this consumer has, and how far its stage has acknowledged them.
//!
//! Each time a partition is assigned begins a new tenure. Records and
//! acknowledgements of an earlier one are void: the partition's next owner reads
//! on from the committed offset.

use std::{collections::BTreeMap, sync::Arc};

use mmsc_proto::{Shard, ShardSet};
use parking_lot::Mutex;
use rdkafka::{
    ClientContext, Offset, Statistics, TopicPartitionList,
    config::RDKafkaLogLevel,
    consumer::{BaseConsumer, Consumer, ConsumerContext, Rebalance},
    error::KafkaError,
};
use tokio::sync::watch;

use super::{Kafka, Stream, Topic, partition_of, settings::Complaints};

/// Where a record came from.
#[derive(Clone, Copy)]
pub(super) struct Source {
    pub partition: i32,
    pub offset: i64,
    pub tenure: u64,
}

#[derive(Default)]
struct Partitions {
    /// In the topic, when the consumer was made.
    count: usize,
    tenures: BTreeMap<i32, u64>,
    last_tenure: u64,
    /// Acknowledged, and not yet handed to the client.
    next_offsets: BTreeMap<i32, i64>,
}

pub(super) struct Group {
    pub kafka: Arc<Kafka>,
    stream: Stream,
    partitions: Mutex<Partitions>,
    pub shards: watch::Sender<ShardSet>,
}

impl Group {
    pub(super) fn new(kafka: Arc<Kafka>, stream: Stream) -> Self {
        Self {
            kafka,
            stream,
            partitions: Mutex::default(),
            shards: watch::Sender::default(),
        }
    }

    pub(super) fn topic(&self) -> &Topic {
        self.kafka.topic(self.stream)
    }

    /// Begins with no partition of a topic that has `count`.
    pub(super) fn reset(&self, count: usize) {
        self.change(|partitions| {
            *partitions = Partitions {
                count,
                last_tenure: partitions.last_tenure,
                ..Partitions::default()
            }
        });
    }

    pub(super) fn source(&self, partition: i32, offset: i64) -> Option<Source> {
        self.partitions
            .lock()
            .tenures
            .get(&partition)
            .map(|tenure| Source {
                partition,
                offset,
                tenure: *tenure,
            })
    }

    pub(super) fn is_current(&self, source: Source) -> bool {
        self.partitions.lock().tenures.get(&source.partition) == Some(&source.tenure)
    }

    pub(super) fn acknowledge(&self, source: Source) {
        let mut partitions = self.partitions.lock();
        if partitions.tenures.get(&source.partition) == Some(&source.tenure) {
            partitions
                .next_offsets
                .insert(source.partition, source.offset + 1);
        }
    }

    /// Gives the client the acknowledged offsets to commit.
    pub(super) fn store_offsets(&self, client: &BaseConsumer<Member>) {
        let next_offsets = std::mem::take(&mut self.partitions.lock().next_offsets);
        if next_offsets.is_empty() {
            return;
        }
        let mut list = TopicPartitionList::new();
        let mut offsets = next_offsets.into_iter();
        let listed = offsets.try_for_each(|(partition, next)| {
            list.add_partition_offset(&self.topic().name, partition, Offset::Offset(next))
        });
        if let Err(error) = listed.and_then(|()| client.store_offsets(&list)) {
            tracing::debug!(%error, "offsets are not stored, so their records may come again");
        }
    }

    fn change(&self, change: impl FnOnce(&mut Partitions)) {
        let mut partitions = self.partitions.lock();
        change(&mut partitions);
        let is_ours = |shard: &Shard| {
            partition_of(*shard, partitions.count)
                .is_some_and(|partition| partitions.tenures.contains_key(&partition))
        };
        let mut shards = ShardSet::default();
        ShardSet::ALL
            .iter()
            .filter(is_ours)
            .for_each(|shard| shards.insert(shard));
        metrics::gauge!("mmsc_queue_shards", "queue" => self.topic().label)
            .set(shards.iter().count() as f64);
        if self
            .shards
            .send_if_modified(|current| std::mem::replace(current, shards) != shards)
        {
            tracing::info!(topic = self.topic().name, partitions = ?partitions.tenures.keys(), "partitions are assigned");
        }
    }
}

/// The client's callbacks. They run on the thread that polls it.
pub(super) struct Member(pub Arc<Group>);

impl ClientContext for Member {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // The only sign that the group's offset is out of range, after retention or a truncation.
        if facility == "OFFSET" && message.contains("offset reset") {
            let topic = self.0.topic();
            tracing::error!(
                topic = topic.name,
                cause = message,
                "Kafka lacks the offset that was to be read next"
            );
            return topic.count_gap("lost");
        }
        Complaints::default().log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        Complaints::default().error(error, reason);
    }

    fn stats(&self, statistics: Statistics) {
        let partitions = statistics
            .topics
            .values()
            .flat_map(|topic| topic.partitions.values());
        let assigned = partitions.filter(|partition| partition.desired && partition.partition >= 0);
        // The lag is -1 until an offset is stored.
        let lag = assigned.map(|partition| match partition.consumer_lag_stored {
            -1 => partition.consumer_lag,
            lag => lag,
        });
        self.0
            .topic()
            .progress
            .set_lag(lag.map(|lag| lag.max(0) as usize).sum());
    }
}

impl ConsumerContext for Member {
    fn pre_rebalance(&self, client: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        if let Rebalance::Assign(_) = rebalance {
            return;
        }
        self.0.store_offsets(client);
        self.0.change(|partitions| {
            match rebalance {
                Rebalance::Revoke(list) => list.elements().iter().for_each(|lost| {
                    partitions.tenures.remove(&lost.partition());
                }),
                _ => partitions.tenures.clear(),
            }
            partitions
                .next_offsets
                .retain(|partition, _| partitions.tenures.contains_key(partition));
        });
    }

    fn post_rebalance(&self, client: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        let Rebalance::Assign(list) = rebalance else {
            return;
        };
        // A partition that was paused when it was revoked would come back paused.
        let _ = client.resume(list);
        self.0.change(|partitions| {
            partitions.last_tenure += 1;
            partitions.tenures.extend(
                list.elements()
                    .iter()
                    .map(|gained| (gained.partition(), partitions.last_tenure)),
            );
        });
    }
}
