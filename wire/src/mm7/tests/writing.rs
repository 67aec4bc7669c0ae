use mmsc_proto::{
    Adaptation, Address, MessageId, ReadStatus, Reason, Status, Task, TaskDetails, TaskKind,
};

use super::*;

const ID: MessageId = MessageId { high: 1, low: 2 };

fn task(status: Status) -> Task {
    Task {
        kind: TaskKind::DeliveryReport.into(),
        recipient: Some(Address::number(447700900001)),
        status: status.into(),
        at: NOW,
        ..Task::default()
    }
}

fn report(schema: Mm7Schema, headers: &Headers, task: &Task) -> Vec<u8> {
    let dialect = dialect_for(schema, None);
    let report = Report {
        dialect,
        transaction_id: "r-1",
        server_id: "mmsc 1",
        message_id: ID,
        headers,
        task,
        coder: None,
    };
    write_report(&report, PrefixStyle::Default)
}

#[test]
fn a_response_is_in_the_requests_dialect_and_the_chosen_style() {
    let context = context(Mm7Schema::Rel5V3, (5, 5));
    let plain = write_submit_response(&context, PrefixStyle::Default, ID, &[], 0);
    assert_holds(&plain, "env:mustUnderstand=\"1\">t-1</TransactionID>");
    assert_holds(
        &plain,
        &format!(
            "<SubmitRsp xmlns=\"{NAMESPACE_BASE}REL-5-MM7-1-3\"><MM7Version>5.5.0</MM7Version><Status>\
         <StatusCode>1000</StatusCode><StatusText>Success</StatusText></Status><MessageID>{ID}</MessageID>"
        ),
    );
    let prefixed = write_submit_response(&context, PrefixStyle::Prefixed, ID, &[], 0);
    assert_holds(
        &prefixed,
        "<mm7:Status><mm7:StatusCode>1000</mm7:StatusCode>",
    );
    let unprefixed = String::from_utf8(prefixed)
        .unwrap()
        .replace("mm7:", "")
        .replace(":mm7", "");
    assert_eq!(unprefixed.as_bytes(), plain);
}

#[test]
fn partial_success_names_the_refused_addresses() {
    let refused = [RefusedAddress {
        text: "<a>&\0".to_owned(),
        reason: "not a number".to_owned(),
    }];
    let output = write_submit_response(&Context::default(), PrefixStyle::Default, ID, &refused, 3);
    let text = "Partial success: <a>&\u{fffd}: not a number\n2 more refused".to_owned();
    let expected = Answer::Status {
        code: 1100,
        text,
        message_id: Some(ID.to_string()),
        service_code: None,
    };
    assert_eq!(read_answer(None, output.into()), expected);
}

#[test]
fn a_refusal_is_a_fault_that_gives_its_cause_twice() {
    let write = |status| {
        write_refusal(
            &Refusal::new(Context::default(), status, "a < b"),
            PrefixStyle::Default,
        )
    };
    let output = write(StatusCode::AddressError);
    assert_holds(
        &output,
        "<faultcode>env:Client</faultcode><faultstring>Address Error: a &lt; b</faultstring><detail><RSErrorRsp ",
    );
    assert_holds(
        &output,
        "2002</StatusCode><StatusText>Address Error</StatusText><Details><Cause>a &lt; b</Cause>",
    );
    assert_holds(
        &write(StatusCode::ServiceUnavailable),
        "<faultcode>env:Server<",
    );

    let refusal = Refusal {
        context: Context::default(),
        kind: RefusalKind::TransactionId,
        details: "missing".to_owned(),
    };
    let fault = "<faultcode>env:Client.TransactionID</faultcode><faultstring>missing</faultstring></env:Fault>";
    assert_holds(&write_refusal(&refusal, PrefixStyle::Default), fault);
}

#[test]
fn a_delivery_report_goes_from_the_handset_to_the_vasps_address() {
    let headers = Headers {
        sender: Some(Address::short_code("My Shop")),
        ..Headers::default()
    };
    let task = Task {
        reason: Reason::NoRoute.into(),
        ..task(Status::Undeliverable)
    };
    assert_holds(
        &report(Mm7Schema::Rel6V4, &headers, &task),
        &format!(
            "<MMSRelayServerID>mmsc 1</MMSRelayServerID><MessageID>{ID}</MessageID>\
         <Recipient><Number>+447700900001</Number></Recipient><Sender><ShortCode>My Shop</ShortCode></Sender>\
         <Date>2027-01-15T08:00:00Z</Date><MMStatus>Rejected</MMStatus><StatusText>{}</StatusText></DeliveryReportReq>",
            Reason::NoRoute.text().unwrap()
        ),
    );
    let old = report(Mm7Schema::Rel5V1, &headers, &task);
    assert_holds(
        &old,
        "<Number>447700900001</Number></Recipient><Sender><ShortCode>My_Shop<",
    );
}

#[test]
fn a_status_that_the_schema_lacks_maps_to_one_it_has() {
    let extended =
        "Rejected</MMStatus><MMStatusExtension>RejectionByMMSRecipient</MMStatusExtension>";
    for (schema, status, expected) in [
        (Mm7Schema::Rel5V0, Status::Retrieved, "Retrieved</MMStatus>"),
        (Mm7Schema::Rel5V0, Status::Expired, "Expired</MMStatus>"),
        (Mm7Schema::Rel5V4, Status::Rejected, "Rejected</MMStatus>"),
        (Mm7Schema::Rel6V0, Status::Rejected, extended),
        (
            Mm7Schema::Rel6V0,
            Status::Unrecognised,
            "Rejected</MMStatus>",
        ),
        (
            Mm7Schema::Rel6V1,
            Status::Unrecognised,
            "Unrecognised</MMStatus>",
        ),
        (
            Mm7Schema::Rel6V0,
            Status::Deferred,
            "Indeterminate</MMStatus>",
        ),
        (Mm7Schema::Rel6V1, Status::Deferred, "Deferred</MMStatus>"),
        (Mm7Schema::Rel5V0, Status::Forwarded, "Forwarded</MMStatus>"),
        (
            Mm7Schema::Rel6V3,
            Status::ConditionNotMet,
            "DeliveryConditionNotMet</MMStatus>",
        ),
        (
            Mm7Schema::Rel6V2,
            Status::ConditionNotMet,
            "Rejected</MMStatus><MMStatusExtension>RejectionByOtherRS</MMStatusExtension>",
        ),
        (
            Mm7Schema::Rel5V4,
            Status::ConditionNotMet,
            "Rejected</MMStatus>",
        ),
    ] {
        let output = report(schema, &Headers::default(), &task(status));
        assert_holds(
            &output,
            &format!("<MMStatus>{expected}</DeliveryReportReq>"),
        );
    }
}

#[test]
fn a_rejection_says_whose_it_is() {
    for (reason, extension) in [
        (Reason::OptedOut, "MMSRecipient"),
        (Reason::Deleted, "MMSRecipient"),
        (Reason::Barred, "OtherRS"),
        (Reason::PeerRefused, "OtherRS"),
    ] {
        let task = Task {
            reason: reason.into(),
            ..task(Status::Rejected)
        };
        let output = report(Mm7Schema::Rel6V4, &Headers::default(), &task);
        assert_holds(
            &output,
            &format!("<MMStatusExtension>RejectionBy{extension}<"),
        );
    }
}

#[test]
fn a_report_tells_of_the_handset_and_of_adaptation_but_not_of_a_coded_number() {
    let details = TaskDetails {
        capabilities: Some("http://example.net/a?b&c".into()),
        adaptation: Adaptation::PartsLeftOut.into(),
        peer_text: Some("+447700900001 has it".into()),
        ..TaskDetails::default()
    };
    let task = Task {
        details: Some(details.into()),
        ..task(Status::Retrieved)
    };
    let (headers, adaptation) = (Headers::default(), Adaptation::PartsLeftOut.text().unwrap());
    let text = format!("<StatusText>{adaptation}. +447700900001 has it</StatusText>");
    let capabilities = "<UACapabilities UAProf=\"http://example.net/a?b&amp;c\" TimeStamp=\"2027-01-15T08:00:00Z\"/>";
    assert_holds(
        &report(Mm7Schema::Rel6V4, &headers, &task),
        &format!("{text}{capabilities}"),
    );
    assert_holds(
        &report(Mm7Schema::Rel6V3, &headers, &task),
        &format!("{text}</Delivery"),
    );

    let coded = Report {
        dialect: dialect_for(Mm7Schema::Rel6V4, None),
        transaction_id: "r-1",
        server_id: "",
        message_id: ID,
        headers: &headers,
        task: &task,
        coder: Some(&|_| Some("code".into())),
    };
    let output = write_report(&coded, PrefixStyle::Default);
    assert_holds(
        &output,
        "<Recipient><Number addressCoding=\"obfuscated\">code<",
    );
    assert!(!String::from_utf8(output).unwrap().contains("447700"));
}

#[test]
fn a_read_report_swaps_the_application_ids() {
    let task = Task {
        kind: TaskKind::ReadReport.into(),
        read_status: ReadStatus::Deleted.into(),
        ..task(Status::Retrieved)
    };
    for (schema, reply, expected) in [
        (Mm7Schema::Rel6V4, None, "<ApplicID>a</ApplicID>"),
        (Mm7Schema::Rel6V4, Some("a"), "<ApplicID>a</ApplicID>"),
        (
            Mm7Schema::Rel6V4,
            Some("r"),
            "<ApplicID>r</ApplicID><ReplyApplicID>a</ReplyApplicID>",
        ),
        (Mm7Schema::Rel6V3, Some("r"), ""),
    ] {
        let headers = Headers {
            application_id: Some("a".to_owned()),
            reply_application_id: reply.map(str::to_owned),
            ..Headers::default()
        };
        let expected = format!("</TimeStamp><MMStatus>Deleted</MMStatus>{expected}</ReadReplyReq>");
        assert_holds(&report(schema, &headers, &task), &expected);
    }
}
