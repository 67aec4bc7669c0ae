//! CancelReq and extendedCancelReq, at every stage of a message's life.

use std::time::Duration;

use mmsc_loadtest::{Behaviour, Number, Replace, Stage, Submit, SubmitAnswer};
use mmsc_wire::mm1::{MessageType, RetrieveStatus};

use crate::{
    harness::{Server, Setup, http},
    support::*,
};

async fn cancel(server: &Server, id: &str) {
    let answer = server.vasp.cancel(id).await.unwrap();
    assert_eq!(answer.status_code, Some(1000), "{answer:?}");
    assert_contains(&http::text(&answer.http), "<CancelRsp ");
}

/// As a careless client writes it: no namespace, any case, white space.
async fn cancel_with(server: &Server, id: &str, elements: &str) -> SubmitAnswer {
    let body = format!(
        "<Envelope><Header><TransactionID>c</TransactionID></Header><Body>\
         <cancelreq>{elements}<MessageId> {} </MessageId></cancelreq></Body></Envelope>",
        id.to_uppercase()
    );
    server.vasp.post("text/xml", body).await.unwrap().into()
}

#[tokio::test]
async fn a_scheduled_message_stays_cancelled_after_a_kill() {
    let mut server = Setup::new().start().await;
    // However late a cancel comes, nobody has been notified by then.
    server.network.smsc.stop().await.unwrap();
    let mut cancelled = Vec::new();
    for indices in [0..1, 100..700] {
        let request = campaign(indices.clone()).earliest_delivery(seconds(4));
        let id = server.accept(&request).await;
        cancel(&server, &id).await;
        cancelled.push((id, indices.len() as u64));
    }
    server.kill().await;
    server.network.smsc.restart().await.unwrap();
    server.start().await;
    send_marker(&server, seconds(4)).await;
    for (id, count) in cancelled {
        server.wait_for_count(&id, "cancelled", count).await;
    }
    assert_eq!(server.network.smsc.submits().len(), 1);
    assert_eq!(server.network.callback.reports().len(), 1);
}

#[tokio::test]
async fn a_campaign_is_cancelled_while_it_is_being_expanded() {
    const MEMBERS: usize = 80_000;
    let mut server = Setup::new().prepare().await;
    server.network.smsc.stop().await.unwrap();
    server.start().await;
    let list = put_list(&server, "all", numbers(0..MEMBERS)).await;
    let request = Submit::new().to(list).delivery_report();
    let id = server.accept(&request).await;
    cancel(&server, &id).await;
    server
        .wait_for_count(&id, "cancelled", MEMBERS as u64)
        .await;
    wait_for_metric(&server, "mmsc_link_queued_tasks", &[], 0).await;

    server.network.smsc.restart().await.unwrap();
    send_marker(&server, Duration::ZERO).await;
    assert_eq!(server.network.smsc.submits().len(), 1);
    assert_eq!(server.network.callback.reports().len(), 1);
}

#[tokio::test]
async fn the_notified_are_not_served_or_reported_and_the_retrievers_are_left_alone() {
    let mut server = Setup::new().start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let id = server.accept(&campaign(0..300)).await;
    server.wait_for_count(&id, "notified", 300).await;
    act(&server, 5, Behaviour::Retrieve).await;
    report(&server, 5).await;
    cancel(&server, &id).await;
    server.network.ledger.cancel(numbers(0..300));
    server.kill_and_restart().await;

    let url = notification(&server, 299).await.url;
    let status = fetch(&server, url.path(), &[]).await.retrieve_status();
    assert_eq!(status, Some(RetrieveStatus::PermanentMessageNotFound));
    server.wait_for_count(&id, "cancelled", 299).await;
    assert_eq!(server.count(&id, "retrieved").await, 1);
    send_marker(&server, Duration::ZERO).await;
    server.settle().await;
    let handsets = &server.network.handsets;
    assert_eq!(handsets.pushes(Number::nth(5), MessageType::CancelReq), []);
}

#[tokio::test]
async fn a_cancel_says_why_it_is_refused_and_then_changes_nothing() {
    let server = Setup::new().tables(&other_vasp_table("")).start().await;
    let finished = server.accept(&message_to(1)).await;
    report(&server, 1).await;
    let applications = "<ApplicID>viewer</ApplicID><ReplyApplicID>shop</ReplyApplicID>";
    let request = message_to(2).earliest_delivery(seconds(3600));
    let id = server.accept(&request.extra_xml(applications)).await;

    for unknown in ["0000000000000000", "no such thing"] {
        assert_refused(&server.vasp.cancel(unknown).await.unwrap(), 2005, unknown);
    }
    let other = as_other(&server.vasp);
    assert_refused(&other.cancel(&id).await.unwrap(), 2005, &id);
    assert_refused(&other.extended_cancel(&id).await.unwrap(), 2005, &id);
    assert_refused(&server.vasp.cancel(&finished).await.unwrap(), 3001, "final");
    for (elements, code, cause) in [
        ("<VASPID>other</VASPID>", 4001, "other"),
        ("<SenderAddress>777</SenderAddress>", 2001, "777"),
        (
            "<Recipients><To><Number>+447700900002</Number></To></Recipients>",
            4004,
            "is for all recipients",
        ),
        (
            "<EarliestDeliveryTime>PT1H</EarliestDeliveryTime>",
            4004,
            "EarliestDeliveryTime",
        ),
        ("<ApplicID>game</ApplicID>", 2008, "game"),
        ("<ReplyApplicID>viewer</ReplyApplicID>", 2009, "viewer"),
    ] {
        assert_refused(&cancel_with(&server, &id, elements).await, code, cause);
    }
    assert_eq!(server.count(&id, "scheduled").await, 1);

    let own = format!("<SenderAddress>12345</SenderAddress>{applications}");
    assert!(cancel_with(&server, &id, &own).await.is_accepted());
    assert_refused(&server.vasp.cancel(&id).await.unwrap(), 3001, "cancelled");
    for replace in [Replace::new(&id), Replace::new(&id).extended()] {
        assert_refused(
            &server.vasp.replace(&replace).await.unwrap(),
            3001,
            "cancelled",
        );
    }
}

#[tokio::test]
async fn an_extended_cancel_reaches_the_handsets_that_have_the_message() {
    let mut server = Setup::new().start().await;
    let handsets = server.network.handsets.clone();
    handsets.behave_by(|number| match number.index() {
        Some(0 | 100 | 399) => Behaviour::Retrieve,
        Some(1) => Behaviour::Reject,
        _ => Behaviour::Ignore,
    });
    let finished = server.accept(&message_to(0)).await;
    let rejected = server.accept(&message_to(1)).await;
    let open = server.accept(&campaign(100..400)).await;
    wait_for_total(&server, Stage::Reported, 4).await;

    let answer = server.vasp.extended_cancel(&rejected).await.unwrap();
    assert_refused(&answer, 3001, "final");
    // A plain cancel does not stand in the way.
    cancel(&server, &open).await;
    for id in [&finished, &open] {
        let answer = server.vasp.extended_cancel(id).await.unwrap();
        assert_eq!(answer.status_code, Some(1000), "{answer:?}");
        assert_contains(&http::text(&answer.http), "<extendedCancelRsp ");
    }
    server.kill_and_restart().await;

    for index in [0, 100, 399] {
        let recall = pushed(&server, index, MessageType::CancelReq).await;
        let message = retrieved(&server, index).await;
        assert_eq!(recall.cancel_id(), Some(message.message_id().unwrap()));
    }
    server.wait_for_count(&open, "cancelled", 298).await;
    send_marker(&server, Duration::ZERO).await;
    for number in numbers(101..399) {
        assert_eq!(handsets.pushes(number, MessageType::CancelReq), []);
    }
}
