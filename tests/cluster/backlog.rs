//! The metrics that an autoscaler watches.

use mmsc_loadtest::Stage;

use crate::{
    deployment::{Deployment, on_cluster, sum},
    harness::{Node, until},
    services::{self, database},
    support::*,
};

async fn wait_for_sum(nodes: &[Node], metric: &str, holds: impl Fn(f64) -> bool) {
    let is_right = async || holds(sum(nodes, metric, &[]).await);
    until(&format!("{metric} is as expected"), is_right).await;
}

#[tokio::test]
async fn work_that_waits_for_a_link_shows_and_falls_to_0() {
    let _services = services::share().await;
    let cluster = Deployment::start(on_cluster().set("delivery.credit", 256), 2).await;
    let (front, routers) = (&cluster.front, &cluster.routers);
    front.network.smsc.stop().await.unwrap();
    front.accept(&campaign(0..1000)).await;
    wait_for_sum(routers, "mmsc_waiting_tasks", |tasks| tasks == 1000.0).await;
    wait_for_sum(routers, "mmsc_waiting_age_seconds", |age| age >= 2.0).await;

    front.network.smsc.restart().await.unwrap();
    assert_eq!(front.settle().await.reached(Stage::Reported), 1000);
    for metric in ["mmsc_waiting_tasks", "mmsc_waiting_age_seconds"] {
        wait_for_sum(routers, metric, |value| value == 0.0).await;
    }
}

#[tokio::test]
async fn events_that_wait_for_a_router_show_and_fall_to_0() {
    let _services = services::share().await;
    let cluster = Deployment::start(on_cluster(), 1).await;
    let (front, routers) = (&cluster.front, &cluster.routers);
    // Every commit of a router needs this table, and none of an ingress does.
    let database = database(front).await;
    database
        .batch_execute("BEGIN; LOCK mmsc_claims")
        .await
        .unwrap();
    let mut accepted = 0;
    until("events pile up", async || {
        front.accept(&message_to(accepted)).await;
        accepted += 1;
        sum(routers, "mmsc_queue_records", &[]).await >= 20.0
    })
    .await;
    wait_for_sum(routers, "mmsc_queue_age_seconds", |age| age >= 1.0).await;

    database.batch_execute("ROLLBACK").await.unwrap();
    assert_eq!(
        front.settle().await.reached(Stage::Reported),
        accepted as u64
    );
    for nodes in [routers, &cluster.dispatchers] {
        for metric in ["mmsc_queue_records", "mmsc_queue_age_seconds"] {
            wait_for_sum(nodes, metric, |value| value == 0.0).await;
        }
    }
}
