//! xmllint judges the answers and reports that the running server sends, in each schema.

use std::{fs, process::Command, time::Duration};

use bytes::Bytes;
use mmsc_loadtest::{Account, Behaviour, Number, ReportStatus, Stage, Submit, SubmitAnswer};
use mmsc_proto::Mm7Schema;

use crate::{
    harness::{Server, Setup},
    run, samples_folder,
};

pub const SCHEMAS: [(Mm7Schema, &str); 10] = [
    (Mm7Schema::Rel5V0, "REL-5-MM7-1-0"),
    (Mm7Schema::Rel5V1, "REL-5-MM7-1-1"),
    (Mm7Schema::Rel5V2, "REL-5-MM7-1-2"),
    (Mm7Schema::Rel5V3, "REL-5-MM7-1-3"),
    (Mm7Schema::Rel5V4, "REL-5-MM7-1-4"),
    (Mm7Schema::Rel6V0, "REL-6-MM7-1-0"),
    (Mm7Schema::Rel6V1, "REL-6-MM7-1-1"),
    (Mm7Schema::Rel6V2, "REL-6-MM7-1-2"),
    (Mm7Schema::Rel6V3, "REL-6-MM7-1-3"),
    (Mm7Schema::Rel6V4, "REL-6-MM7-1-4"),
];
const PREFIX_STYLES: [&str; 2] = ["default", "prefixed"];
const UNROUTED: &str = "+15555550100";

async fn start(prefix_style: &str) -> Server {
    let setup = Setup::new().vasp(&format!("prefix_style = '{prefix_style}'"));
    setup.start().await
}

/// The wrapper schemas are strict, so a document in another namespace is complained of too.
pub async fn complaints(schema_name: &str, documents: &[Bytes]) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let mut xmllint = Command::new("xmllint");
    xmllint.args(["--nonet", "--noout", "--schema"]);
    xmllint.arg(samples_folder().join(format!("xsd/soap+{schema_name}.xsd")));
    for (index, document) in documents.iter().enumerate() {
        let path = folder.path().join(format!("{index}.xml"));
        fs::write(&path, document).unwrap();
        xmllint.arg(path);
    }
    let output = run(xmllint).await;
    let log = String::from_utf8_lossy(&output.stderr);
    let (verdicts, complaints): (Vec<_>, Vec<_>) = log
        .lines()
        // About the schemas themselves, which import the SOAP envelope twice.
        .filter(|line| !line.contains("Skipping import of schema"))
        .map(str::to_owned)
        .partition(|line| line.ends_with(" validates") || line.ends_with(" fails to validate"));
    assert_eq!(verdicts.len(), documents.len(), "{log}");
    assert_eq!(complaints.is_empty(), output.status.success(), "{log}");
    complaints
}

#[tokio::test]
async fn responses_are_valid_but_for_the_message_id_that_the_first_schema_forgot() {
    for style in PREFIX_STYLES {
        let server = start(style).await;
        for (index, (schema, name)) in SCHEMAS.into_iter().enumerate() {
            let to = |number| Submit::new().schema(schema).to(Number::nth(number));
            let partial = to(2 * index + 1).to(UNROUTED).to("<no & address>");
            let mut documents = Vec::new();
            for (submit, status) in [(to(2 * index), 1000), (partial, 1100)] {
                let answer = server.vasp.submit(&submit).await.unwrap();
                assert_eq!(answer.status_code, Some(status), "{name}: {answer:?}");
                assert!(answer.message_id.is_some(), "{name}: {answer:?}");
                documents.push(answer.http.body);
            }
            let complaints = complaints(name, &documents).await;
            let expected = if schema == Mm7Schema::Rel5V0 { 2 } else { 0 };
            assert_eq!(complaints.len(), expected, "{name}: {complaints:#?}");
            for complaint in complaints {
                let excused = "MessageID': This element is not expected";
                assert!(complaint.contains(excused), "{complaint}");
            }
        }
    }
}

#[tokio::test]
async fn faults_are_valid() {
    for style in PREFIX_STYLES {
        let server = start(style).await;
        for (schema, name) in SCHEMAS {
            let empty = Submit::new().schema(schema);
            let good = empty.clone().to(Number::nth(1));
            let text = |submit: Submit| {
                String::from_utf8(submit.encode(&Account::default()).into()).unwrap()
            };
            let edited = |from, to| text(good.clone()).replace(from, to);
            let requests = [
                (Some(2001), text(good.clone().sender("<99999>"))),
                (Some(2002), text(empty.to(UNROUTED))),
                (
                    Some(2004),
                    text(good.clone().parts([]).extra_xml("<Content href='cid:a'/>")),
                ),
                (
                    Some(2007),
                    text(good.clone().extra_xml("<Priority>&lt;é</Priority>")),
                ),
                (Some(4001), edited("<VASPID>", "<VASPID>not-")),
                (Some(4002), edited("<MM7Version>", "<MM7Version>9")),
                (Some(4003), edited("SubmitReq", "DeliverReq")),
                (Some(4004), edited("</Recipients>", "</Recipient>")),
                (None, edited("TransactionID", "Unknown")),
            ];
            let mut documents = Vec::new();
            for (status, request) in requests {
                let answer = server.vasp.post(Submit::CONTENT_TYPE, request).await;
                let answer = SubmitAnswer::from(answer.unwrap());
                assert_eq!(answer.http.status, 500, "{name}: {answer:?}");
                assert_eq!(answer.status_code, status, "{name}: {answer:?}");
                documents.push(answer.http.body);
            }
            let complaints = complaints(name, &documents).await;
            assert!(complaints.is_empty(), "{name}: {complaints:#?}");
        }
    }
}

#[tokio::test]
async fn reports_are_valid_in_the_schema_of_their_submit() {
    let behaviours = [
        Behaviour::RetrieveAndRead,
        Behaviour::Reject,
        Behaviour::Unrecognised,
    ];
    for style in PREFIX_STYLES {
        let server = start(style).await;
        let mut numbers = (0..).map(Number::nth);
        let mut submitted = Vec::new();
        for (schema, name) in SCHEMAS {
            let mut submit_for = |behaviour| {
                let number = numbers.next().unwrap();
                server.network.handsets.behave(number, behaviour);
                let submit = Submit::new().schema(schema).to(number);
                submit.delivery_report().read_report()
            };
            let expiring = submit_for(Behaviour::Ignore).expiry(Duration::from_secs(3));
            let mut ids = Vec::new();
            for submit in behaviours.map(submit_for).iter().chain([&expiring]) {
                ids.push(server.accept(submit).await);
            }
            // On a busy machine it may expire before it is notified.
            let expired = Number::nth(ids.len() * submitted.len() + behaviours.len());
            for stage in [Stage::Notified, Stage::Retrieved, Stage::ReadReported] {
                server.network.ledger.excuse(expired, stage);
            }
            submitted.push((name, ids));
        }
        server.reach(Stage::Reported).await;
        let totals = server.settle().await;
        for status in [ReportStatus::Retrieved, ReportStatus::Expired] {
            assert_eq!(totals.reports(status), SCHEMAS.len() as u64, "{totals}");
        }

        for (name, ids) in submitted {
            let mut reports = server.network.callback.reports();
            reports.retain(|report| ids.contains(&report.message_id));
            let count = |stage| {
                reports
                    .iter()
                    .filter(|report| report.stage == stage)
                    .count()
            };
            assert_eq!(count(Stage::Reported), ids.len(), "{name}");
            assert_eq!(count(Stage::ReadReported), 1, "{name}");
            let documents = reports.into_iter().map(|report| report.request.body);
            let complaints = complaints(name, &Vec::from_iter(documents)).await;
            assert!(complaints.is_empty(), "{name}: {complaints:#?}");
        }
    }
}
