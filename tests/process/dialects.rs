//! Answers and reports in the form that each VASP can read.

use mmsc_loadtest::{Behaviour, Number, ReportStatus};
use mmsc_proto::Mm7Schema::{self, *};

use crate::{
    harness::{Setup, http},
    support::*,
};

const SCHEMAS: [(Mm7Schema, &str); 10] = [
    (Rel5V0, "REL-5-MM7-1-0"),
    (Rel5V1, "REL-5-MM7-1-1"),
    (Rel5V2, "REL-5-MM7-1-2"),
    (Rel5V3, "REL-5-MM7-1-3"),
    (Rel5V4, "REL-5-MM7-1-4"),
    (Rel6V0, "REL-6-MM7-1-0"),
    (Rel6V1, "REL-6-MM7-1-1"),
    (Rel6V2, "REL-6-MM7-1-2"),
    (Rel6V3, "REL-6-MM7-1-3"),
    (Rel6V4, "REL-6-MM7-1-4"),
];

#[tokio::test]
async fn every_schema_is_answered_and_called_back_in_its_own_namespace_and_version() {
    let server = Setup::new().start().await;
    for (index, (schema, name)) in SCHEMAS.into_iter().enumerate() {
        let request = message_to(index).schema(schema);
        let answer = submit(&server, &request).await;
        let report = report(&server, index).await;
        assert_eq!(answer.message_id.as_ref(), Some(&report.message_id));
        let (request, report) = (encoded(&request), xml(&report));
        for written in [&http::text(&answer.http), &report] {
            assert_contains(written, &format!("\"{NAMESPACE}{name}\""));
            let version = element(written, "MM7Version");
            assert_eq!(version, element(&request, "MM7Version"));
            assert!(!written.contains("ReplyChargingID"), "{written}");
        }
        let plus = if index < 2 { "" } else { "+" };
        let number = format!("<Number>{plus}{}</Number>", Number::nth(index).digits());
        assert_eq!(element(&report, "Recipient"), number);
        assert_eq!(element(&report, "Sender"), "<ShortCode>12345</ShortCode>");
    }
    server.settle().await;
}

#[tokio::test]
async fn a_version_or_a_status_that_the_schema_lacks_becomes_one_that_it_has() {
    let server = Setup::new().start().await;
    let handsets = &server.network.handsets;
    handsets.behave_by(|_| Behaviour::Unrecognised);
    expect(&server, 1..2);
    let answer = post(&server, edited(&message_to(1), ">6.8.0<", ">6.7.0<")).await;
    assert_eq!(element(&http::text(&answer.http), "MM7Version"), "6.8.0");
    assert_eq!(report(&server, 1).await.status, ReportStatus::Unrecognised);

    server.accept(&message_to(2).schema(Rel5V2)).await;
    assert_eq!(report(&server, 2).await.status, ReportStatus::Rejected);
}

#[tokio::test]
async fn a_vasp_can_be_given_its_own_style_and_others_keep_theirs() {
    let server = Setup::new()
        .vasp("errors_as_http_200 = true\nprefix_style = 'prefixed'")
        .vasp("mm7_schema = 'REL-5-MM7-1-3'\nmm7_version = '5.5.0'")
        .vasp("answer_headers = { X-Carrier = 'answer' }")
        .vasp("callback_headers = { X-Carrier = 'callback' }")
        .tables(&other_vasp_table(""))
        .start()
        .await;
    let refused = submit(&server, &message_to(1).sender("999")).await;
    let accepted = submit(&server, &message_to(1)).await;
    for (answer, name) in [(refused, "RSErrorRsp"), (accepted, "SubmitRsp")] {
        assert_eq!(answer.http.status, 200);
        assert_eq!(answer.http.headers["x-carrier"], "answer");
        let opening = format!("<mm7:{name} xmlns:mm7=\"{NAMESPACE}REL-6-MM7-1-4\">");
        assert_contains(&http::text(&answer.http), &opening);
    }
    let report = report(&server, 1).await;
    assert_eq!(report.request.headers["x-carrier"], "callback");
    let opening = format!("<mm7:DeliveryReportReq xmlns:mm7=\"{NAMESPACE}REL-5-MM7-1-3\">");
    assert_contains(&xml(&report), &opening);
    assert_eq!(element(&xml(&report), "mm7:MM7Version"), "5.5.0");

    let (other, request) = (as_other(&server.vasp), message_to(2).sender("999"));
    let answer = other.submit(&request).await.unwrap();
    assert_refused(&answer, 2001, "999");
    assert!(!answer.http.headers.contains_key("x-carrier"));
}
