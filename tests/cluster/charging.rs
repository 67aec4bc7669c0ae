//! Charging records on a Kafka topic.

use std::collections::BTreeSet;

use mmsc_proto::unix_millis;
use rdkafka::{
    Message, Offset, TopicPartitionList,
    consumer::{Consumer, StreamConsumer},
};
use serde_json::Value;
use tokio::time::timeout;

use crate::{
    deployment::on_cluster,
    harness::PATIENCE,
    services::{self, kafka},
    support::*,
};

#[tokio::test]
async fn the_topic_is_created_and_gets_a_record_for_each_recipient_under_its_id() {
    let _services = services::share().await;
    let topic = format!("charging-{}-{}", std::process::id(), unix_millis());
    let setup = on_cluster().set("cluster.partitions", 1);
    let server = setup
        .set("charging.topic", format!("'{topic}'"))
        .start()
        .await;
    let id = server.accept(&campaign(0..300)).await;
    wait_for_metric(&server, "mmsc_charging_records_total", &[], 300).await;

    let mut settings = kafka();
    settings
        .set("group.id", &topic)
        .set("enable.auto.commit", "false");
    settings.set("isolation.level", "read_uncommitted");
    let consumer: StreamConsumer = settings.create().unwrap();
    let mut partitions = TopicPartitionList::new();
    partitions
        .add_partition_offset(&topic, 0, Offset::Offset(0))
        .unwrap();
    consumer.assign(&partitions).unwrap();
    let (mut ids, mut recipients) = (BTreeSet::new(), BTreeSet::new());
    while recipients.len() < 300 {
        let message = timeout(PATIENCE, consumer.recv()).await.unwrap().unwrap();
        let record: Value = serde_json::from_slice(message.payload().unwrap()).unwrap();
        assert_eq!(record["id"].as_str().map(str::as_bytes), message.key());
        let fields = ["message_id", "vasp_id", "status"].map(|name| record[name].as_str().unwrap());
        assert_eq!(fields, [&id, "acme", "retrieved"]);
        ids.insert(record["id"].to_string());
        recipients.insert(record["recipient"].to_string());
    }
    assert_eq!(ids.len(), 300);
}
