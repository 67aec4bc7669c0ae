use std::{fs, path::Path, time::Duration};

use mmsc_proto::{
    Address, ChargedParty, Charging, Job, Lane, MessageId, Origin, PaidReply, Reason, Status,
    TaskDetails, TaskKind, Verdict::*,
};
use rdkafka::{
    ClientConfig, Message, Offset, TopicPartitionList,
    consumer::{Consumer, StreamConsumer},
    mocking::MockCluster,
    types::{RDKafkaApiKey, RDKafkaRespErr},
};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Rig, config, job, soon};
use crate::check;

fn charges(message: u64, tasks: u32) -> Job {
    job(Lane::charging(), TaskKind::Charge, message, tasks)
}

/// The text of the first file that is finished.
async fn finished(folder: &Path) -> String {
    let find = || {
        let mut paths = fs::read_dir(folder)
            .unwrap()
            .map(|entry| entry.unwrap().path());
        paths.find(|path| path.extension().unwrap() != "open")
    };
    soon(async {
        loop {
            match find() {
                Some(path) => return fs::read_to_string(path).unwrap(),
                None => tokio::time::sleep(Duration::from_millis(5)).await,
            }
        }
    })
    .await
}

#[tokio::test]
async fn a_csv_record_is_one_line_whose_cells_stay_text_and_a_repeat_is_the_same() {
    let folder = TempDir::new().unwrap();
    let mut rig = Rig::start(&format!("charging.dir = {:?}", folder.path())).await;
    let mut job = charges(1, 1);
    job.origin = Some(Box::new(Origin {
        vasp_id: "acme".into(),
        vas_id: Some("=1+1".into()),
        linked_id: Some("'quoted".into()),
        ..Origin::default()
    }));
    job.charging = Some(Box::new(Charging {
        billing: None,
        service_code: Some("gold, \"best\"\r\n@x\0".into()),
        charged_party: Some(ChargedParty::ThirdParty.into()),
        charged_party_id: Some("\t-2".into()),
        paid_reply: None,
    }));
    let task = &mut job.tasks[0];
    (task.status, task.reason, task.at) = (
        Status::Rejected.into(),
        Reason::OptedOut.into(),
        1_800_000_061,
    );
    task.details = Some(Box::new(TaskDetails {
        route: Some(Lane::link("sms")),
        ..TaskDetails::default()
    }));
    let id = job.batch.unwrap().message_id();
    for _ in 0..2 {
        rig.release([job.clone()]).await;
        assert_eq!(rig.verdicts(1, 1).await, [Sent]);
    }
    rig.assert_metric("mmsc_charging_records_total 2");
    rig.finish().await;
    let record = format!(
        "{id}-3-0,{id},acme,'=1+1,\"gold, \"\"best\"\"  @x \",third_party,' -2,12345,false,447700900000,30000,\
         informational,normal,link:sms,2027-01-15T08:00:00Z,2027-01-15T08:01:01Z,rejected,opted_out,''quoted,,,,,mms,,,,,,,,,"
    );
    let text = finished(folder.path()).await;
    let lines: Vec<_> = text.lines().collect();
    assert!(lines[0].starts_with("id,message_id,vasp_id,"));
    assert_eq!(lines[1..], [&record, &record]);
}

#[tokio::test]
async fn a_folder_that_cannot_be_written_loses_nothing_and_a_file_is_finished_in_time() {
    let parent = TempDir::new().unwrap();
    let folder = parent.path().join("records");
    fs::write(&folder, "a file is in the way").unwrap();
    let text = format!("[charging]\ndir = {folder:?}\nformat = 'jsonl'\nrotate_time = '50ms'");
    let mut rig = Rig::start(&text).await;
    let (mut job, original) = (charges(1, 1), MessageId::new(1_700_000_000_000, 7));
    job.headers.as_mut().unwrap().sender = None;
    job.origin = Some(Box::new(Origin {
        subscriber: Some(Address::number(447_700_900_999)),
        ..Origin::default()
    }));
    let paid_reply = PaidReply {
        original: Some(original),
        vasp_id: "acme".into(),
        subscriber: None,
    };
    job.charging = Some(Box::new(Charging {
        paid_reply: Some(paid_reply.into()),
        ..Charging::default()
    }));
    job.tasks[0].details = Some(Box::new(TaskDetails {
        service_code: Some("=vote".into()),
        ..TaskDetails::default()
    }));
    rig.release([job]).await;
    rig.wait_for_metric("mmsc_charging_faults_total 2").await;
    fs::remove_file(&folder).unwrap();
    assert_eq!(rig.verdicts(1, 1).await, [Sent]);

    let record: Value = serde_json::from_str(&finished(&folder).await).unwrap();
    let expected = json!({
        "vasp_id": null, "sender": "+447700900999", "sender_hidden": true, "size_bytes": 30_000,
        "paid_reply_to": original.to_string(), "paid_reply_by": "acme", "deliver_service_code": "=vote",
    });
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(record.get(name), Some(value), "{name}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_topic_gets_each_record_under_its_id_after_the_broker_has_refused() {
    let broker = MockCluster::new(1).unwrap();
    broker.create_topic("records", 1, 1).unwrap();
    let refusal = RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED;
    broker.request_errors(RDKafkaApiKey::Produce, &[refusal]);
    let servers = broker.bootstrap_servers();
    let mut rig = Rig::start(&format!(
        "[charging]\ntopic = 'records'\nkafka = '{servers}'"
    ))
    .await;
    rig.release([charges(1, 3)]).await;
    assert_eq!(rig.verdicts(1, 3).await, [Sent; 3]);
    rig.assert_metric("mmsc_charging_faults_total 3");

    let mut settings = ClientConfig::new();
    settings
        .set("bootstrap.servers", servers)
        .set("group.id", "billing")
        .set("enable.auto.commit", "false");
    let consumer: StreamConsumer = settings.create().unwrap();
    let mut partitions = TopicPartitionList::new();
    partitions
        .add_partition_offset("records", 0, Offset::Beginning)
        .unwrap();
    consumer.assign(&partitions).unwrap();
    let mut ids = std::collections::BTreeSet::new();
    while ids.len() < 3 {
        let message = soon(consumer.recv()).await.unwrap();
        let record: Value = serde_json::from_slice(message.payload().unwrap()).unwrap();
        assert_eq!(record["id"].as_str().map(str::as_bytes), message.key());
        ids.insert(record["id"].to_string());
    }
}

#[test]
fn check_names_a_topic_that_has_no_broker() {
    let error = check(&config("charging.topic = 'records'")).unwrap_err();
    assert!(
        error
            .to_string()
            .contains("needs charging.kafka or a [cluster]")
    );
}
