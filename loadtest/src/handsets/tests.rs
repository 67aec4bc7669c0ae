use mmsc_wire::mm1::{MmStatus, RetrieveStatus, retrieve_error};

use super::*;
use crate::{Expectation, Fault, HttpMock, Network, Part, Stage};

const TIMEOUT: Duration = Duration::from_secs(60);

/// An M-Retrieve.conf whose one part is `text`.
fn message(text: &str) -> (u16, Vec<u8>) {
    (200, retrieve_error(RetrieveStatus::Ok, text, 0))
}

fn done() -> (u16, Vec<u8>) {
    (204, Vec::new())
}

/// Notifies number 0, which was sent "Hello", and returns the requests that its handset made.
async fn notify(
    behaviour: Behaviour,
    answers: Vec<(u16, Vec<u8>)>,
) -> (Network, Vec<crate::HttpRequest>) {
    let server = HttpMock::in_turn(answers).await;
    let network = Network::start(Settings::default()).await.unwrap();
    let expected = Expectation {
        parts: Some([Part::text("hello.txt", "Hello")].into()),
        ..Expectation::default()
    };
    let number = Number::nth(0);
    network.ledger.submit([number], &expected);
    network.ledger.acknowledge([number], None);
    network.handsets.set_mm1_url(&server.url("")).unwrap();
    network.handsets.behave(number, behaviour);
    let head = b"\x01\x06\x01\xbe\x8c\x82\x98T1\0\x8d\x92\x83";
    let push = [head, server.url("").as_bytes(), b"/any?id=1\0"].concat();
    network.handsets.receive(number, &push);
    network.handsets.wait_until_idle(TIMEOUT).await.unwrap();
    let requests = server.requests();
    (network, requests)
}

#[tokio::test]
async fn a_handset_defers_outlasts_failures_and_acknowledges() {
    let transient = retrieve_error(RetrieveStatus::TransientFailure, "Later", 0);
    let failures = [(0, vec![]), (503, vec![]), (200, transient)];
    let answers = [&[done()][..], &failures, &[message("Hello"), done()]].concat();
    let (network, requests) = notify(Behaviour::DeferThenFetch, answers).await;

    let paths: Vec<_> = requests.iter().map(|request| request.uri.path()).collect();
    assert_eq!(paths, ["/mms", "/any", "/any", "/any", "/any", "/mms"]);
    assert_eq!(requests[1].headers["x-msisdn"], "447700900000");
    let [first, last] = [0, 5].map(|index| mm1::decode(requests[index].body.clone()).unwrap());
    assert_eq!(first.status(), Some(MmStatus::Deferred));
    assert_eq!(last.message_type, MessageType::AcknowledgeInd);
    assert_eq!(last.transaction_id(), Some("T1"));
    assert_eq!(network.ledger.audit().unwrap().reached(Stage::Retrieved), 1);
    assert_eq!(network.handsets.retrievals(Number::nth(0)).len(), 1);
}

#[tokio::test]
async fn other_content_fails_the_audit() {
    let (network, _) = notify(Behaviour::FetchOnly, vec![message("Hullo")]).await;
    let faults = network.ledger.audit().unwrap_err().faults;
    assert!(matches!(faults[0], Fault::CorruptContent(..)));
}

#[tokio::test]
async fn a_permanent_refusal_is_not_retried_and_loses_the_recipient() {
    let gone = retrieve_error(RetrieveStatus::PermanentMessageNotFound, "Gone", 0);
    let (network, requests) = notify(Behaviour::Retrieve, vec![(200, gone)]).await;
    assert_eq!(requests.len(), 1);
    let error = network
        .settle(Duration::ZERO)
        .await
        .unwrap_err()
        .to_string();
    assert!(error.contains("never retrieved") && error.contains("PermanentMessageNotFound"));
}

#[tokio::test]
async fn a_handset_that_rejects_is_owed_no_retrieval() {
    let (network, requests) = notify(Behaviour::Reject, vec![done()]).await;
    let response = mm1::decode(requests[0].body.clone()).unwrap();
    assert_eq!(response.status(), Some(MmStatus::Rejected));
    assert_eq!(network.ledger.audit().unwrap().reached(Stage::Retrieved), 0);
}
