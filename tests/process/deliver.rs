//! A handset's message on its way to a VASP, and what comes of the VASP's answer.

use bytes::Bytes;
use mmsc_loadtest::{HttpMock, MockAnswer, Number};
use mmsc_proto::Part;
use mmsc_wire::mm1::{Header, MessageType, MmStatus, Pdu, ResponseStatus, Version};
use serde_json::json;
use tempfile::TempDir;

use crate::{
    charging::{assert_fields, charging_to, records},
    harness::{Server, Setup, found, until},
    support::*,
};

fn deliver_rsp(status: u16) -> MockAnswer {
    let body = format!(
        "<env:Envelope xmlns:env='http://schemas.xmlsoap.org/soap/envelope/'><env:Body>\
         <DeliverRsp xmlns='{NAMESPACE}REL-6-MM7-1-4'><MM7Version>6.8.0</MM7Version>\
         <Status><StatusCode>{status}</StatusCode></Status><ServiceCode>vote-7</ServiceCode>\
         </DeliverRsp></env:Body></env:Envelope>"
    );
    MockAnswer::new(200, "text/xml", body)
}

fn other_vasp_at(vasp: &HttpMock, keys: &str) -> String {
    other_vasp_table(&format!("callback_url = '{}'\n{keys}", vasp.url("/mm7")))
}

/// Sends a text to the other VASP's short code, and returns the Message-ID.
async fn vote(server: &Server, index: usize, is_shown: bool) -> String {
    let part = Part {
        media_type: "text/plain".into(),
        ..Part::default()
    };
    let request = Pdu::new(MessageType::SendReq, "vote", Version::V1_2)
        .with(Header::From(None))
        .with(Header::To("777/TYPE=PLMN".into()))
        .with(Header::SenderVisible(is_shown))
        .with(Header::DeliveryReport(true))
        .with_parts(vec![(part, Bytes::from_static(b"Number seven"))]);
    server.network.ledger.ignore(numbers(index..index + 1));
    let answer = ask(server, index, request.encode()).await;
    assert_eq!(answer.response_status(), Some(ResponseStatus::Ok));
    answer.message_id().unwrap().to_owned()
}

/// The Message-ID and status of the M-Delivery.ind to the subscriber.
async fn told(server: &Server, index: usize) -> (String, MmStatus) {
    let pdu = pushed(server, index, MessageType::DeliveryInd).await;
    (pdu.message_id().unwrap().to_owned(), pdu.status().unwrap())
}

async fn posted(vasp: &HttpMock, position: usize) -> String {
    let request = found("the VASP is called", async || {
        vasp.requests().get(position).cloned()
    })
    .await;
    String::from_utf8(request.body.into()).unwrap()
}

#[tokio::test]
async fn a_delivery_outlasts_the_vasps_outage_and_its_answer_reaches_sender_and_charging() {
    let (vasp, folder) = (
        HttpMock::start(|_| deliver_rsp(4006)).await.unwrap(),
        TempDir::new().unwrap(),
    );
    vasp.stop().await.unwrap();
    let setup = charging_to(folder.path()).set("subscribers.spi", "'carrier-1'");
    let mut server = setup.tables(&other_vasp_at(&vasp, "")).start().await;
    let id = vote(&server, 1, true).await;
    let has_failed = async || server.metric("mmsc_callback_faults_total", &[]).await > 0.0;
    until("the VASP is found to be down", has_failed).await;
    server.kill_and_restart().await;
    vasp.restart().await.unwrap();
    let (first, again) = (posted(&vasp, 0).await, posted(&vasp, 1).await);
    assert_eq!(first, again);
    assert_eq!(
        (element(&first, "LinkedID"), element(&first, "SenderSPI")),
        (&*id, "carrier-1")
    );
    assert_contains(element(&first, "Sender"), &Number::nth(1).to_string());
    assert_contains(&first, "\r\n\r\nNumber seven\r\n");

    vasp.answer_with(|_| deliver_rsp(1000));
    assert_eq!(told(&server, 1).await, (id.clone(), MmStatus::Retrieved));
    assert_fields(
        &records(folder.path(), 1).await[0],
        json!({
            "message_id": id, "vasp_id": null, "sender": Number::nth(1).to_string(), "recipient": "777",
            "route": "callback:other", "status": "retrieved", "deliver_service_code": "vote-7",
        }),
    );

    vasp.answer_with(|_| deliver_rsp(2004));
    let refused = vote(&server, 2, true).await;
    assert_eq!(told(&server, 2).await, (refused, MmStatus::Rejected));
}

#[tokio::test]
async fn a_coded_vasp_sees_no_number_and_nothing_of_a_hidden_sender() {
    let vasp = HttpMock::start(|_| deliver_rsp(1000)).await.unwrap();
    let server = Setup::new()
        .tables(&other_vasp_at(&vasp, "coded_addresses = true"))
        .start()
        .await;
    vote(&server, 1, true).await;
    let shown = posted(&vasp, 0).await;
    let code = element(&shown, "Sender");
    assert_contains(code, "addressCoding=\"obfuscated\"");
    vote(&server, 1, false).await;
    let hidden = posted(&vasp, 1).await;
    assert!(!hidden.contains("addressCoding"), "{hidden}");
    let answer = as_other(&server.vasp).submit(&message_to(1)).await;
    answer.unwrap().accepted().unwrap();
    let report = posted(&vasp, 2).await;
    assert_eq!(element(&report, "Recipient"), code);
    for body in [shown, hidden, report] {
        assert!(!body.contains("7700900"), "{body}");
    }
}
