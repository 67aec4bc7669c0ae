//! Charging records in files.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    io::Write,
    path::{Path, PathBuf},
};

use mmsc_loadtest::{Behaviour, Number, Replace, Submit};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    harness::{Setup, found, until},
    support::*,
};

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.extension().unwrap() == extension)
        .collect()
}

/// Writes JSON Lines to the folder, in files that are soon finished.
pub fn charging_to(folder: &Path) -> Setup {
    Setup::new()
        .set("charging.dir", format!("{folder:?}"))
        .set("charging.format", "'jsonl'")
        .set("charging.rotate_time", "'100ms'")
}

/// Waits until finished files hold that many records, repeats included.
pub async fn records(folder: &Path, count: usize) -> Vec<Value> {
    let read = async || {
        let texts = files(folder, "jsonl")
            .into_iter()
            .map(|path| fs::read_to_string(path).unwrap());
        let text: String = texts.collect();
        let records: Vec<_> = text
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        (records.len() >= count).then_some(records)
    };
    found(&format!("{count} records are written"), read).await
}

#[track_caller]
pub fn assert_fields(record: &Value, expected: Value) {
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(record.get(name), Some(value), "{name} in {record}");
    }
}

#[tokio::test]
async fn every_recipient_has_one_record_whatever_its_end_and_though_the_folder_fails() {
    let parent = TempDir::new().unwrap();
    let folder = parent.path().join("records");
    fs::write(&folder, "a file is in the way").unwrap();
    let server = charging_to(&folder)
        .set("charging.rotate_size", "'16 KiB'")
        .start()
        .await;
    server
        .network
        .handsets
        .behave(Number::nth(1), Behaviour::Reject);
    server
        .network
        .handsets
        .behave(Number::nth(300), Behaviour::Ignore);
    let terms = "<ServiceCode>gold</ServiceCode><MessageClass>Advertisement</MessageClass>\
                 <ChargedParty>ThirdParty</ChargedParty><ChargedPartyID>sponsor</ChargedPartyID>";
    let request = Submit::new()
        .to_range(0..300)
        .parts([picture(1, 1000)])
        .extra_xml(terms);
    let id = server.accept(&request).await;
    let expiring = edited(
        &message_to(300).expiry(seconds(2)),
        "</VASPID>",
        "</VASPID><VASID>news</VASID>",
    );
    expect(&server, 300..301);
    post(&server, expiring).await.accepted().unwrap();
    let scheduled = message_to(301).earliest_delivery(seconds(3600));
    let cancelled = server.vasp.cancel(&server.accept(&scheduled).await).await;
    assert!(cancelled.unwrap().is_accepted());
    let has_failed = async || server.metric("mmsc_charging_faults_total", &[]).await > 0.0;
    until("the folder fails", has_failed).await;
    server.wait_for_count(&id, "retrieved", 299).await;

    fs::remove_file(&folder).unwrap();
    wait_for_metric(&server, "mmsc_charging_records_total", &[], 302).await;
    let records = records(&folder, 302).await;
    let recipient = |record: &Value| Number::parse(record["recipient"].as_str()?)?.index();
    let by_index: BTreeMap<_, _> = records
        .iter()
        .map(|record| (recipient(record).unwrap(), record))
        .collect();
    let ids: BTreeSet<_> = records.iter().map(|record| record["id"].as_str()).collect();
    assert_eq!((records.len(), by_index.len(), ids.len()), (302, 302, 302));
    assert_fields(
        by_index[&299],
        json!({
            "id": format!("{id}-1-43"), "message_id": id, "vasp_id": "acme", "service_code": "gold",
            "charged_party": "third_party", "charged_party_id": "sponsor", "sender": "12345",
            "class": "advertisement", "route": "link:smsc", "status": "retrieved",
        }),
    );
    assert!(by_index[&299]["size_bytes"].as_u64() >= Some(1000));
    assert_fields(by_index[&1], json!({ "status": "rejected" }));
    assert_fields(by_index[&301], json!({ "status": "cancelled" }));
    let expired = by_index[&300];
    assert_fields(
        expired,
        json!({ "status": "expired", "vas_id": "news", "charged_party": null }),
    );
    assert!(expired["accepted_at"].as_str().unwrap() < expired["final_at"].as_str().unwrap());
    for path in files(&folder, "jsonl") {
        assert!(fs::metadata(path).unwrap().len() <= 16 << 10);
    }
}

#[tokio::test]
async fn a_csv_file_that_a_crash_tore_is_finished_and_holds_no_formula() {
    let folder = TempDir::new().unwrap();
    let setup = Setup::new().set("charging.dir", format!("{:?}", folder.path()));
    let mut server = setup.start().await;
    server
        .accept(&campaign(0..20).extra_xml("<ServiceCode>=1+1</ServiceCode>"))
        .await;
    wait_for_metric(&server, "mmsc_charging_records_total", &[], 20).await;
    server.kill().await;
    let [open] = &files(folder.path(), "open")[..] else {
        panic!("there should be one open file");
    };
    let mut file = fs::File::options().append(true).open(open).unwrap();
    file.write_all(b"half a rec").unwrap();

    server.start().await;
    until("the torn file is finished", async || !open.exists()).await;
    server
        .accept(&message_to(20).extra_xml("<ServiceCode>=1+1</ServiceCode>"))
        .await;
    let is_written = |path| {
        fs::read_to_string(path)
            .unwrap()
            .contains(&Number::nth(20).digits().to_string())
    };
    until("the last record is written", async || {
        files(folder.path(), "open").into_iter().any(is_written)
    })
    .await;
    assert!(server.terminate().await.success());
    assert!(files(folder.path(), "open").is_empty());
    // What was written just before the kill may be there twice, but then as the same line.
    let mut lines = BTreeSet::new();
    for path in files(folder.path(), "csv") {
        let text = fs::read_to_string(path).unwrap();
        let (heading, rest) = text.split_once('\n').unwrap();
        assert!(heading.starts_with("id,message_id,vasp_id,vas_id,service_code,"));
        lines.extend(rest.lines().map(str::to_owned));
    }
    assert_eq!(lines.len(), 21, "{lines:#?}");
    assert!(
        lines
            .iter()
            .all(|line| line.contains(",acme,,'=1+1,") && !line.contains(",+")),
        "{lines:#?}"
    );
}

#[tokio::test]
async fn a_record_describes_the_message_that_its_recipient_got() {
    let parent = TempDir::new().unwrap();
    let folder = parent.path().join("records");
    fs::write(&folder, "a file is in the way").unwrap();
    let mut server = charging_to(&folder).start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let request = campaign(0..3).parts([picture(1, 1000)]);
    let id = server.accept(&request.service_code("gold")).await;
    server.wait_for_count(&id, "notified", 3).await;
    act(&server, 0, Behaviour::Retrieve).await;
    report(&server, 0).await;
    fetch(&server, notification(&server, 1).await.url.path(), &[]).await;
    server.wait_for_count(&id, "fetched", 1).await;

    let larger = Replace::new(&id).parts([picture(2, 9000)]);
    let replaced = server.vasp.replace(&larger.service_code("lead")).await;
    assert!(replaced.unwrap().is_accepted());
    act(&server, 2, Behaviour::Retrieve).await;
    report(&server, 2).await;
    // This ends the wait for the acknowledgement.
    assert!(server.vasp.cancel(&id).await.unwrap().is_accepted());
    server.wait_for_count(&id, "retrieved", 3).await;
    server.kill().await;
    fs::remove_file(&folder).unwrap();
    fs::create_dir(&folder).unwrap();
    server.start().await;

    for record in records(&folder, 3).await {
        let is_new = record["id"] == format!("{id}-0-2");
        let code = if is_new { "lead" } else { "gold" };
        assert_fields(&record, json!({ "service_code": code }));
        assert_eq!(record["size_bytes"].as_u64() >= Some(9000), is_new);
    }
}
