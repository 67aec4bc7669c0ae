//! A group whose offset the topic no longer has, on librdkafka's mock of a cluster.

use mmsc_loadtest::Stage;
use rdkafka::{
    ClientConfig, Offset, TopicPartitionList,
    consumer::{BaseConsumer, CommitMode, Consumer},
    mocking::MockCluster,
};

use crate::{
    deployment::on_cluster,
    services::{self, topic},
    support::*,
};

#[tokio::test]
async fn the_loss_is_counted_and_logged_and_what_is_left_is_read() {
    let _services = services::share().await;
    let brokers = MockCluster::new(1).unwrap();
    let address = brokers.bootstrap_servers();
    let setup = on_cluster().set("cluster.kafka", format!("{address:?}"));
    let mut server = setup.prepare().await;
    for queue in ["events", "jobs"] {
        brokers.create_topic(&topic(&server, queue), 1, 1).unwrap();
    }
    let earlier: BaseConsumer = ClientConfig::new()
        .set("bootstrap.servers", &address)
        .set("group.id", topic(&server, "routers"))
        .create()
        .unwrap();
    let mut offsets = TopicPartitionList::new();
    offsets
        .add_partition_offset(&topic(&server, "events"), 0, Offset::Offset(1000))
        .unwrap();
    earlier.commit(&offsets, CommitMode::Sync).unwrap();
    drop(earlier);

    server.start().await;
    server.accept(&message_to(0)).await;
    assert_eq!(server.settle().await.reached(Stage::Reported), 1);
    let labels = ["queue=\"events\"", "result=\"lost\""];
    wait_for_metric(&server, "mmsc_kafka_gaps_total", &labels, 1).await;
    server.wait_for_line(&["Kafka lacks the offset"]).await;
}
