//! Records that cannot be decoded.

use mmsc_loadtest::{Behaviour, Number, Stage};
use mmsc_proto::{
    Event, EventKind, MessageId, RecipientEvent, RecipientEventKind, SetAside, Status, unix_seconds,
};
use rdkafka::producer::{FutureProducer, FutureRecord};

use crate::{
    deployment::on_cluster,
    harness::{PATIENCE, until},
    services::{self, count, database, kafka, topic},
    support::*,
};

fn stored(record: &impl prost::Message) -> Vec<u8> {
    [vec![1], record.encode_to_vec()].concat()
}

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
    let database = database(&server).await;
    assert_eq!(count(&database, kept).await, 2);

    let overview = api_ok(&server, "GET", "/overview", "").await;
    assert_contains(&overview["problems"].to_string(), "set aside");
    let first = api_ok(&server, "GET", "/set-aside?limit=1", "").await;
    let of_events = first["records"][0]["id"].as_str().unwrap();
    let rest = api_ok(&server, "GET", &format!("/set-aside?after={of_events}"), "").await;
    assert_eq!(first["next"], of_events);
    assert_eq!(rest["records"][0]["topic"], topic(&server, "jobs"));
    let retry = format!("/set-aside/{of_events}/retry");
    assert_eq!(api(&server, "POST", &retry, "").await.status, 409);
    let of_jobs = format!("/set-aside/{}", rest["records"][0]["id"].as_str().unwrap());
    assert_eq!(api(&server, "DELETE", &of_jobs, "").await.status, 204);
    assert_eq!(api(&server, "DELETE", &of_jobs, "").await.status, 404);

    // As if a later release could read it: the record becomes a handset's rejection.
    server
        .network
        .handsets
        .behave(Number::nth(20), Behaviour::Ignore);
    let id = server.accept(&message_to(20)).await;
    server.wait_for_count(&id, "notified", 1).await;
    let event = Event::from(EventKind::Recipient(RecipientEvent {
        recipient: Some(id.parse::<MessageId>().unwrap().batch(0).recipient(0)),
        at: unix_seconds(),
        kind: Some(RecipientEventKind::Status(Status::Rejected.into())),
        ..RecipientEvent::default()
    }));
    let row = SetAside {
        value: stored(&event).into(),
        ..SetAside::default()
    };
    let mend = database
        .execute("UPDATE mmsc_set_aside SET value = $1", &[&stored(&row)])
        .await;
    assert_eq!(mend.unwrap(), 1);
    api_ok(&server, "POST", &retry, "").await;
    server.wait_for_count(&id, "rejected", 1).await;
    assert_eq!(count(&database, "mmsc_set_aside").await, 0);
}
