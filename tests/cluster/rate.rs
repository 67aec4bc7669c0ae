//! A link's rate is the whole cluster's.

use std::{
    sync::{Arc, Mutex},
    time::Instant,
};

use mmsc_loadtest::{Settings, SmscAnswer};

use crate::{
    deployment::{Deployment, on_cluster, share_out, spawn},
    harness::{Node, until},
    services,
    support::*,
};

const RATE: f64 = 200.0;
const WINDOW: f64 = 8.0;
/// Leased time that may be used late, and full windows that a busy SMSC reads all at once.
const BURST: f64 = 0.4 * RATE + 3.0 * WINDOW;

/// Long enough for dispatchers that each took the whole rate to exceed it by more than a burst.
async fn let_each_send(dispatchers: &mut [Node]) {
    share_out(dispatchers, "jobs").await;
    let sent = async |node: &Node| node.metric("mmsc_link_sms_sent_total", &[]).await;
    let mut goals = Vec::new();
    for node in &*dispatchers {
        goals.push((node, sent(node).await + RATE));
    }
    for (node, goal) in goals {
        until("each dispatcher sends", async || sent(node).await >= goal).await;
    }
}

#[tokio::test]
async fn the_rate_holds_while_dispatchers_come_and_go() {
    let _services = services::share().await;
    let settings = Settings {
        notifications_only: true,
        record: false,
        ..Settings::default()
    };
    let setup = on_cluster()
        .network(settings)
        .set("cluster.partitions", 3)
        .set("delivery.job_deadline", "'3s'")
        .link(&format!("rate = {RATE}\nwindow = {WINDOW}"));
    let mut cluster = Deployment::start(setup, 2).await;
    let arrivals = Arc::new(Mutex::new(Vec::new()));
    let kept = arrivals.clone();
    cluster.front.network.smsc.answer_with(move |_| {
        kept.lock().unwrap().push(Instant::now());
        SmscAnswer::Accept
    });
    cluster.front.accept(&campaign(0..50_000)).await;

    let dispatchers = &mut cluster.dispatchers;
    let_each_send(dispatchers).await;
    dispatchers.push(spawn(&cluster.front, "dispatcher"));
    let_each_send(dispatchers).await;
    dispatchers.remove(0).kill().await;
    let_each_send(dispatchers).await;
    assert!(dispatchers.remove(0).terminate().await.success());
    let_each_send(dispatchers).await;

    // A leaky bucket bounds the count in every stretch of time, so that a pause earns no credit.
    let mut excess = 0.0_f64;
    for pair in arrivals.lock().unwrap().windows(2) {
        excess = (excess + 1.0 - (pair[1] - pair[0]).as_secs_f64() * RATE).max(0.0);
        assert!(excess <= BURST, "{excess:.0} SMS more than the rate allows");
    }
}
