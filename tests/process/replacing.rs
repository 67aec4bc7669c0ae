//! ReplaceReq and extendedReplaceReq, at every stage of a message's life.

use std::time::Duration;

use mmsc_loadtest::{Behaviour, Number, Part, Replace, ReportStatus, Stage, Submit, SubmitAnswer};
use mmsc_proto::ContentClass;
use mmsc_wire::mm1::{MessageType, Pdu, RetrieveStatus};

use crate::{
    harness::{Server, Setup, found, http, in_time, until, wait_out_midnight},
    support::*,
};

fn with_text(id: &str, text: &str) -> Replace {
    Replace::new(id).parts([Part::text("new.txt", text)])
}

async fn ask_to(server: &Server, replace: &Replace) -> SubmitAnswer {
    server.vasp.replace(replace).await.unwrap()
}

async fn replace(server: &Server, replace: &Replace) -> SubmitAnswer {
    let answer = ask_to(server, replace).await;
    assert_eq!(answer.status_code, Some(1000), "{answer:?}");
    answer
}

#[track_caller]
fn text(message: &Pdu) -> &str {
    assert_eq!(message.retrieve_status(), Some(RetrieveStatus::Ok));
    str::from_utf8(&message.parts.last().unwrap().1).unwrap()
}

/// What the latest notification leads to now.
async fn current(server: &Server, index: usize) -> Pdu {
    let url = notification(server, index).await.url;
    fetch(server, url.path(), &[]).await
}

async fn second_retrieval(server: &Server, index: usize) -> Pdu {
    let handsets = &server.network.handsets;
    // A repeated notification of the first leads to a retrieval too.
    let second = async || {
        let mut all = handsets.retrievals(Number::nth(index)).into_iter();
        let first = all.next()?.pdu;
        all.find(|later| later.pdu.message_id() != first.message_id())
    };
    found("the replacement is retrieved", second).await.pdu
}

#[tokio::test]
async fn a_scheduled_message_is_put_off_or_brought_forward_and_survives_a_kill() {
    let mut server = Setup::new().start().await;
    // However late the first replace comes, nobody has been notified by then.
    server.network.smsc.stop().await.unwrap();
    let put_off = server
        .accept(&campaign(1000..1300).earliest_delivery(seconds(4)))
        .await;
    let later = Replace::new(&put_off).earliest_delivery(seconds(3600));
    assert_contains(
        &http::text(&replace(&server, &later).await.http),
        "<ReplaceRsp ",
    );
    for indices in [0..1, 100..400] {
        let id = server
            .accept(&campaign(indices).earliest_delivery(seconds(86_400)))
            .await;
        replace(
            &server,
            &with_text(&id, "New").earliest_delivery(seconds(4)),
        )
        .await;
    }
    server.kill().await;
    server.network.smsc.restart().await.unwrap();
    server.start().await;

    wait_for_total(&server, Stage::Reported, 301).await;
    for index in (0..1).chain(100..400) {
        assert_eq!(text(&retrieved(&server, index).await), "New");
    }
    assert!(sms_order(&server.network).iter().all(|index| *index < 400));
    server.wait_for_count(&put_off, "scheduled", 300).await;
}

#[tokio::test]
async fn a_campaign_is_replaced_while_it_is_being_expanded() {
    const MEMBERS: usize = 40_000;
    let mut server = Setup::new().link("rate = 200").prepare().await;
    server.network.smsc.stop().await.unwrap();
    server.start().await;
    let list = put_list(&server, "all", numbers(0..MEMBERS)).await;
    let id = server
        .accept(&Submit::new().to_list(&list, numbers(0..MEMBERS)))
        .await;
    replace(&server, &with_text(&id, "New")).await;
    server.network.smsc.restart().await.unwrap();

    wait_for_total(&server, Stage::Retrieved, 100).await;
    for index in sms_order(&server.network).into_iter().take(100) {
        assert_eq!(text(&retrieved(&server, index).await), "New");
    }
    server.wait_for_count(&id, "total", MEMBERS as u64).await;
}

#[tokio::test]
async fn the_notified_get_the_elements_given_and_keep_the_others() {
    let server = Setup::new().start().await;
    server.network.handsets.behave_by(|_| Behaviour::Ignore);
    let applications = "<ApplicID>viewer</ApplicID><ReplyApplicID>shop</ReplyApplicID>";
    let request = campaign(0..2).subject("Sale").read_report();
    let id = server.accept(&request.extra_xml(applications)).await;
    server.wait_for_count(&id, "notified", 2).await;

    let elements = "<TimeStamp>2020-01-02T03:04:05Z</TimeStamp><DRMContent>true</DRMContent>\
        <DistributionIndicator>false</DistributionIndicator><ContentClass>text</ContentClass>\
        <ReplyApplicID>till</ReplyApplicID><AuxApplicInfo>2</AuxApplicInfo>";
    replace(
        &server,
        &Replace::new(&id).read_report(false).extra_xml(elements),
    )
    .await;
    assert_eq!(text(&current(&server, 0).await), "Hello");
    replace(&server, &with_text(&id, "New")).await;
    act(&server, 1, Behaviour::Retrieve).await;

    let message = retrieved(&server, 1).await;
    assert_eq!((text(&message), message.subject()), ("New", Some("Sale")));
    assert_eq!(message.date(), Some(1_577_934_245));
    assert_ne!(message.read_report(), Some(true));
    assert_eq!(message.drm_content(), Some(true));
    assert_eq!(message.distribution_allowed(), Some(false));
    assert_eq!(message.content_class(), Some(ContentClass::Text));
    assert_eq!(message.application_id(), Some("viewer"));
    assert_eq!(message.reply_application_id(), Some("till"));
    assert_eq!(message.auxiliary_application_info(), Some("2"));
    let report = report(&server, 1).await;
    assert_eq!(report.text("ApplicID").as_deref(), Some("till"));
    assert_eq!(report.message_id, id);
}

#[tokio::test]
async fn a_replace_says_why_it_is_refused_and_then_changes_nothing() {
    let setup = Setup::new().vasp("max_content_size = 100");
    let server = setup.tables(&other_vasp_table("")).start().await;
    server
        .network
        .handsets
        .behave(Number::nth(2), Behaviour::Ignore);
    let finished = server.accept(&message_to(1)).await;
    let id = server.accept(&message_to(2).expiry(seconds(3600))).await;
    report(&server, 1).await;

    let new = || with_text(&id, "New");
    for (request, code, cause) in [
        (with_text("0000000000000000", "New"), 2005, "0000"),
        (with_text(&finished, "New"), 3001, "final"),
        (
            Replace::new(&id).parts([picture(1, 101)]),
            2004,
            "max_content_size",
        ),
        (new().earliest_delivery(seconds(7200)), 2007, "expiry"),
        (
            new().earliest_delivery(seconds(86_400 * 40)),
            2007,
            "max_deferral",
        ),
        (
            new()
                .extended()
                .earliest_delivery(seconds(60))
                .expiry(seconds(30)),
            2007,
            "ExpiryDate",
        ),
        (
            new().extra_xml("<DRMContent>perhaps</DRMContent>"),
            2007,
            "DRMContent",
        ),
    ] {
        assert_refused(&ask_to(&server, &request).await, code, cause);
    }
    for request in [new(), new().extended()] {
        let answer = as_other(&server.vasp).replace(&request).await.unwrap();
        assert_refused(&answer, 2005, &id);
    }
    assert_eq!(text(&current(&server, 2).await), "Hello");
}

#[tokio::test]
async fn an_extended_replace_makes_one_counted_message_for_those_who_have_the_old() {
    wait_out_midnight().await;
    let mut server = Setup::new().vasp("daily_recipients = 303").start().await;
    let handsets = server.network.handsets.clone();
    handsets.behave_by(|number| match number.index() {
        Some(7 | 290) => Behaviour::Retrieve,
        _ => Behaviour::Ignore,
    });
    let offer = campaign(0..300).subject("Sale").reply_charging(None, None);
    let id = server.accept(&offer).await;
    wait_for_total(&server, Stage::Reported, 2).await;

    let request = with_text(&id, "New").extended();
    let (first, twin) = tokio::join!(replace(&server, &request), ask_to(&server, &request));
    let new_id = first.message_id.unwrap();
    assert_ne!(new_id, id);
    assert_eq!(twin.message_id.as_ref(), Some(&new_id));
    server.kill_and_restart().await;
    assert_eq!(replace(&server, &request).await.message_id.unwrap(), new_id);

    for index in [7, 290] {
        let message = second_retrieval(&server, index).await;
        let original = handsets.retrievals(Number::nth(index)).remove(0).pdu;
        assert_eq!((text(&message), message.subject()), ("New", Some("Sale")));
        assert_eq!(message.replace_id(), Some(original.message_id().unwrap()));
        assert_eq!(message.reply_charging(), None);
        let is_reported = async || {
            reports(&server.network, index)
                .iter()
                .any(|report| report.message_id == new_id)
        };
        until("the new message is reported", is_reported).await;
    }
    let waiting = current(&server, 8).await;
    assert!(waiting.reply_charging().is_some());
    assert_eq!((text(&waiting), waiting.replace_id()), ("New", None));
    assert_eq!(server.message(&new_id).await["recipients"]["total"], 2);

    let again = ask_to(&server, &with_text(&id, "Newer").extended()).await;
    assert_refused(&again, 4007, "daily_recipients");
    assert_eq!(text(&current(&server, 8).await), "New");
    send_marker(&server, Duration::ZERO).await;
    assert_refused(
        &submit(&server, &message_to(500)).await,
        4007,
        "daily_recipients",
    );
}

#[tokio::test]
async fn an_extended_replace_moves_the_expiry_and_outlives_the_original() {
    let prepare = async |_| {
        let setup = Setup::new().set("retention.content_period", "'1s'");
        let server = setup.start().await;
        server
            .network
            .handsets
            .behave(Number::nth(1), Behaviour::Ignore);
        let id = server.accept(&campaign(0..2)).await;
        report(&server, 0).await;
        (server, id)
    };
    let ((server, id), ()) = in_time(10, prepare, async |(server, id), life| {
        // With periods of a second, the content that stays has to move to another group.
        let shorter = Replace::new(id)
            .extended()
            .delivery_report(true)
            .expiry(life);
        replace(server, &shorter).await;
        assert_eq!(text(&second_retrieval(server, 0).await), "Hello");
    })
    .await;
    assert_eq!(report(&server, 1).await.status, ReportStatus::Expired);

    let new_id = replace(&server, &with_text(&id, "New").extended())
        .await
        .message_id;
    server
        .wait_for_count(&new_id.unwrap(), "retrieved", 1)
        .await;
    assert_eq!(text(&retrieved(&server, 0).await), "New");
    assert_eq!(server.count(&id, "expired").await, 1);
}

/// Returns the new message's ID once it has notified all of its `count` recipients.
async fn replace_on_handsets(server: &Server, id: &str, text: &str, count: u64) -> String {
    let answer = replace(server, &with_text(id, text).extended()).await;
    let new_id = answer.message_id.unwrap();
    server.wait_for_count(&new_id, "notified", count).await;
    new_id
}

#[tokio::test]
async fn changes_to_the_original_reach_what_an_extended_replace_made() {
    const ALL: u64 = 600;
    let server = Setup::new().start().await;
    let handsets = server.network.handsets.clone();
    let id = server.accept(&campaign(0..ALL as usize)).await;
    server.wait_for_count(&id, "retrieved", ALL).await;
    handsets.behave_by(|_| Behaviour::Ignore);
    server.network.ledger.ignore(numbers(0..ALL as usize));
    let first = replace_on_handsets(&server, &id, "First", ALL).await;

    replace(&server, &with_text(&id, "Corrected")).await;
    let mut held = vec![(300, retrieved(&server, 300).await)];
    for index in [3, 599] {
        let copy = current(&server, index).await;
        assert_eq!(text(&copy), "Corrected");
        held.push((index, copy));
    }
    server.wait_for_count(&first, "fetched", 2).await;
    let unfetched = notification(&server, 300).await.url;

    let second = replace_on_handsets(&server, &id, "Second", ALL).await;
    let status = fetch(&server, unfetched.path(), &[])
        .await
        .retrieve_status();
    assert_eq!(status, Some(RetrieveStatus::PermanentMessageNotFound));
    server.wait_for_count(&first, "cancelled", ALL - 2).await;
    let mut latest = Vec::new();
    for (index, copy) in held {
        let message = current(&server, index).await;
        assert_eq!(text(&message), "Second");
        assert_eq!(message.replace_id(), Some(copy.message_id().unwrap()));
        latest.push((index, message));
    }
    server.wait_for_count(&second, "fetched", 3).await;

    pause(&server, &id).await;
    assert_eq!(server.message(&second).await["paused"], true);
    let answer = server.vasp.extended_cancel(&id).await.unwrap();
    assert_eq!(answer.status_code, Some(1000), "{answer:?}");
    server.wait_for_count(&second, "cancelled", ALL - 3).await;
    for (index, message) in latest {
        let is_recalled = async || {
            let recalls = handsets.pushes(Number::nth(index), MessageType::CancelReq);
            recalls
                .iter()
                .any(|it| it.cancel_id() == message.message_id())
        };
        until("the latest copy is recalled", is_recalled).await;
    }
}
