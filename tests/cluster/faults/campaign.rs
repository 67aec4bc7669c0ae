//! One large campaign, through the loss of every process and service in turn.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::Instant,
};

use mmsc_loadtest::{Number, ReportStatus, Settings, SmscAnswer, Stage};
use mmsc_proto::{Shard, Status};
use rustix::process::Signal;
use serde_json::json;

use crate::{
    deployment::{Deployment, on_cluster, share_out, spawn, sum},
    harness::{PATIENCE, Server, Setup, until},
    services::{self, Outage, announce, unready_for},
    support::*,
};

const RECIPIENTS: usize = 100_000;
/// One in so many has a handset. The SMSC refuses the others, which is as final and costs less.
const SAMPLE_INTERVAL: usize = 100;
const SMS_BETWEEN_FAULTS: u64 = 5000;
/// Slow enough for the campaign to outlast the faults, however long each takes.
const PACE_DURING_FAULTS: u32 = 150;

fn has_handset(index: usize) -> bool {
    index.is_multiple_of(SAMPLE_INTERVAL)
}

fn setup() -> Setup {
    let settings = Settings {
        record: false,
        handset_connections: 128,
        handset_patience: 5 * PATIENCE,
        ..Settings::default()
    };
    on_cluster()
        .network(settings)
        .set("cluster.partitions", 4)
        // Killed while it writes, Tansu answers an idempotent retry as a duplicate of a batch that it never stored.
        .set("cluster.kafka_properties.'enable.idempotence'", "'false'")
        // On S3 it slows down with every batch that a partition holds.
        .set("cluster.kafka_properties.'linger.ms'", "'200'")
        .set("cluster.kafka_properties.'fetch.wait.max.ms'", "'400'")
        .set("delivery.credit", 4096)
        .set("delivery.job_deadline", "'8s'")
        .set("reports.timeout", "'5s'")
        .set("mm1.acknowledge_grace", "'1h'")
        .link("timeout = '5s'")
}

/// Lets the campaign run at full speed, which shows that it has survived so far, and slows it down again.
async fn advance(front: &Server, started: Instant, next_fault: &str) {
    let (smsc, ledger) = (&front.network.smsc, &front.network.ledger);
    let reported = || ledger.totals().reached(Stage::Reported);
    let (sms_goal, reported_before) = (smsc.counts().submits + SMS_BETWEEN_FAULTS, reported());
    smsc.pace(0);
    until("SMS are sent", async || smsc.counts().submits >= sms_goal).await;
    smsc.pace(PACE_DURING_FAULTS);
    until("reports are sent", async || reported() > reported_before).await;
    let (elapsed, sent) = (started.elapsed(), smsc.counts().submits);
    println!(
        "{elapsed:.0?}, {sent} SMS, {} reported: {next_fault}",
        reported()
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_recipient_is_lost_and_each_has_one_final_status() {
    let _services = services::monopolise().await;
    let mut cluster = Deployment::start(setup(), 2).await;
    let Deployment {
        front,
        ingresses,
        routers,
        dispatchers,
        ..
    } = &mut cluster;
    let (network, ledger) = (&front.network, &front.network.ledger);
    let sms_counts: Arc<[AtomicU32]> = (0..RECIPIENTS).map(|_| AtomicU32::new(0)).collect();
    let counts = sms_counts.clone();
    network.smsc.answer_with(move |sms| {
        let index = sms.destination.index().unwrap();
        counts[index].fetch_add(1, Relaxed);
        match has_handset(index) {
            true => SmscAnswer::Accept,
            false => SmscAnswer::INVALID_DESTINATION,
        }
    });
    network.smsc.pace(PACE_DURING_FAULTS);
    let started = Instant::now();
    let id = front.accept(&campaign(0..RECIPIENTS)).await;
    for index in (0..RECIPIENTS).filter(|index| !has_handset(*index)) {
        ledger.excuse(Number::nth(index), Stage::Notified);
        ledger.excuse(Number::nth(index), Stage::Retrieved);
    }

    advance(front, started, "an ingress is killed").await;
    ingresses[0].kill().await;

    advance(front, started, "a dispatcher is killed").await;
    ingresses[0].spawn();
    dispatchers[0].kill().await;
    dispatchers[0].spawn();
    share_out(dispatchers, "jobs").await;

    advance(front, started, "a router is killed").await;
    routers.remove(0).kill().await;
    share_out(routers, "events").await;

    advance(front, started, "a router and a dispatcher are added").await;
    routers.push(spawn(front, "router"));
    dispatchers.push(spawn(front, "dispatcher"));
    share_out(routers, "events").await;
    share_out(dispatchers, "jobs").await;

    advance(front, started, "a router is frozen").await;
    routers[0].process().signal(Signal::STOP);
    let has_all = async || routers[1].shards("events").await == Shard::COUNT;
    until("the other router takes over", has_all).await;

    advance(front, started, "it is thawed").await;
    routers[0].process().signal(Signal::CONT);
    share_out(routers, "events").await;

    let broker = services::may_kill_broker().then_some(("broker", "Kafka"));
    for (service, name) in broker.into_iter().chain([("postgres", "PostgreSQL")]) {
        advance(front, started, &format!("{name} is restarted")).await;
        let outage = Outage::begin(service).await;
        unready_for(&mut ingresses[1], name).await;
        outage.end().await;
    }
    let is_unsent = |count: &AtomicU32| count.load(Relaxed) == 0;
    assert!(
        sms_counts.iter().any(is_unsent),
        "the campaign ended before the faults"
    );
    network.smsc.pace(0);

    // The audit fails on a recipient with no report, or with two that differ.
    let settled = network.settle(PATIENCE).await;
    println!(
        "the server counts {}",
        ingresses[0].message(&id).await["recipients"]
    );
    let gaps = async |result| sum(&*routers, "mmsc_kafka_gaps_total", &[result]).await;
    announce(&format!(
        "gaps in the events: {} filled, {} lost",
        gaps("filled").await,
        gaps("lost").await
    ));
    let totals = settled.unwrap();
    assert_eq!(totals.reached(Stage::Reported), RECIPIENTS as u64);
    for (index, count) in sms_counts.iter().enumerate() {
        let status = match has_handset(index) {
            true => ReportStatus::Retrieved,
            false => ReportStatus::Rejected,
        };
        assert_eq!(
            ledger.report_status(Number::nth(index)),
            Some(status),
            "{index}"
        );
        assert!(!is_unsent(count), "{index} had no SMS");
    }
    let handsets = RECIPIENTS / SAMPLE_INTERVAL;
    assert_eq!(totals.reached(Stage::Retrieved), handsets as u64);
    let mut counts = json!({
        "total": RECIPIENTS, "retrieved": handsets, "undeliverable": RECIPIENTS - handsets,
    });
    for status in Status::ALL {
        let counts = counts.as_object_mut().unwrap();
        counts.entry(status.name()).or_insert(0.into());
    }
    assert_eq!(ingresses[0].message(&id).await["recipients"], counts);
    let is_idle = async || sum(&*routers, "mmsc_waiting_tasks", &[]).await == 0.0;
    until("no task is left", is_idle).await;

    let totals = ledger.audit().unwrap();
    let repeated_sms = network.smsc.counts().submits - RECIPIENTS as u64;
    announce(&format!(
        "{totals}\nnone lost; {repeated_sms} SMS and {} reports were repeats",
        totals.repeats(Stage::Reported)
    ));
}
