//! xmllint judges every kind of MMAP document that we write, against the schema in the manual.

use std::{fs, path::Path, process::Command};

use bytes::Bytes;
use mmsc_proto::{
    Address, Application, Content, Headers, Job, Message, NetworkError, Origin, Part, Reason,
    ShortMessage, SignalKind, SmsBody, SmsOption, SmsSignal, Status, Task, TaskDetails, TaskKind,
};
use mmsc_wire::{mime, mmap::*};

const EVERY_EXTENSION: &str = include_str!("../../../src/mmap/tests/every_extension.xml");
const AWKWARD: &str = "<a href=\"b\">&]]>\0\u{b}\u{ffff} é";
const NETWORK_ERROR: Option<NetworkError> = Some(NetworkError {
    network_type: 3,
    code: 27,
});
const LIMITS: Limits = Limits {
    max_destinations: 10,
    max_xml_depth: 16,
    max_request_bytes: 1 << 16,
    mime: mime::Limits {
        max_parts: 16,
        max_depth: 4,
        max_header_bytes: 1024,
    },
};
const BINDINGS: [(Binding, &str); 4] = [
    (Binding::Plain, "urn:unused"),
    (Binding::Soap11, "http://schemas.xmlsoap.org/soap/envelope/"),
    (Binding::Soap12, "http://www.w3.org/2003/05/soap-envelope"),
    (
        Binding::SoapDraft,
        "http://www.w3.org/2001/12/soap-envelope",
    ),
];

/// Gives xmllint's complaints. The envelope's schema is strict about what Header and Body hold.
fn complaints(soap: &str, documents: &[Vec<u8>]) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let ours = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/mmap.xsd");
    fs::copy(ours, folder.path().join("mmap.xsd")).unwrap();
    let holding = |name, inner| {
        format!(
            "<element name='{name}'><complexType><sequence>{inner}</sequence></complexType></element>"
        )
    };
    let sections = holding("Header", "<element ref='m:MMAPHeader'/>")
        + &holding("Body", "<element ref='m:MMAPBody'/>");
    let schema = format!(
        "<schema xmlns='http://www.w3.org/2001/XMLSchema' xmlns:m='http://www.smsforum.net/mmap' \
         targetNamespace='{soap}' elementFormDefault='qualified'>\
         <import namespace='http://www.smsforum.net/mmap' schemaLocation='mmap.xsd'/>{}</schema>",
        holding("Envelope", &sections)
    );
    fs::write(folder.path().join("soap.xsd"), schema).unwrap();
    let mut command = Command::new("xmllint");
    command
        .current_dir(&folder)
        .args(["--nonet", "--noout", "--schema", "soap.xsd"]);
    for (index, document) in documents.iter().enumerate() {
        fs::write(folder.path().join(format!("{index}.xml")), document).unwrap();
        command.arg(format!("{index}.xml"));
    }
    let output = command.output().expect("xmllint is installed");
    let log = String::from_utf8_lossy(&output.stderr);
    let (valid, rest): (Vec<_>, Vec<_>) =
        log.lines().partition(|line| line.ends_with(" validates"));
    assert!(valid.len() == documents.len() || !rest.is_empty(), "{log}");
    rest.into_iter().map(str::to_owned).collect()
}

fn parsed(entity: mime::Entity) -> mime::Body {
    let mut parser = mime::Parser::new(Some(entity.content_type.as_bytes()), LIMITS.mime);
    parser.push(entity.body.concat().into()).unwrap();
    parser.finish().unwrap()
}

fn request(document: &str) -> Request {
    let content_type = "text/xml".to_owned();
    let body = parsed(mime::Entity {
        content_type,
        body: vec![document.to_owned().into()],
    });
    match read_operation(body, LIMITS, 0).payload {
        Ok(Payload::Request(request)) => request,
        other => panic!("{other:?}"),
    }
}

fn responses(context: &Context) -> Vec<Vec<u8>> {
    let failure = Failure::new(ErrorCode::NoRoute, AWKWARD);
    let features = FeatureSet {
        supported: Feature::ALL.into(),
        max_bytes_per_message: Some(9),
        ..Default::default()
    };
    let mut responses = vec![
        Response::Success(None),
        Response::Success(Some(AWKWARD.into())),
        Response::Bound(features),
        Response::Error(failure.clone()),
    ];
    responses.extend(Status::ALL.map(|status| Response::Query {
        message_ref: "r".into(),
        state: MessageState::of(status, Reason::SmsAccepted),
        final_at: status.is_final().then_some(u64::MAX),
        network_error: NETWORK_ERROR,
    }));
    use FailureReason::*;
    let reasons = [
        DestUnavailable,
        DestAddressInvalid,
        PermNetworkError,
        TempNetworkError,
    ];
    responses.extend(reasons.map(|reason| Response::DeliveryError {
        failure: failure.clone(),
        network_error: NETWORK_ERROR,
        reason: Some(reason),
    }));
    let mut documents: Vec<_> = responses
        .iter()
        .map(|one| write_response(context, one))
        .collect();

    let kinds = [
        PartyKind::Number,
        PartyKind::Application,
        PartyKind::Ip,
        PartyKind::Email,
    ];
    let parties = kinds.map(|kind| Party {
        text: AWKWARD.into(),
        kind,
        type_of_number: Some(2),
        plan: Some(8),
        extension: None,
    });
    let mut batch = Writer::batch(context);
    (0..)
        .zip(&responses)
        .for_each(|(reference, one)| batch.response(Some(reference), one));
    for mut writer in [Writer::operation(context), batch] {
        writer.begin_expanded(Some(1), Some("campaign"));
        let start = writer.take();
        parties
            .iter()
            .for_each(|party| writer.refused(party, &failure));
        parties.iter().for_each(|party| writer.accepted(party, "r"));
        writer.end_expanded();
        documents.push([start, writer.finish()].concat());
    }
    documents.push(Writer::batch(context).finish());
    documents
}

fn messages() -> Vec<Message> {
    let Request::Submit(submit) = request(EVERY_EXTENSION) else {
        panic!()
    };
    let mut extended = *submit.message.sms.unwrap();
    submit.destinations[0].address_sms(&mut extended);
    let text = ShortMessage {
        body: Some(SmsBody::Text(AWKWARD.into())),
        ..Default::default()
    };
    // Each option with values that MMAP has no words for.
    let odd = [&b""[..], b"\xff", b"\0\0\0\xff\xff"].map(|value| ShortMessage {
        options: (extended.options.iter())
            .map(|option| SmsOption {
                tag: option.tag,
                value: value.into(),
            })
            .collect(),
        service_type: "<&".into(),
        header: value.into(),
        coding: Some(0xf5),
        ..extended.clone()
    });
    let headers = Headers {
        sender: Some(Address::number(447700900001)),
        ..Default::default()
    };
    let message = |sms: ShortMessage| Message {
        headers: Some(headers.clone()),
        sms: Some(sms.into()),
        ..Default::default()
    };
    let mut messages: Vec<_> = [extended, text]
        .into_iter()
        .chain(odd)
        .map(message)
        .collect();
    let parts = vec![Part {
        media_type: "image/gif".into(),
        ..Default::default()
    }];
    messages.push(Message {
        headers: Some(Headers {
            subject: Some(AWKWARD.into()),
            ..Default::default()
        }),
        content: Some(Content {
            parts,
            ..Default::default()
        }),
        ..Default::default()
    });
    messages
}

fn reports() -> Vec<Task> {
    let task = |kind: TaskKind, status: Status, signal| Task {
        kind: kind.into(),
        status: status.into(),
        reason: Reason::Barred.into(),
        recipient: Some(Address::number(447700900001)),
        details: Some(
            TaskDetails {
                signal,
                network_error: NETWORK_ERROR,
                ..Default::default()
            }
            .into(),
        ),
        ..Default::default()
    };
    let mut tasks =
        Vec::from(Status::ALL.map(|status| task(TaskKind::DeliveryReport, status, None)));
    tasks.push(task(TaskKind::ReadReport, Status::Retrieved, None));
    use SignalKind::*;
    tasks.extend(
        [Intermediate, DeviceAcknowledgement, UserAcknowledgement].map(|kind| {
            let user_response_code = (kind == UserAcknowledgement).then_some(3);
            let signal = SmsSignal {
                kind: kind.into(),
                user_response_code,
                ..Default::default()
            };
            task(TaskKind::Signal, Status::Transferred, Some(signal))
        }),
    );
    tasks
}

fn requests(context: &Context) -> Vec<Vec<u8>> {
    let credentials = Credentials {
        identity: "mmsc-1".into(),
        password: Some(AWKWARD.into()),
    };
    let features = FeatureSet {
        required: vec![Feature::MessageDelivery],
        ..Default::default()
    };
    let Request::Bind(bind) = request(
        "<Operation xmlns:x='urn:x'><BindRequest><SessionControl><ReturnSession><SessionReturnPath link='l'/>\
         <Parameters>a<x:b x:c='&amp;'><d/></x:b></Parameters></ReturnSession></SessionControl></BindRequest></Operation>",
    ) else {
        panic!()
    };
    let mut documents = vec![
        write_bind(context, &credentials, &features),
        write_bind_back(context, AWKWARD, &bind.return_path.unwrap().parameters),
        write_bind_back(context, "s", &Parameters::default()),
        write_unbind(context),
    ];
    let application = Application {
        refers_to_each: true,
        ..Default::default()
    };
    let job = Job {
        headers: Some(Headers {
            sender: Some(Address::short_code("12345")),
            ..Default::default()
        }),
        origin: Some(
            Origin {
                application: Some(application.into()),
                ..Default::default()
            }
            .into(),
        ),
        sms: messages()[0].sms.clone(),
        ..Default::default()
    };
    let new = |is_batch| Deliveries::new(context, Some(&credentials), is_batch);
    let (mut batch, mut singles) = (new(true), Vec::new());
    let (recipient, bodies) = (&Address::email("in@example.net"), &[Bytes::from("GIF")]);
    for message in &messages() {
        let mut single = new(false);
        for document in [&mut single, &mut batch] {
            document.message(
                Some(1),
                &Incoming {
                    message,
                    recipient,
                    bodies,
                    coder: None,
                },
            );
        }
        singles.push(single);
    }
    for task in &reports() {
        let mut single = new(false);
        for document in [&mut single, &mut batch] {
            document.report(
                Some(2),
                &Report {
                    job: &job,
                    task,
                    coder: None,
                },
            );
        }
        singles.push(single);
    }
    let xml = |document: Deliveries| parsed(document.finish()).leaves[0].body.to_bytes().to_vec();
    documents.extend(singles.into_iter().chain([batch]).map(xml));
    documents
}

#[test]
fn every_kind_of_document_is_valid_in_every_binding() {
    for (binding, soap) in BINDINGS {
        let context = Context {
            binding,
            service: AWKWARD.into(),
            session_id: Some("s".into()),
            reference: Some(u32::MAX),
        };
        let documents = [responses(&context), requests(&context)].concat();
        assert_eq!(complaints(soap, &documents), [""; 0], "{binding:?}");
    }
}

#[test]
fn the_schema_takes_a_submit_with_every_extension_and_no_misspelt_one() {
    assert_eq!(complaints("urn:unused", &[EVERY_EXTENSION.into()]), [""; 0]);
    let misspelt = EVERY_EXTENSION.replace("PowerDown", "PowerUp");
    assert!(complaints("urn:unused", &[misspelt.into()])[0].contains("PowerUp"));
}
