use std::time::Duration;

use mmsc_proto::Mm7Schema;

use super::*;
use crate::{HttpMock, Network, Number, Part, ReportStatus, Settings, Stage};

fn answer(http_status: u16, code: u16, rest: &str) -> (u16, Vec<u8>) {
    let body = format!("<Rsp><StatusCode>{code}</StatusCode>{rest}</Rsp>");
    (http_status, body.into_bytes())
}

#[tokio::test]
async fn a_retry_is_the_same_bytes_and_refused_numbers_are_owed_nothing() {
    let partial = "<Details>No route: +447700900001</Details><MessageID>m1</MessageID>";
    let answers = vec![
        (0, vec![]),
        answer(500, 4006, ""),
        answer(200, 1100, partial),
    ];
    let server = HttpMock::in_turn(answers).await;
    let network = Network::start(Settings::default()).await.unwrap();
    let vasp = network.connect(&server.url(""), &server.url("")).unwrap();
    let vasp = vasp.retrying_for(Duration::from_secs(60));

    let submit = Submit::new().to_range(0..3);
    let submit = submit.display_only(Field::Cc, Number::nth(3));
    assert_eq!(
        vasp.submit(&submit).await.unwrap().accepted().unwrap(),
        "m1"
    );

    let requests = server.requests();
    assert_eq!(requests.len(), 3);
    assert!(requests.iter().all(|other| other.body == requests[0].body));
    assert_eq!(
        requests[0].headers["authorization"],
        "Basic YWNtZTpzZWNyZXQ="
    );
    let owed = |index| {
        network
            .ledger
            .has_reached(Number::nth(index), Stage::Acknowledged)
    };
    assert_eq!([0, 1, 2, 3].map(owed), [true, false, true, false]);
}

#[tokio::test]
async fn a_report_counts_only_once_the_callback_takes_it() {
    let network = Network::start(Settings::default()).await.unwrap();
    let (callback, ledger, number) = (&network.callback, &network.ledger, Number::nth(7));
    ledger.submit([number], &Submit::new().delivery_report().expectation());
    let (namespace, _) = xml::dialect(Mm7Schema::Rel5V2);
    let report = format!(
        "<DeliveryReportReq xmlns=\"{namespace}\"><MM7Version>5.3.0</MM7Version>\
         <MessageID>m1</MessageID><Recipient><Number>{number}</Number></Recipient>\
         <MMStatus>Expired</MMStatus></DeliveryReportReq>"
    );
    let report = xml::envelope(&namespace, "t&1", &report);
    let server = Vasp::new(&callback.url(), Account::default(), ledger.clone()).unwrap();

    callback.answer_with(|_| CallbackAnswer::Fault(4006));
    let refusal = SubmitAnswer::from(server.post("text/xml", report.clone()).await.unwrap());
    assert_eq!(refusal.status_code, Some(4006));
    assert_eq!(ledger.report_status(number), None);

    callback.answer_with(|_| CallbackAnswer::Accept);
    let taken = server.post("text/xml", report).await.unwrap();
    let taken = str::from_utf8(&taken.body).unwrap();
    assert!(taken.contains(&format!("<DeliveryReportRsp xmlns=\"{namespace}\">")));
    assert_eq!(xml::text(taken, "TransactionID").unwrap(), "t&1");
    assert_eq!(ledger.report_status(number), Some(ReportStatus::Expired));
    assert_eq!(callback.reports().len(), 2);
}

#[tokio::test]
async fn a_delivery_is_recorded_with_its_parts_and_answered_as_chosen() {
    let network = Network::start(Settings::default()).await.unwrap();
    let (callback, ledger) = (&network.callback, &network.ledger);
    let parts = [Part::new("text/plain", "a.txt", "YES")];
    let body = "<LinkedID>m1</LinkedID><Sender><Number>+447700900007</Number></Sender>";
    let body = body.to_owned() + &mime::content_element(&parts, "");
    let body = mime::write(
        &xml::request(Mm7Schema::Rel6V4, "t1", "DeliverReq", &body),
        &parts,
    );
    let server = Vasp::new(&callback.url(), Account::default(), ledger.clone()).unwrap();
    let deliver = async || {
        server
            .post(Submit::CONTENT_TYPE, body.clone())
            .await
            .unwrap()
    };

    callback.answer_deliveries_with(|_| CallbackAnswer::Status(2004));
    assert_eq!(SubmitAnswer::from(deliver().await).status_code, Some(2004));
    assert_eq!(ledger.totals().deliveries, 0);

    callback.answer_deliveries_with(|_| CallbackAnswer::AcceptWithServiceCode("quiz".into()));
    let taken = String::from_utf8(deliver().await.body.into()).unwrap();
    assert!(taken.contains("<ServiceCode>quiz</ServiceCode></DeliverRsp>"));
    assert_eq!(ledger.audit().unwrap().deliveries, 1);
    let delivery = callback.deliveries().pop().unwrap();
    assert_eq!(delivery.sender, "+447700900007");
    assert_eq!(delivery.linked_id.unwrap(), "m1");
    assert_eq!(delivery.parts, parts);
}
