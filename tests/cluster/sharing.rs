//! What one process begins, any other carries on.

use mmsc_loadtest::{Account, Behaviour, Number, ReportStatus, Settings, Stage, Submit, Vasp};
use mmsc_wire::mm1::{self, MmStatus};

use crate::{
    deployment::{Deployment, on_cluster, sum},
    harness::{Node, Setup, http, until},
    services,
    support::*,
};

fn vasp_at(cluster: &Deployment, ingress: &Node) -> Vasp {
    let ledger = cluster.front.network.ledger.clone();
    Vasp::new(&ingress.mm7_url(), Account::default(), ledger).unwrap()
}

async fn accept(vasp: &Vasp, request: &Submit) -> String {
    vasp.submit(request).await.unwrap().accepted().unwrap()
}

/// Takes a message through each choice of ingress for its submit, retrieval and acknowledgement.
async fn cross_ingresses(setup: Setup) {
    let cluster = Deployment::start(setup, 2).await;
    let front = &cluster.front;
    front.network.handsets.behave_by(|_| Behaviour::Ignore);
    for index in 0..8 {
        let [submits, serves, acknowledges] =
            [0, 1, 2].map(|bit| &cluster.ingresses[index >> bit & 1]);
        let part = picture(index as u64, 20_000);
        let request = message_to(index).parts([part.clone()]);
        let id = accept(&vasp_at(&cluster, submits), &request).await;

        let notified = notification(front, index).await;
        let answer = http::get(serves.mm1, notified.url.path(), &[]).await;
        let message = mm1::decode(answer.body).unwrap();
        assert!(message.parts.iter().any(|(_, bytes)| *bytes == part.bytes));
        let pdu = mm1::notify_response(&notified.transaction_id, MmStatus::Retrieved, None);
        let number = Number::nth(index).to_string();
        let headers = [("Content-Type", mm1::MEDIA_TYPE), ("X-MSISDN", &number)];
        let answer = http::post(acknowledges.mm1, "/mms", &headers, &pdu).await;
        assert!(answer.status.is_success(), "{answer:?}");

        let report = report(front, index).await;
        assert_eq!(
            (report.status, &report.message_id),
            (ReportStatus::Retrieved, &id)
        );
        for node in cluster.nodes() {
            node.wait_for_count(&id, "retrieved", 1).await;
        }
    }
}

#[tokio::test]
async fn any_ingress_serves_any_retrieval_and_takes_any_acknowledgement() {
    let _services = services::share().await;
    cross_ingresses(on_cluster()).await;
}

#[tokio::test]
async fn a_shared_volume_takes_the_place_of_s3() {
    let _services = services::share().await;
    let volume = tempfile::tempdir().unwrap();
    let url = format!("'file://{}'", volume.path().display());
    cross_ingresses(on_cluster().set("cluster.content", url)).await;
    let groups = std::fs::read_dir(volume.path()).unwrap();
    let groups = groups.filter_map(|entry| std::fs::read_dir(entry.unwrap().path()).ok());
    let sizes = groups
        .flatten()
        .map(|part| part.unwrap().metadata().unwrap().len());
    assert_eq!(sizes.filter(|size| *size == 20_000).count(), 8);
}

#[tokio::test]
async fn a_retry_at_another_ingress_is_the_same_message() {
    let _services = services::share().await;
    let cluster = Deployment::start(on_cluster(), 2).await;
    let [one, other] = [0, 1].map(|copy| vasp_at(&cluster, &cluster.ingresses[copy]));
    for request in [message_to(0), campaign(1..300)] {
        assert_eq!(accept(&one, &request).await, accept(&other, &request).await);
    }
    for request in (300..320).map(message_to) {
        let (first, second) = tokio::join!(accept(&one, &request), accept(&other, &request));
        assert_eq!(first, second);
    }
    cluster.front.settle().await;
    send_marker(&cluster.front, seconds(0)).await;
    let totals = cluster.front.settle().await;
    assert_eq!(totals.reached(Stage::Reported), 320 + 1);
    assert_eq!(totals.repeats(Stage::Notified), 0);
}

#[tokio::test]
async fn one_campaign_spreads_over_all_routers_and_dispatchers() {
    const RECIPIENTS: usize = 10_000;
    let _services = services::share().await;
    let settings = Settings {
        notifications_only: true,
        record: false,
        ..Settings::default()
    };
    let cluster = Deployment::start(on_cluster().network(settings), 2).await;
    cluster.front.accept(&campaign(0..RECIPIENTS)).await;
    assert_eq!(cluster.front.settle().await.repeats(Stage::Notified), 0);
    for (nodes, metric) in [
        (&cluster.routers, "mmsc_recipients_total"),
        (&cluster.dispatchers, "mmsc_link_sms_sent_total"),
    ] {
        let has_all = async || sum(nodes, metric, &[]).await == RECIPIENTS as f64;
        until(&format!("{metric} adds up"), has_all).await;
        for node in nodes {
            let share = node.metric(metric, &[]).await as usize;
            assert!(share > RECIPIENTS / 5, "{metric} is {share}");
        }
    }
}

#[tokio::test]
async fn content_is_read_once_by_each_ingress_and_rides_in_no_record() {
    const PICTURE_BYTES: usize = 200_000;
    let _services = services::share().await;
    let cluster = Deployment::start(on_cluster(), 2).await;
    let request = campaign(0..60).parts([picture(1, PICTURE_BYTES)]);
    cluster.front.accept(&request).await;
    assert_eq!(cluster.front.settle().await.reached(Stage::Retrieved), 60);

    let (requests, reads) = ("mmsc_content_requests_total", ["operation=\"read\""]);
    let url = notification(&cluster.front, 0).await.url;
    for ingress in &cluster.ingresses {
        for _ in 0..3 {
            assert!(http::get(ingress.mm1, url.path(), &[]).await.body.len() > PICTURE_BYTES);
        }
        assert_eq!(ingress.metric(requests, &reads).await, 1.0);
    }
    assert_eq!(sum(cluster.nodes(), requests, &reads).await, 2.0);
    assert_eq!(
        sum(cluster.nodes(), requests, &["operation=\"write\""]).await,
        1.0
    );
    let produced_bytes =
        sum(cluster.nodes(), "mmsc_kafka_produced_bytes_total", &[]).await as usize;
    assert!(
        (1..PICTURE_BYTES / 2).contains(&produced_bytes),
        "{produced_bytes} bytes"
    );
}
