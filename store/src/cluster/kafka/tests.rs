//! The client's limits and errors, on librdkafka's own mock of a cluster.

use mmsc_config::{Config, Environment};
use mmsc_proto::{Event, EventKind, MessageId, Outcome, SlotText};
use rdkafka::{
    mocking::MockCluster,
    producer::DefaultProducerContext,
    types::{RDKafkaApiKey, RDKafkaRespErr},
};

use super::*;
use crate::{Store, cluster::objects::Objects, contract::next_records};

struct Site {
    brokers: MockCluster<'static, DefaultProducerContext>,
    kafka: Arc<Kafka>,
    events: KafkaQueue<Event>,
    _folder: tempfile::TempDir,
}

impl Site {
    async fn new(properties: &str) -> Self {
        let (brokers, folder) = (MockCluster::new(1).unwrap(), tempfile::tempdir().unwrap());
        for topic in ["mmsc.events", "mmsc.jobs"] {
            brokers.create_topic(topic, 2, 1).unwrap();
        }
        let config = |text: String| Config::from_text("test", &text, &Environment::new()).unwrap();
        let embedded = config(format!(
            "server.data_dir = {:?}",
            folder.path().join("data")
        ));
        let state = Store::open(&embedded).await.unwrap().state;
        std::fs::write(folder.path().join("format"), "1").unwrap();
        let cluster = config(format!(
            "server.secret = '0123456789abcdef'\n[cluster]\nkafka = '{}'\npostgres = 'unused'\n\
             content = 'file://{}'\n[cluster.kafka_properties]\n{properties}",
            brokers.bootstrap_servers(),
            folder.path().display()
        ));
        let cluster = cluster.cluster.unwrap();
        let objects = Arc::new(Objects::new(&cluster).unwrap());
        let kafka = Kafka::new(&cluster, state, objects, CancellationToken::new());
        let kafka = Arc::new(kafka.unwrap());
        kafka.probe().await.unwrap();
        Self {
            brokers,
            events: KafkaQueue::new(kafka.clone(), Stream::Events),
            kafka,
            _folder: folder,
        }
    }

    async fn publish(&self, events: &[Event]) -> Result<()> {
        let events = events.to_vec();
        self.events.publish(events, Durability::Durable).await
    }
}

fn outcome(release: u64, text_bytes: usize) -> Event {
    Event::from(EventKind::Outcome(Outcome {
        batch: Some(MessageId::new(1_800_000_000_000, 1).batch(0)),
        release,
        peer_texts: vec![SlotText {
            slot: 0,
            text: "x".repeat(text_bytes),
        }],
        ..Outcome::default()
    }))
}

#[tokio::test]
async fn more_than_the_clients_queue_and_more_than_a_record_holds_arrive_in_order() {
    let site = Site::new("'queue.buffering.max.messages' = '2'").await;
    let sizes = [1, 1, 1, 990_000, 1_000_000, 1, 3_000_000, 1];
    let events: Vec<Event> = (0..).zip(sizes).map(|(n, size)| outcome(n, size)).collect();
    site.publish(&events).await.unwrap();
    let mut consumer = site.events.subscribe().unwrap();
    assert!(next_records(&mut *consumer, events.len()).await == events);
    drop(consumer);
    site.kafka.consumers_closed().await;
}

#[tokio::test]
async fn passing_errors_are_retried_and_a_fatal_one_gets_a_new_producer() {
    use RDKafkaRespErr::*;
    let site = Site::new("'retry.backoff.ms' = '1'").await;
    let refuse = |errors: &[_]| site.brokers.request_errors(RDKafkaApiKey::Produce, errors);
    refuse(&[
        RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS,
        RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION,
    ]);
    site.publish(&[outcome(0, 1)]).await.unwrap();
    for error in [
        RD_KAFKA_RESP_ERR_OUT_OF_ORDER_SEQUENCE_NUMBER,
        RD_KAFKA_RESP_ERR_INVALID_PRODUCER_EPOCH,
    ] {
        refuse(&[error]);
        assert!(site.publish(&[outcome(1, 1)]).await.is_err(), "{error:?}");
        site.kafka.probe().await.unwrap();
        site.publish(&[outcome(2, 1)]).await.unwrap();
    }
}
