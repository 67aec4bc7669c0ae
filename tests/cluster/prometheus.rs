//! The metrics of a process for each role, as Prometheus has them.

use crate::{
    deployment::{Deployment, on_cluster},
    monitoring::{self, Traffic},
    services,
};

#[tokio::test]
async fn every_dashboard_and_alert_finds_its_series() {
    let _services = services::share().await;
    let traffic = Traffic::new().await;
    let cluster = Deployment::start(traffic.configure(on_cluster()), 1).await;
    let nodes: Vec<_> = cluster.nodes().collect();
    monitoring::check(&traffic, &cluster.front, &nodes).await;
}
