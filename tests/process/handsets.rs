//! Whatever a handset does, its recipient ends in one status, with one report.

use std::time::Duration;

use mmsc_loadtest::{Behaviour, Number, ReportStatus, Stage, Submit};
use mmsc_proto::{ReadStatus, unix_seconds};
use mmsc_wire::mm1::{self, MmStatus};

use crate::{
    harness::{Setup, http},
    support::*,
};

#[tokio::test]
async fn each_behaviour_ends_in_exactly_one_report() {
    use ReportStatus::{Rejected, Retrieved, Unrecognised};
    const CASES: [(Behaviour, Option<ReportStatus>); 8] = [
        (Behaviour::Retrieve, Some(Retrieved)),
        (Behaviour::RetrieveAndRead, Some(Retrieved)),
        (Behaviour::DeferThenFetch, Some(Retrieved)),
        (Behaviour::FetchAndAcknowledge, Some(Retrieved)),
        (Behaviour::FetchTwice, Some(Retrieved)),
        (Behaviour::ForbidReport, None),
        (Behaviour::Reject, Some(Rejected)),
        (Behaviour::Unrecognised, Some(Unrecognised)),
    ];
    let server = Setup::new().start().await;
    let network = &server.network;
    let behaviour = |number: Number| CASES[number.index().unwrap()].0;
    network.handsets.behave_by(behaviour);
    let id = server.accept(&campaign(0..8).read_report()).await;
    for (status, count) in [("retrieved", 6), ("rejected", 1), ("unrecognised", 1)] {
        server.wait_for_count(&id, status, count).await;
    }
    server.settle().await;
    send_marker(&server, Duration::ZERO).await;

    for (index, (behaviour, status)) in CASES.into_iter().enumerate() {
        let reports = reports(network, index);
        let statuses: Vec<_> = reports.iter().map(|report| report.status).collect();
        assert_eq!(statuses, status.as_slice(), "{behaviour:?}");
    }
    let totals = server.settle().await;
    assert_eq!(totals.reports(ReportStatus::Read), 1);
    assert_eq!(totals.repeats(Stage::ReadReported), 0);
    assert_eq!(network.handsets.last_failure(), None);
}

#[tokio::test]
async fn a_deferred_message_waits_for_its_handset() {
    let server = Setup::new().start().await;
    server.network.handsets.behave_by(|_| Behaviour::Defer);
    let id = server.accept(&message_to(1)).await;
    server.wait_for_count(&id, "deferred", 1).await;
    send_marker(&server, Duration::ZERO).await;
    assert!(reports(&server.network, 1).is_empty());
    act(&server, 1, Behaviour::FetchAndAcknowledge).await;
    assert_eq!(report(&server, 1).await.status, ReportStatus::Retrieved);
}

#[tokio::test]
async fn a_fetch_with_no_acknowledgement_counts_after_the_grace_time() {
    let setup = Setup::new().set("mm1.acknowledge_grace", "'1s'");
    let server = setup.start().await;
    server.network.handsets.behave_by(|_| Behaviour::FetchOnly);
    let id = server.accept(&message_to(1)).await;
    assert_eq!(report(&server, 1).await.status, ReportStatus::Retrieved);

    // A handset on a slow link sends all of it again, minutes later.
    act(&server, 1, Behaviour::FetchTwice).await;
    send_marker(&server, seconds(2)).await;
    assert_eq!(reports(&server.network, 1).len(), 1);
    assert_eq!(server.count(&id, "retrieved").await, 1);
}

#[tokio::test]
async fn no_report_is_sent_unless_it_was_asked_for() {
    let server = Setup::new().start().await;
    let id = server.accept(&Submit::new().to(Number::nth(1))).await;
    let message = retrieved(&server, 1).await;
    let (token, now) = (message.message_id().unwrap(), unix_seconds());
    let read = mm1::read_report(token, "12345", None, ReadStatus::Read, now);
    assert_eq!(reply(&server, "/mms", 1, &read).await.status, 204);
    server.wait_for_count(&id, "retrieved", 1).await;
    send_marker(&server, Duration::ZERO).await;
    assert_eq!(server.network.callback.reports().len(), 1);
}

#[tokio::test]
async fn a_read_report_needs_no_from_and_is_sent_once() {
    let server = Setup::new().start().await;
    let network = &server.network;
    network.handsets.behave_by(|_| Behaviour::Retrieve);
    let id = server.accept(&campaign(1..3).read_report()).await;
    // The second names somebody else, and the gateway's header overrides that.
    for (index, from) in [(1, None), (2, Some("+447700900999/TYPE=PLMN"))] {
        let message = retrieved(&server, index).await;
        let (token, now) = (message.message_id().unwrap(), unix_seconds());
        for status in [ReadStatus::Deleted, ReadStatus::Read] {
            let read = mm1::read_report(token, "12345", from, status, now);
            assert_eq!(reply(&server, "/mms", index, &read).await.status, 204);
        }
    }
    wait_for_total(&server, Stage::ReadReported, 2).await;
    send_marker(&server, Duration::ZERO).await;
    let mut reports = network.callback.reports();
    reports.retain(|report| report.stage == Stage::ReadReported);
    reports.sort_by_key(|report| report.recipient);
    let reports: Vec<_> = reports
        .iter()
        .map(|report| (report.recipient, report.status, &report.message_id))
        .collect();
    let expected = [1, 2].map(|index| (Number::nth(index), ReportStatus::Deleted, &id));
    assert_eq!(reports, expected);
}

#[tokio::test]
async fn an_acknowledgement_may_forbid_the_report_and_have_bytes_after_it() {
    let server = Setup::new().start().await;
    server.network.handsets.behave_by(|_| Behaviour::FetchOnly);
    let id = server.accept(&message_to(1)).await;
    let message = retrieved(&server, 1).await;
    let mut pdu = mm1::acknowledge(message.transaction_id().unwrap(), Some(false));
    pdu.extend(b"X-Mailer\0phone\0\r\n");
    assert_eq!(reply(&server, "/mms", 1, &pdu).await.status, 204);
    server.wait_for_count(&id, "retrieved", 1).await;
    send_marker(&server, Duration::ZERO).await;
    assert!(reports(&server.network, 1).is_empty());
}

#[tokio::test]
async fn replies_that_are_broken_forged_or_anothers_change_nothing() {
    let server = Setup::new().start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let id = server.accept(&message_to(1)).await;
    let token = notification(&server, 1).await.transaction_id;
    let rejection = |token| mm1::notify_response(token, MmStatus::Rejected, None);
    let backwards: String = token.chars().rev().collect();
    for (index, pdu, status, cause) in [
        (1, b"\x8c\x83\x98cut".to_vec(), 400, "cannot be read"),
        (1, rejection(&backwards), 404, "names no message"),
        (2, rejection(&token), 403, "another subscriber"),
    ] {
        let answer = reply(&server, "/mms", index, &pdu).await;
        assert_eq!(answer.status, status);
        assert_contains(&http::text(&answer), cause);
    }
    send_marker(&server, Duration::ZERO).await;
    server.wait_for_count(&id, "notified", 1).await;
}
