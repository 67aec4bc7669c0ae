//! The topic of charging records. Others read it, so its values are text and it needs no cluster.

use std::time::Duration;

use futures_util::future::try_join_all;
use mmsc_config::{ChargingTopic, Cluster};
use rdkafka::{
    ClientConfig,
    admin::{AdminClient, AdminOptions},
    config::RDKafkaLogLevel,
    producer::{FutureProducer, FutureRecord, Producer},
};
use tokio::task::spawn_blocking;

use super::{
    METADATA_TIME, NAME, USUAL_REPLICATION,
    settings::{self, Complaints},
};
use crate::{
    Result, StoreError,
    cluster::{CALL_TIME, away},
};

const PARTITIONS_WITHOUT_CLUSTER: usize = 16;
/// Longer than `message.timeout.ms`, whose error says more.
const WRITE_TIME: Duration = Duration::from_secs(10);

/// There is no idempotence, which a broker can fence: a repeat is known by its key.
const PROPERTIES: [(&str, &str); 8] = [
    ("client.id", "mmsc"),
    ("acks", "all"),
    ("linger.ms", "2"),
    ("message.timeout.ms", "5000"),
    ("partitioner", "murmur2_random"),
    ("socket.nagle.disable", "true"),
    ("reconnect.backoff.max.ms", "1000"),
    ("allow.auto.create.topics", "false"),
];

pub struct ChargingProducer {
    topic: String,
    settings: ClientConfig,
    new_partitions: usize,
    new_replication: Option<usize>,
    complaints: Complaints,
    /// Made once the topic is found, and dropped after an error.
    producer: Option<FutureProducer<Complaints>>,
}

impl ChargingProducer {
    /// Checks the settings, and opens no connection.
    pub fn new(topic: &ChargingTopic, cluster: Option<&Cluster>) -> Result<Self> {
        let cluster = cluster.filter(|_| topic.kafka.is_none());
        let servers = topic
            .kafka
            .as_ref()
            .or(cluster.map(|cluster| &cluster.kafka));
        let servers = servers.ok_or_else(|| {
            StoreError::Setting("charging.topic needs charging.kafka or a [cluster]".into())
        })?;
        let operators = cluster
            .into_iter()
            .flat_map(|cluster| &cluster.kafka_properties)
            .chain(&topic.kafka_properties)
            .map(|(name, value)| (name.as_str(), value.expose()));
        let mut settings = ClientConfig::new();
        settings
            .set("bootstrap.servers", servers)
            .set_log_level(RDKafkaLogLevel::Warning);
        for (name, value) in PROPERTIES.into_iter().chain(operators) {
            settings.set(name, value);
        }
        settings.create_native_config().map_err(settings::refused)?;
        Ok(Self {
            topic: topic.name.clone(),
            settings,
            new_partitions: cluster.map_or(PARTITIONS_WITHOUT_CLUSTER, |cluster| {
                cluster.partitions.get()
            }),
            new_replication: cluster.and_then(|cluster| Some(cluster.replication?.get().into())),
            complaints: Complaints::default(),
            producer: None,
        })
    }

    /// Takes keys and values, and returns once every replica in sync has them all.
    pub async fn write(&mut self, records: &[(String, &[u8])]) -> Result<()> {
        let producer = match self.producer.take() {
            Some(producer) => producer,
            None => self.connect().await?,
        };
        let deliveries = records.iter().map(|(key, value)| async {
            let record = FutureRecord::to(&self.topic)
                .key(key.as_str())
                .payload(*value);
            let delivery = producer
                .send_result(record)
                .map_err(|(error, _)| away(NAME, error))?;
            let delivered = delivery.await.map_err(|error| away(NAME, error))?;
            delivered.map(drop).map_err(|(error, _)| away(NAME, error))
        });
        let written = tokio::time::timeout(WRITE_TIME, try_join_all(deliveries)).await;
        let written = written.unwrap_or_else(|_| Err(away(NAME, "no answer in time")));
        if written.is_ok() {
            self.producer = Some(producer);
        } else {
            spawn_blocking(move || drop(producer));
        }
        written.map(drop)
    }

    async fn connect(&self) -> Result<FutureProducer<Complaints>> {
        let (settings, name, complaints) = (
            self.settings.clone(),
            self.topic.clone(),
            self.complaints.clone(),
        );
        let describe = move || {
            let producer: FutureProducer<Complaints> = settings
                .create_with_context(complaints.clone())
                .map_err(|error| away(NAME, error))?;
            let metadata = producer.client().fetch_metadata(Some(&name), METADATA_TIME);
            let metadata = metadata.map_err(|error| {
                away(NAME, complaints.last().unwrap_or_else(|| error.to_string()))
            })?;
            let exists = metadata
                .topics()
                .iter()
                .any(|topic| !topic.partitions().is_empty());
            Ok((exists.then_some(producer), metadata.brokers().len()))
        };
        let described = |describe| async {
            spawn_blocking(describe)
                .await
                .map_err(|error| away(NAME, error))?
        };
        let (producer, brokers) = described(describe.clone()).await?;
        if let Some(producer) = producer {
            return Ok(producer);
        }
        let refusal = self.create(brokers).await.err();
        // A refusal does not matter if another dispatcher was first.
        let (producer, _) = described(describe).await?;
        producer.ok_or_else(|| {
            let cause = refusal.unwrap_or_else(|| "it is not ready".into());
            away(NAME, format!("cannot create topic {}: {cause}", self.topic))
        })
    }

    async fn create(&self, brokers: usize) -> Result<(), String> {
        let replicas = self
            .new_replication
            .unwrap_or(brokers.clamp(1, USUAL_REPLICATION));
        let new = settings::new_topic(&self.topic, self.new_partitions as i32, replicas);
        let admin: AdminClient<Complaints> = self
            .settings
            .create_with_context(Complaints::default())
            .map_err(|error| error.to_string())?;
        let options = AdminOptions::new().request_timeout(Some(CALL_TIME));
        let results = admin.create_topics([&new], &options).await;
        spawn_blocking(move || drop(admin));
        match results.map_err(|error| error.to_string())?.pop() {
            Some(Err((_, error))) => Err(error.to_string()),
            _ => Ok(()),
        }
    }
}
