//! The queues on Kafka: the topics `<prefix>.events` and `<prefix>.jobs`.
//!
//! A record's key is its shard, one byte, and its partition is that modulo the
//! number of partitions. Whoever is assigned a partition owns its shards.

pub(crate) mod charging;
mod consumer;
mod gaps;
mod group;
mod horizon;
mod overflow;
mod producer;
mod settings;
#[cfg(test)]
mod tests;

use std::{
    marker::PhantomData,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use async_trait::async_trait;
use metrics::{Counter, counter, describe_counter, histogram};
use mmsc_config::Cluster;
use mmsc_proto::Shard;
use parking_lot::RwLock;
use rdkafka::{
    ClientConfig,
    admin::{AdminClient, AdminOptions},
    error::RDKafkaErrorCode,
    producer::{FutureProducer, Producer},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use self::{overflow::Overflow, settings::Complaints};
use super::{CALL_TIME, Service, away};
use crate::{
    Backlog, Consumer, Durability, Queue, QueueRecord, Result, State, content::ContentBackend,
    meters::CallMeters, queue::Progress, state::encode,
};

const NAME: &str = "Kafka";
const METADATA_TIME: Duration = Duration::from_secs(3);
const USUAL_REPLICATION: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stream {
    Events,
    Jobs,
}

struct Topic {
    name: String,
    label: &'static str,
    /// 0 until the topic has been found.
    partitions: AtomicUsize,
    consumer_settings: ClientConfig,
    progress: Progress,
    produced_bytes: Counter,
    produced_records: Counter,
    produces: CallMeters,
}

impl Topic {
    fn new(cluster: &Cluster, stream: Stream, label: &'static str) -> Self {
        describe_counter!(
            "mmsc_kafka_produced_bytes_total",
            "Bytes of the keys and values that Kafka acknowledged"
        );
        describe_counter!(
            "mmsc_kafka_produced_records_total",
            "Records that Kafka acknowledged"
        );
        describe_counter!(
            "mmsc_records_set_aside_total",
            "Records of a queue that could not be decoded"
        );
        metrics::describe_gauge!(
            "mmsc_queue_shards",
            "Shards, of 64, whose events or jobs come to this process"
        );
        describe_counter!(
            "mmsc_kafka_gaps_total",
            "Gaps in a partition's offsets, which a second read filled or which lost records"
        );
        counter!("mmsc_records_set_aside_total", "queue" => label).increment(0);
        counter!("mmsc_kafka_gaps_total", "queue" => label, "result" => "lost").increment(0);
        Self {
            name: format!("{}.{label}", cluster.topic_prefix),
            label,
            partitions: AtomicUsize::new(0),
            consumer_settings: settings::consumer(cluster, stream),
            progress: Progress::default(),
            produced_bytes: counter!("mmsc_kafka_produced_bytes_total", "queue" => label),
            produced_records: counter!("mmsc_kafka_produced_records_total", "queue" => label),
            produces: CallMeters {
                duration: histogram!(
                    description: "Time until Kafka has acknowledged a group of records",
                    "mmsc_kafka_produce_duration_seconds", "queue" => label
                ),
                errors: counter!(
                    description: "Groups of records that Kafka did not acknowledge",
                    "mmsc_kafka_produce_errors_total", "queue" => label
                ),
            },
        }
    }

    fn count_gap(&self, result: &'static str) {
        counter!("mmsc_kafka_gaps_total", "queue" => self.label, "result" => result).increment(1);
    }

    fn partitions(&self) -> usize {
        self.partitions.load(Ordering::Relaxed)
    }
}

fn partition_of(shard: Shard, partitions: usize) -> Option<i32> {
    shard
        .index()
        .checked_rem(partitions)
        .map(|partition| partition as i32)
}

pub(super) struct Kafka {
    /// In the order of [`Stream`].
    topics: [Topic; 2],
    producer: RwLock<FutureProducer<Complaints>>,
    /// Whether the broker has refused the producer's identity, which no retry mends.
    is_fenced: AtomicBool,
    complaints: Complaints,
    producer_settings: ClientConfig,
    admin_settings: ClientConfig,
    new_partitions: i32,
    new_replication: Option<usize>,
    /// Takes the records that cannot be decoded.
    state: State,
    overflow: Overflow,
    closing: CancellationToken,
    consumers: TaskTracker,
    /// Whether the last probe failed.
    is_away: AtomicBool,
}

pub(super) fn check(cluster: &Cluster) -> Result<()> {
    let clients = [
        settings::producer(cluster),
        settings::consumer(cluster, Stream::Events),
    ];
    clients.iter().try_for_each(|client| {
        client
            .create_native_config()
            .map(drop)
            .map_err(settings::refused)
    })
}

impl Kafka {
    pub(super) fn new(
        cluster: &Cluster,
        state: State,
        content: Arc<dyn ContentBackend>,
        closing: CancellationToken,
    ) -> Result<Self> {
        check(cluster)?;
        let (producer_settings, complaints) = (settings::producer(cluster), Complaints::default());
        Ok(Self {
            topics: [
                Topic::new(cluster, Stream::Events, "events"),
                Topic::new(cluster, Stream::Jobs, "jobs"),
            ],
            producer: RwLock::new(
                producer_settings
                    .create_with_context(complaints.clone())
                    .map_err(settings::refused)?,
            ),
            is_fenced: AtomicBool::new(false),
            complaints,
            producer_settings,
            admin_settings: settings::admin(cluster),
            new_partitions: cluster.partitions.get() as i32,
            new_replication: cluster.replication.map(|replicas| replicas.get().into()),
            state,
            overflow: Overflow(content),
            closing,
            consumers: TaskTracker::new(),
            is_away: AtomicBool::new(true),
        })
    }

    pub(super) async fn consumers_closed(&self) {
        self.consumers.close();
        self.consumers.wait().await;
    }

    fn topic(&self, stream: Stream) -> &Topic {
        &self.topics[stream as usize]
    }

    /// The number of brokers, and of the topic's partitions: 0 when it does not exist.
    async fn describe(&self, topic: &Topic) -> Result<(usize, usize)> {
        let (producer, name, complaints) = (
            self.producer.read().clone(),
            topic.name.clone(),
            self.complaints.clone(),
        );
        let fetch = move || {
            let metadata = producer.client().fetch_metadata(Some(&name), METADATA_TIME);
            let metadata = metadata.map_err(|error| {
                away(NAME, complaints.last().unwrap_or_else(|| error.to_string()))
            })?;
            complaints.clear();
            let found = metadata.topics().iter().find(|topic| topic.name() == name);
            let partitions = match found.map(|topic| {
                (
                    topic.error().map(RDKafkaErrorCode::from),
                    topic.partitions(),
                )
            }) {
                None
                | Some((
                    Some(
                        RDKafkaErrorCode::UnknownTopicOrPartition | RDKafkaErrorCode::UnknownTopic,
                    ),
                    _,
                )) => &[],
                Some((Some(error), _)) => return Err(away(NAME, format!("topic {name}: {error}"))),
                Some((None, partitions)) => partitions,
            };
            Ok((metadata.brokers().len(), partitions.len()))
        };
        tokio::task::spawn_blocking(fetch)
            .await
            .map_err(|error| away(NAME, error))?
    }

    async fn create(&self, topic: &Topic, brokers: usize) -> Result<()> {
        let failed = |cause: &dyn std::fmt::Display| {
            away(NAME, format!("cannot create topic {}: {cause}", topic.name))
        };
        let replicas = self
            .new_replication
            .unwrap_or(brokers.clamp(1, USUAL_REPLICATION));
        let new = settings::new_topic(&topic.name, self.new_partitions, replicas);
        let admin: AdminClient<Complaints> = self
            .admin_settings
            .create_with_context(Complaints::default())
            .map_err(|error| failed(&error))?;
        let results = admin
            .create_topics(
                [&new],
                &AdminOptions::new().request_timeout(Some(CALL_TIME)),
            )
            .await;
        tokio::task::spawn_blocking(move || drop(admin));
        match results.map_err(|error| failed(&error))?.pop() {
            Some(Ok(_)) => tracing::info!(
                topic = topic.name,
                partitions = self.new_partitions,
                replicas,
                "created a topic"
            ),
            Some(Err((_, RDKafkaErrorCode::TopicAlreadyExists))) | None => {}
            Some(Err((_, error))) => return Err(failed(&error)),
        }
        Ok(())
    }

    async fn find_topics(&self) -> Result<()> {
        self.replace_failed_producer()?;
        for topic in &self.topics {
            let (brokers, mut partitions) = self.describe(topic).await?;
            if partitions == 0 {
                self.create(topic, brokers).await?;
                (_, partitions) = self.describe(topic).await?;
            }
            if partitions == 0 {
                return Err(away(NAME, format!("topic {} is not ready", topic.name)));
            }
            topic.partitions.store(partitions, Ordering::Relaxed);
        }
        Ok(())
    }
}

#[async_trait]
impl Service for Kafka {
    fn name(&self) -> &'static str {
        NAME
    }

    async fn probe(&self) -> Result<()> {
        let found = self.find_topics().await;
        self.is_away.store(found.is_err(), Ordering::Relaxed);
        found
    }
}

pub(super) struct KafkaQueue<T> {
    kafka: Arc<Kafka>,
    stream: Stream,
    record: PhantomData<fn() -> T>,
}

impl<T> KafkaQueue<T> {
    pub(super) fn new(kafka: Arc<Kafka>, stream: Stream) -> Self {
        Self {
            kafka,
            stream,
            record: PhantomData,
        }
    }
}

#[async_trait]
impl<T: QueueRecord> Queue<T> for KafkaQueue<T> {
    async fn publish(&self, records: Vec<T>, _: Durability) -> Result<()> {
        let encoded = records
            .into_iter()
            .map(|record| (record.shard(), encode(&record)))
            .collect();
        let (topic, started) = (self.kafka.topic(self.stream), Instant::now());
        let produced = self.kafka.produce(topic, encoded).await;
        topic.produces.note(started, produced)
    }

    fn subscribe(&self) -> Result<Box<dyn Consumer<T>>> {
        Ok(Box::new(consumer::start(self.kafka.clone(), self.stream)?))
    }

    fn backlog(&self) -> Backlog {
        self.kafka.topic(self.stream).progress.backlog()
    }
}
