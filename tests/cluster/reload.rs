//! One call of the API reloads every process, and a signal only one.

use rustix::process::Signal;

use crate::{
    deployment::{Deployment, on_cluster, sum},
    harness::until,
    support::*,
};

#[tokio::test]
async fn the_api_reloads_every_process_and_a_signal_only_one() {
    let mut cluster = Deployment::start(on_cluster(), 1).await;
    let applied = async |cluster: &Deployment| {
        sum(cluster.nodes(), "mmsc_config_reloads_total", &["applied"]).await
    };
    edit_config(&cluster.front, "max_backoff = '1s'", "max_backoff = '2s'");
    cluster.routers[0].process().signal(Signal::HUP);
    until("the router has reloaded", async || {
        applied(&cluster).await > 0.0
    })
    .await;
    send_marker(&cluster.front, seconds(1)).await;
    assert_eq!(applied(&cluster).await, 1.0);

    cluster.front.network.smsc.pace(500);
    cluster.front.accept(&campaign(0..1000)).await;
    edit_config(&cluster.front, "\"smsc\"", "\"renamed\"");
    let answer = api_ok(&cluster.ingresses[0], "POST", "/reload", "").await;
    assert_eq!(answer["other_processes"], "asked");
    until("all three have reloaded", async || {
        applied(&cluster).await == 4.0
    })
    .await;
    cluster.front.settle().await;
    send_marker(&cluster.front, seconds(1)).await;
    let sent = sum(
        &cluster.dispatchers,
        "mmsc_link_sms_sent_total",
        &["renamed"],
    );
    assert!(sent.await > 0.0);
}
