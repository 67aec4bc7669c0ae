//! What the operator allows one VASP: sizes, a rate, a quota, and pre-authorisation.

use std::time::Duration;

use mmsc_loadtest::{HttpMock, MockAnswer, Replace, Submit};
use mmsc_proto::{Priority, unix_seconds};
use serde_json::{Value, json};
use tokio::task::JoinSet;

use crate::{
    harness::{Server, Setup, wait_out_midnight},
    support::*,
};

/// The status code of each request, when all are sent at once.
async fn submit_together(server: &Server, requests: impl Iterator<Item = Submit>) -> Vec<u16> {
    let submitting = requests.map(|request| {
        let vasp = server.vasp.clone();
        async move { vasp.submit(&request).await.unwrap().status_code.unwrap() }
    });
    submitting.collect::<JoinSet<_>>().join_all().await
}

fn count(codes: &[u16], wanted: u16) -> usize {
    codes.iter().filter(|code| **code == wanted).count()
}

#[tokio::test]
async fn size_recipients_and_priority_have_limits_of_the_vasps_own() {
    let limits = "max_content_size = 1000\nmax_recipients = 5\nmax_priority = 'low'";
    let server = Setup::new()
        .vasp(limits)
        .tables(&other_vasp_table(""))
        .start()
        .await;
    let list = put_list(&server, "four", numbers(100..104)).await;
    let too_much = campaign(10..16)
        .parts([picture(1, 1001)])
        .priority(Priority::High);
    for (request, code, cause) in [
        (
            message_to(1).parts([picture(1, 1001)]),
            2004,
            "max_content_size",
        ),
        (campaign(0..6), 2002, "max_recipients"),
        (campaign(0..2).to(&list), 2002, "max_recipients"),
        (
            message_to(1).priority(Priority::Normal),
            2001,
            "max_priority",
        ),
    ] {
        assert_refused(&submit(&server, &request).await, code, cause);
    }
    let within = message_to(7).to_list(&list, numbers(100..104));
    server.accept(&within.parts([picture(1, 1000)])).await;
    assert_eq!(
        retrieved(&server, 103).await.priority(),
        Some(Priority::Low)
    );
    assert!(
        as_other(&server.vasp)
            .submit(&too_much)
            .await
            .unwrap()
            .is_accepted()
    );
}

#[tokio::test]
async fn the_request_rate_holds_back_one_vasp_with_a_temporary_error() {
    let setup = Setup::new().vasp("request_rate = 3");
    let server = setup.tables(&other_vasp_table("")).start().await;
    let began_at = unix_seconds();
    let codes = submit_together(&server, (0..100).map(message_to)).await;
    let allowed = 3 * (unix_seconds() - began_at + 1) as usize;
    assert!((1..=allowed).contains(&count(&codes, 1000)), "{codes:?}");
    assert_eq!(count(&codes, 1000) + count(&codes, 4006), codes.len());

    for index in 100..110 {
        let answer = as_other(&server.vasp).submit(&message_to(index)).await;
        assert!(answer.unwrap().is_accepted());
    }
    let patient = server.vasp.clone().retrying_for(seconds(30));
    assert!(
        patient
            .submit(&message_to(110))
            .await
            .unwrap()
            .is_accepted()
    );
}

#[tokio::test]
async fn the_daily_quota_is_exact_survives_a_kill_and_counts_a_retry_once() {
    wait_out_midnight().await;
    let mut server = Setup::new().vasp("daily_recipients = 25").start().await;
    let list = put_list(&server, "three", numbers(100..103)).await;
    let first = campaign(0..2).to_list(&list, numbers(100..103));
    let codes = submit_together(&server, (0..8).map(|_| first.clone())).await;
    assert_eq!(codes, [1000; 8]);
    let id = server.accept(&first).await;
    assert_refused(
        &submit(&server, &campaign(200..221)).await,
        4007,
        "daily_recipients",
    );

    server.kill_and_restart().await;
    let codes = submit_together(&server, (300..340).map(message_to)).await;
    assert_eq!((count(&codes, 1000), count(&codes, 4007)), (20, 20));
    assert_eq!(server.accept(&first).await, id);
}

async fn start_asking(service: &HttpMock, on_failure: &str) -> Server {
    let table = format!(
        "[authorisation]\nurl = '{}'\ntimeout = '3s'\non_failure = '{on_failure}'\n\
         access.headers.X-Key = 'key'",
        service.url("/check")
    );
    Setup::new()
        .vasp("daily_recipients = 4")
        .tables(&table)
        .start()
        .await
}

#[tokio::test]
async fn the_operator_is_asked_once_and_what_it_denies_costs_nothing() {
    let denial = |_: &_| MockAnswer::new(402, "application/json", r#"{"reason": "no <credit>"}"#);
    let service = HttpMock::start(denial).await.unwrap();
    let server = start_asking(&service, "refuse").await;
    let request = campaign(0..3)
        .transaction_id("t-1")
        .vas_id("news")
        .service_code("gold");
    let request = request.extra_xml("<ChargedParty>ThirdParty</ChargedParty>");
    let request = request.earliest_delivery(seconds(3600));
    assert_refused(&submit(&server, &request).await, 4007, "no &lt;credit&gt;");
    for failure in [
        MockAnswer::status(500),
        MockAnswer::hang_up(),
        MockAnswer::silence(),
    ] {
        service.answer_with(move |_| failure.clone());
        assert_refused(&submit(&server, &request).await, 4006, "authorisation");
    }
    service.answer_with(|_| MockAnswer::status(204));
    let id = server.accept(&request).await;
    send_marker(&server, Duration::ZERO).await;

    let asked = service.requests();
    let question =
        |position: usize| serde_json::from_slice::<Value>(&asked[position].body).unwrap();
    let expected = json!({
        "request_id": question(1)["request_id"], "transaction_id": "t-1", "vasp_id": "acme",
        "vas_id": "news", "sender": "12345", "service_code": "gold", "charged_party": "third_party",
        "charged_party_id": null, "class": "informational", "priority": "normal", "size_bytes": 5,
        "recipients": 3, "reply_charging": false, "replaces": null, "open_recipients": null,
    });
    assert_eq!(question(0), expected);
    assert_ne!(
        question(asked.len() - 1)["request_id"],
        expected["request_id"]
    );
    assert_eq!(asked[0].headers["x-key"], "key");

    service.answer_with(denial);
    assert_eq!(server.accept(&request).await, id);
    assert_eq!(service.requests().len(), asked.len());
    for replace in [Replace::new(&id).extended(), Replace::new(&id)] {
        let answer = server.vasp.replace(&replace.service_code("free")).await;
        assert_refused(&answer.unwrap(), 4007, "did not authorise");
        let question: Value =
            serde_json::from_slice(&service.requests().pop().unwrap().body).unwrap();
        let told = ["replaces", "service_code", "recipients", "open_recipients"]
            .map(|name| &question[name]);
        assert_eq!(json!(told), json!([id, "free", 0, 3]));
    }
    for (result, calls) in [("allowed", 2), ("denied", 3), ("failed", 3)] {
        let label = format!("result=\"{result}\"");
        wait_for_metric(&server, "mmsc_authorisations_total", &[&label], calls).await;
    }
}

#[tokio::test]
async fn the_operator_may_let_submits_pass_while_its_service_is_silent() {
    let service = HttpMock::start(|_| MockAnswer::silence()).await.unwrap();
    let server = start_asking(&service, "allow").await;
    server.accept(&message_to(1)).await;
    service.answer_with(|_| MockAnswer::new(200, "application/json", r#"{"allow": false}"#));
    assert_refused(
        &submit(&server, &message_to(2)).await,
        4007,
        "did not authorise",
    );
    server.settle().await;
}
