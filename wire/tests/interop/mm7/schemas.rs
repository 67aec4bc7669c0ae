//! xmllint judges what we write. The wrapper schemas are strict about the SOAP Header, Body
//! and detail, so the TransactionID and the RSErrorRsp are validated too.

use std::{fs, process::Command};

use mmsc_proto::{
    Adaptation, Address, Charging, Content, Headers, Message, MessageId, Mm7Dialect, Mm7Schema,
    Origin, PaidReply, Part, PreviousSending, Priority, ReadStatus, Reason, Status, Task,
    TaskDetails, TaskKind,
};
use mmsc_wire::mm7::{
    self, Changed, Context, Deliver, PrefixStyle, Refusal, RefusalKind, RefusedAddress, Report,
    StatusCode,
};
use mmsc_wire::{Coder, mime};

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

const CODER: Coder<'_> = &|address| address.as_number().map(|number| format!("{number:x}"));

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
                    context: context(dialect),
                    kind: RefusalKind::MustUnderstand,
                    details: AWKWARD.to_owned(),
                },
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
        details: Some(Box::new(TaskDetails {
            capabilities: Some(AWKWARD.to_owned()),
            adaptation: Adaptation::Adapted.into(),
            peer_text: Some(AWKWARD.to_owned()),
            ..TaskDetails::default()
        })),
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
            for (address, coder) in addresses
                .iter()
                .map(|address| (address, None))
                .chain([(&addresses[0], Some(CODER))])
            {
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
                        coder,
                    };
                    documents.push(mm7::write_report(&report, style));
                }
            }
            documents
        });
        assert!(complaints.is_empty(), "{complaints:#?}");
    }
}

#[test]
fn responses_to_cancel_and_replace_are_valid() {
    for (schema, name) in SCHEMAS {
        let complaints = complaints(schema, name, |dialect, style| {
            let mut changes = vec![Changed::Cancelled, Changed::Replaced];
            if schema == Mm7Schema::Rel6V4 {
                changes.extend([
                    Changed::CancelledOnHandsets,
                    Changed::ReplacedOnHandsets(ID),
                ]);
            }
            let write = |changed| mm7::write_change_response(&context(dialect), style, changed);
            changes.into_iter().map(write).collect()
        });
        assert!(complaints.is_empty(), "{complaints:#?}");
    }
}

/// A free reply with every element that a DeliverReq can have.
fn full_message(sender: Option<Address>) -> Message {
    let awkward = || Some(AWKWARD.to_owned());
    let paid = PaidReply {
        original: Some(ID),
        vasp_id: AWKWARD.to_owned(),
        subscriber: None,
    };
    Message {
        id: Some(ID),
        origin: Some(Origin {
            capabilities: awkward(),
            ..Origin::default()
        }),
        headers: Some(Headers {
            sender: sender.clone(),
            subject: awkward(),
            priority: Some(Priority::Low.into()),
            application_id: awkward(),
            reply_application_id: awkward(),
            auxiliary_application_info: awkward(),
            previously_sent: [0, u64::MAX]
                .map(|at| PreviousSending {
                    sender: sender.clone(),
                    at,
                })
                .into(),
            ..Headers::default()
        }),
        charging: Some(Charging {
            paid_reply: Some(paid.into()),
            ..Charging::default()
        }),
        content: Some(Content {
            parts: vec![Part::default()],
            adaptation_allowed: Some(false),
            ..Content::default()
        }),
        shown_to: vec![
            Address::number(447700900002),
            Address::email("a@example.net"),
        ],
        shown_cc: vec![Address::short_code("Fish & Chips")],
        ..Message::default()
    }
}

fn deliver_envelope(
    message: &Message,
    dialect: Mm7Dialect,
    style: PrefixStyle,
    coder: Option<Coder<'_>>,
) -> Vec<u8> {
    let deliver = Deliver {
        dialect,
        transaction_id: "a/b+c",
        server_id: AWKWARD,
        vasp_id: AWKWARD,
        message,
        recipient: &Address::short_code("12345"),
        bodies: &["body".into()],
        sender_spi: Some(AWKWARD),
        recipient_spi: Some(AWKWARD),
        coder,
    };
    let entity = mm7::write_deliver(&deliver, style);
    let limits = mime::Limits {
        max_parts: 4,
        max_depth: 2,
        max_header_bytes: 512,
    };
    let mut parser = mime::Parser::new(Some(entity.content_type.as_bytes()), limits);
    parser.push(entity.body.concat().into()).unwrap();
    parser.finish().unwrap().leaves[0].body.to_bytes().into()
}

#[test]
fn deliveries_are_valid_but_for_the_reply_charging_id_that_the_first_two_schemas_always_want() {
    let sender = Some(Address::number(447700900001));
    for (schema, name) in SCHEMAS {
        let of_replies = complaints(schema, name, |dialect, style| {
            let cases = [
                (sender.clone(), None),
                (sender.clone(), Some(CODER)),
                (None, None),
            ];
            cases
                .map(|(sender, coder)| {
                    deliver_envelope(&full_message(sender), dialect, style, coder)
                })
                .into()
        });
        assert!(of_replies.is_empty(), "{of_replies:#?}");

        let of_others = complaints(schema, name, |dialect, style| {
            let unpaid = Message {
                charging: None,
                ..full_message(sender.clone())
            };
            [unpaid, Message::default()]
                .map(|message| deliver_envelope(&message, dialect, style, None))
                .into()
        });
        let is_faulty = matches!(schema, Mm7Schema::Rel5V0 | Mm7Schema::Rel5V1);
        assert_eq!(
            of_others.len(),
            if is_faulty { 4 } else { 0 },
            "{of_others:#?}"
        );
        for complaint in of_others {
            assert!(complaint.contains("ReplyChargingID )"), "{complaint}");
        }
    }
}
