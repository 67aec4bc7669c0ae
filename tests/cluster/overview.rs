//! Any process shows the whole cluster, and steers its links.

use mmsc_loadtest::Stage;

use crate::{
    deployment::{Deployment, on_cluster},
    harness::until,
    services,
    support::*,
};

#[tokio::test]
async fn an_ingress_sees_and_suspends_what_other_processes_run() {
    let _services = services::share().await;
    let mut cluster = Deployment::start(on_cluster(), 1).await;
    let (front, ingress) = (&cluster.front, &cluster.ingresses[0]);
    let overview = async || api_ok(ingress, "GET", "/overview", "").await;
    let link = async || api_ok(ingress, "GET", "/links", "").await["links"][0].take();
    until("all are heard from", async || {
        overview().await["processes"][2].is_object()
    })
    .await;
    until("the link is up", async || link().await["state"] == "up").await;

    let path = format!("/links/{}", link().await["name"].as_str().unwrap());
    api_ok(ingress, "POST", &format!("{path}/suspend"), "").await;
    let dispatcher = &cluster.dispatchers[0];
    until("the dispatcher knows", async || {
        dispatcher.metric("mmsc_link_suspended", &[]).await == 1.0
    })
    .await;
    front
        .accept(&campaign(0..30).earliest_delivery(seconds(1)))
        .await;
    until("the backlog shows", async || link().await["waiting"] == 30).await;
    assert_eq!(front.network.smsc.counts().submits, 0);
    api_ok(ingress, "POST", &format!("{path}/resume"), "").await;
    assert_eq!(front.settle().await.reached(Stage::Reported), 30);

    cluster.routers[0].kill().await;
    let is_missed = async || {
        overview().await["problems"]
            .to_string()
            .contains("No router")
    };
    until("the router is missed", is_missed).await;
}
