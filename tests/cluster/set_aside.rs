//! Records that cannot be decoded.

use mmsc_loadtest::Stage;
use rdkafka::producer::{FutureProducer, FutureRecord};

use crate::{
    deployment::on_cluster,
    harness::{PATIENCE, until},
    services::{self, count, database, kafka, topic},
    support::*,
};

#[tokio::test]
async fn an_unreadable_record_is_kept_counted_and_logged_and_its_partition_goes_on() {
    let _services = services::share().await;
    let server = on_cluster().set("cluster.partitions", 1).start().await;
    let producer: FutureProducer = kafka().create().unwrap();
    for queue in ["events", "jobs"] {
        let name = topic(&server, queue);
        let record = FutureRecord::<(), _>::to(&name).payload(b"\xff\xff\xffnot a record");
        producer.send(record, PATIENCE).await.unwrap();
    }
    server.accept(&campaign(0..20)).await;
    assert_eq!(server.settle().await.reached(Stage::Reported), 20);

    for queue in ["events", "jobs"] {
        let label = format!("queue={queue:?}");
        wait_for_metric(&server, "mmsc_records_set_aside_total", &[&label], 1).await;
        let name = topic(&server, queue);
        let says_so = |line: &str| line.contains("set aside") && line.contains(&name);
        until("it is logged", async || server.log().lines().any(says_so)).await;
    }
    let kept = "mmsc_set_aside WHERE position('not a record'::bytea IN value) > 0";
    assert_eq!(count(&database(&server).await, kept).await, 2);
}
