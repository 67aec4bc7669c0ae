//! librdkafka's properties: ours, and over them the operator's.

use std::sync::Arc;

use mmsc_config::Cluster;
use parking_lot::Mutex;
use rdkafka::{
    ClientConfig, ClientContext,
    admin::{NewTopic, TopicReplication},
    config::RDKafkaLogLevel,
    error::KafkaError,
};

use super::{Stream, USUAL_REPLICATION};
use crate::StoreError;

const COMMON: [(&str, &str); 4] = [
    ("client.id", "mmsc"),
    ("socket.nagle.disable", "true"),
    ("reconnect.backoff.max.ms", "1000"),
    ("allow.auto.create.topics", "false"),
];

const PRODUCER: [(&str, &str); 5] = [
    ("acks", "all"),
    ("enable.idempotence", "true"),
    ("linger.ms", "2"),
    // The sender must hear of a failure while it still waits.
    ("message.timeout.ms", "5000"),
    ("queue.buffering.max.kbytes", "32768"),
];

const CONSUMER: [(&str, &str); 11] = [
    // Only offsets that a stage has acknowledged are stored, and only stored ones are committed.
    ("enable.auto.offset.store", "false"),
    ("enable.auto.commit", "true"),
    ("auto.offset.reset", "earliest"),
    // Protobuf would take many a damaged record for another.
    ("check.crcs", "true"),
    ("session.timeout.ms", "10000"),
    ("heartbeat.interval.ms", "1000"),
    ("fetch.wait.max.ms", "50"),
    ("fetch.queue.backoff.ms", "10"),
    ("queued.max.messages.kbytes", "8192"),
    ("isolation.level", "read_uncommitted"),
    ("statistics.interval.ms", "2000"),
];

fn with_defaults(cluster: &Cluster, defaults: &[(&str, &str)]) -> ClientConfig {
    let mut config = ClientConfig::new();
    config
        .set("bootstrap.servers", &cluster.kafka)
        .set_log_level(RDKafkaLogLevel::Warning);
    let operators = cluster
        .kafka_properties
        .iter()
        .map(|(name, value)| (name.as_str(), value.expose()));
    for (name, value) in COMMON.iter().chain(defaults).copied().chain(operators) {
        config.set(name, value);
    }
    config
}

pub(super) fn admin(cluster: &Cluster) -> ClientConfig {
    with_defaults(cluster, &[])
}

pub(super) fn producer(cluster: &Cluster) -> ClientConfig {
    with_defaults(cluster, &PRODUCER)
}

pub(super) fn consumer(cluster: &Cluster, stream: Stream) -> ClientConfig {
    // An event that comes again changes nothing, but a job that comes again is sent again.
    let (group, commit_millis) = match stream {
        Stream::Events => ("routers", "1000"),
        Stream::Jobs => ("dispatchers", "100"),
    };
    let group = format!("{}.{group}", cluster.topic_prefix);
    let own = [
        ("group.id", group.as_str()),
        ("auto.commit.interval.ms", commit_millis),
    ];
    with_defaults(cluster, &[&CONSUMER[..], &own].concat())
}

pub(super) fn new_topic(name: &str, partitions: i32, replicas: usize) -> NewTopic<'_> {
    // A broker whose default is to compact would keep one record of each shard.
    let new = NewTopic::new(name, partitions, TopicReplication::Fixed(replicas as i32))
        .set("cleanup.policy", "delete");
    if replicas < USUAL_REPLICATION {
        return new;
    }
    // Otherwise `acks=all` is content with the leader alone when the others lag.
    new.set("min.insync.replicas", "2")
}

pub(super) fn refused(error: KafkaError) -> StoreError {
    StoreError::Setting(match error {
        // The value is left out, as it may be a password.
        KafkaError::ClientConfig(_, cause, name, _) => {
            format!("the Kafka property `{name}`: {cause}")
        }
        other => format!("cluster.kafka_properties: {other}"),
    })
}

/// Keeps a client's last complaint, such as a refused password, which its calls report only as a time-out.
#[derive(Clone, Default)]
pub(super) struct Complaints(Arc<Mutex<Option<String>>>);

impl Complaints {
    pub(super) fn last(&self) -> Option<String> {
        self.0.lock().clone()
    }

    pub(super) fn clear(&self) {
        self.0.lock().take();
    }
}

impl ClientContext for Complaints {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!(facility, message, "Kafka client");
    }

    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!(%error, reason, "Kafka client");
        if !reason.contains("brokers are down") {
            // What follows is a timing, which would make every complaint a new one.
            *self.0.lock() = reason.split(" (after ").next().map(str::to_owned);
        }
    }
}
