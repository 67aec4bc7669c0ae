//! xmllint judges what we write. The wrapper schemas are strict about the SOAP Header, Body
//! and detail, so the TransactionID and the RSErrorRsp are validated too.

use std::{fs, process::Command};

use mmsc_proto::{
    Address, Headers, MessageId, Mm7Dialect, Mm7Schema, ReadStatus, Reason, Status, Task, TaskKind,
};
use mmsc_wire::mm7::{
    self, Context, PrefixStyle, Refusal, RefusalKind, RefusedAddress, Report, StatusCode,
};

const SCHEMAS: [(Mm7Schema, &str); 10] = [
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
const ID: MessageId = MessageId { high: 1, low: 2 };
const AWKWARD: &str = "<a href=\"b\">&]]>\0\u{b}\u{ffff} é";

/// Writes the documents in both styles, and returns xmllint's complaints about them.
fn complaints(
    schema: Mm7Schema,
    name: &str,
    write: impl Fn(Mm7Dialect, PrefixStyle) -> Vec<Vec<u8>>,
) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new("xmllint");
    command.args(["--nonet", "--noout", "--schema"]);
    command.arg(crate::samples().join(format!("xsd/soap+{name}.xsd")));
    let styles = [PrefixStyle::Default, PrefixStyle::Prefixed];
    let documents = styles
        .map(|style| write(mm7::dialect_for(schema, None), style))
        .concat();
    for (index, document) in documents.iter().enumerate() {
        let path = folder.path().join(format!("{index}.xml"));
        fs::write(&path, document).unwrap();
        command.arg(path);
    }
    let output = command.output().expect("xmllint is installed");
    let log = String::from_utf8(output.stderr).unwrap();
    let verdicts = log
        .lines()
        .filter(|line| line.ends_with(" validates") || line.ends_with(" fails to validate"));
    assert_eq!(verdicts.count(), documents.len(), "{log}");
    let errors: Vec<_> = log
        .lines()
        .filter(|line| line.contains(" error "))
        .map(str::to_owned)
        .collect();
    assert_eq!(errors.is_empty(), output.status.success(), "{log}");
    errors
}

fn context(dialect: Mm7Dialect) -> Context {
    Context {
        transaction_id: Some("t-1".to_owned()),
        dialect,
    }
}

#[test]
fn each_schema_is_given_exactly_the_versions_that_it_lists() {
    for (schema, name) in SCHEMAS {
        let file = fs::read(crate::samples().join(format!("xsd/{name}.xsd"))).unwrap();
        let file = String::from_utf8_lossy(&file);
        let listed =
            |major, minor| file.contains(&format!("enumeration value=\"{major}.{minor}.0\""));
        for (major, minor) in (5..=6).flat_map(|major| (0..20).map(move |minor| (major, minor))) {
            let dialect = mm7::dialect_for(schema, Some((major, minor)));
            assert!(listed(dialect.major, dialect.minor), "{name}: {dialect:?}");
            assert_eq!(
                (dialect.major, dialect.minor) == (major, minor),
                listed(major, minor),
                "{name}"
            );
        }
    }
}

#[test]
fn responses_are_valid_but_for_the_message_id_that_the_first_schema_forgot() {
    let refused = [RefusedAddress {
        text: AWKWARD.to_owned(),
        reason: AWKWARD.to_owned(),
    }];
    for (schema, name) in SCHEMAS {
        let complaints = complaints(schema, name, |dialect, style| {
            let write = |refused, total| {
                mm7::write_submit_response(&context(dialect), style, ID, refused, total)
            };
            vec![write(&[], 0), write(&refused, 1), write(&refused, 5)]
        });
        let expected = if schema == Mm7Schema::Rel5V0 { 6 } else { 0 };
        assert_eq!(complaints.len(), expected, "{complaints:#?}");
        for complaint in complaints {
            assert!(
                complaint.contains("MessageID': This element is not expected"),
                "{complaint}"
            );
        }
    }
}

#[test]
fn faults_are_valid() {
    for (schema, name) in SCHEMAS {
        let complaints = complaints(schema, name, |dialect, style| {
            let unknown = Context {
                transaction_id: None,
                dialect,
            };
            let refusals = [
                Refusal::new(context(dialect), StatusCode::MessageFormatCorrupt, AWKWARD),
                Refusal::new(context(dialect), StatusCode::ServiceUnavailable, ""),
                Refusal::new(unknown.clone(), StatusCode::ValidationError, AWKWARD),
                Refusal {
                    context: unknown,
                    kind: RefusalKind::TransactionId,
                    details: AWKWARD.to_owned(),
                },
            ];
            refusals
                .iter()
                .map(|refusal| mm7::write_refusal(refusal, style))
                .collect()
        });
        assert!(complaints.is_empty(), "{complaints:#?}");
    }
}

#[test]
fn reports_are_valid() {
    let deliveries = Status::ALL.map(|status| Task {
        kind: TaskKind::DeliveryReport.into(),
        status: status.into(),
        reason: Reason::SmsLost.into(),
        at: 1_800_000_000,
        ..Task::default()
    });
    let readings =
        [(ReadStatus::Read, 0), (ReadStatus::Deleted, u64::MAX)].map(|(status, at)| Task {
            kind: TaskKind::ReadReport.into(),
            read_status: status.into(),
            at,
            ..Task::default()
        });
    let addresses = [
        Some(Address::number(447700900001)),
        Some(Address::short_code("Fish & Chips")),
        Some(Address::email("a@example.net")),
        None,
    ];
    for (schema, name) in SCHEMAS {
        let complaints = complaints(schema, name, |dialect, style| {
            let mut documents = Vec::new();
            for address in &addresses {
                let headers = &Headers {
                    sender: address.clone(),
                    application_id: Some(AWKWARD.to_owned()),
                    reply_application_id: Some("reply".to_owned()),
                    auxiliary_application_info: Some(AWKWARD.to_owned()),
                    ..Headers::default()
                };
                for task in deliveries.iter().chain(&readings) {
                    let task = &Task {
                        recipient: address.clone(),
                        ..task.clone()
                    };
                    let report = Report {
                        dialect,
                        transaction_id: "a/b+c",
                        server_id: AWKWARD,
                        message_id: ID,
                        headers,
                        task,
                        coder: None,
                    };
                    documents.push(mm7::write_report(&report, style));
                }
            }
            documents
        });
        assert!(complaints.is_empty(), "{complaints:#?}");
    }
}
