//! Each service is away for a while.

use mmsc_loadtest::{Account, ReportStatus, Settings, Stage};

use crate::{
    deployment::on_cluster,
    harness::{PATIENCE, Server, Setup, until},
    services::{self, Outage, announce, unready_for},
    support::*,
};

const REFUSALS: usize = 2000;
const REFUSED_BYTES: usize = 50_000;

fn setup() -> Setup {
    let settings = Settings {
        handset_patience: 5 * PATIENCE,
        ..Settings::default()
    };
    on_cluster()
        .network(settings)
        .set("cluster.kafka_properties.'fetch.wait.max.ms'", "'250'")
}

fn resident_bytes(server: &mut Server) -> usize {
    let path = format!("/proc/{}/statm", server.process().pid().as_raw_nonzero());
    let sizes = std::fs::read_to_string(path).unwrap();
    sizes.split(' ').nth(1).unwrap().parse::<usize>().unwrap() * rustix::param::page_size()
}

async fn refuse_many(server: &mut Server, name: &str) {
    let before_bytes = resident_bytes(server);
    let request = message_to(1000).parts([picture(0, REFUSED_BYTES)]);
    for attempt in 0..REFUSALS {
        let request = request
            .clone()
            .transaction_id(&format!("refused-{attempt}"));
        let answer = post(server, request.encode(&Account::default())).await;
        assert_eq!(answer.status_code, Some(4006), "{answer:?}");
    }
    let after_bytes = resident_bytes(server);
    announce(&format!(
        "without {name}: {} KiB resident before {REFUSALS} refusals, {} KiB after",
        before_bytes >> 10,
        after_bytes >> 10
    ));
    assert!(after_bytes < before_bytes + REFUSALS * REFUSED_BYTES / 4);
}

/// One server lives through the outage, one is stopped during it, and one has its first start in it.
async fn live_without(service: &'static str, name: &str) {
    let _services = services::monopolise().await;
    let (mut staying, mut leaving) = tokio::join!(setup().start(), setup().start());
    for server in [&staying, &leaving] {
        server.network.smsc.stop().await.unwrap();
        server.accept(&campaign(0..20)).await;
        wait_for_metric(server, "mmsc_link_queued_tasks", &[], 20).await;
    }

    let outage = Outage::begin(service).await;
    let mut late = setup().prepare().await;
    late.spawn();
    // Sent before the server can have noticed.
    let unlucky = message_to(20).parts([picture(1, 2000)]);
    assert_eq!(submit(&staying, &unlucky).await.status_code, Some(4006));
    for server in [&staying, &leaving] {
        server.network.smsc.restart().await.unwrap();
        server.reach(Stage::Notified).await;
    }
    for server in [&mut staying, &mut leaving, &mut late] {
        let is_named_alone = async || {
            let causes = unready_for(server, name).await;
            let is_named = |service: &&str| causes.contains(&format!("{service} is not available"));
            ["Kafka", "PostgreSQL", "S3"]
                .into_iter()
                .filter(is_named)
                .eq([name])
        };
        until(&format!("only {name} is missing"), is_named_alone).await;
        assert_eq!(server.admin("/healthz").await.status, 200);
        let label = format!("service={name:?}");
        assert_eq!(server.metric("mmsc_service_up", &[&label]).await, 0.0);
        assert_eq!(submit(server, &unlucky).await.status_code, Some(4006));
    }
    let (status, ()) = tokio::join!(leaving.terminate(), refuse_many(&mut staying, name));
    assert_eq!(status.code(), Some(0));

    outage.end().await;
    for (server, recipients) in [(&mut staying, 21), (&mut late, 1)] {
        server.wait_until_ready().await;
        let vasp = server.vasp.clone().retrying_for(PATIENCE);
        vasp.submit(&unlucky).await.unwrap().accepted().unwrap();
        let totals = server.settle().await;
        assert_eq!(totals.reports(ReportStatus::Retrieved), recipients);
    }
}

#[tokio::test]
async fn kafka_is_away() {
    if services::may_kill_broker() {
        live_without("broker", "Kafka").await;
    }
}

#[tokio::test]
async fn postgres_is_away() {
    live_without("postgres", "PostgreSQL").await;
}

#[tokio::test]
async fn s3_is_away() {
    live_without("s3", "S3").await;
}
