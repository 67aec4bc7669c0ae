//! What a submit can name beside numbers and content: lists, codes, conditions, links and offers.

use mmsc_loadtest::{Field, Number, Outgoing, ReportStatus, Stage, Submit};
use mmsc_proto::{ContentClass, MessageClass, Mm7Schema};
use mmsc_wire::mm1::Offer;

use crate::{
    harness::{Setup, found, http},
    support::*,
};

#[tokio::test]
async fn lists_are_merged_used_as_they_were_and_shown_to_nobody() {
    let server = Setup::new()
        .vasp("show_all_recipients = true")
        .start()
        .await;
    let first = put_list(&server, "first", numbers(0..300)).await;
    let second = put_list(&server, "second", numbers(200..400)).await;
    let request = campaign(399..401)
        .to_list(&first.to_uppercase(), numbers(0..300))
        .recipient(Field::Cc, &first)
        .to_list(&second, numbers(200..400))
        .earliest_delivery(seconds(2));
    let id = server.accept(&request).await;
    put_list(&server, "first", numbers(1000..1300)).await;
    api_ok(&server, "DELETE", "/vasps/acme/lists/second", "").await;
    assert_eq!(submit(&server, &request).await.message_id, Some(id.clone()));

    server.settle().await;
    let mut notified = sms_order(&server.network);
    notified.sort_unstable();
    assert_eq!(notified, (0..401).collect::<Vec<_>>());
    assert_eq!(server.message(&id).await["recipients"]["total"], 401);
    let message = retrieved(&server, 250).await;
    let mut shown: Vec<_> = message
        .to()
        .chain(message.cc())
        .map(Number::parse)
        .collect();
    shown.sort_unstable();
    assert_eq!(shown, [250, 399, 400].map(|index| Some(Number::nth(index))));
}

#[tokio::test]
async fn a_list_that_cannot_be_used_is_refused_by_name() {
    let setup = Setup::new().set("limits.lists", 2);
    let server = setup.tables(&other_vasp_table("")).start().await;
    let list = put_list(&server, "vip", numbers(0..3)).await;
    let missing = "gone@lists.mms.example.net";
    let to = |address: &str| Submit::new().to(address);
    for (request, cause) in [
        (to(missing), missing),
        (to("vip@lists.example.org"), "no route"),
        (Submit::new().display_only(Field::To, &list), "displayOnly"),
        (
            to(&list).to(missing).to("x@lists.mms.example.net"),
            "limits.lists",
        ),
    ] {
        assert_refused(&submit(&server, &request).await, 2002, cause);
    }
    let foreign = as_other(&server.vasp).submit(&to(&list)).await.unwrap();
    assert_refused(&foreign, 2002, "no such list");

    let partial = submit(&server, &message_to(10).to(missing)).await;
    assert_eq!(partial.status_code, Some(1100));
    assert_contains(&partial.details.unwrap(), missing);
    server.settle().await;
    assert_eq!(sms_order(&server.network), [10]);
}

#[tokio::test]
async fn conditions_have_the_configured_numbers_and_an_unknown_one_is_refused() {
    let server = Setup::new()
        .set("mm7.home_network_condition", 7)
        .start()
        .await;
    let rows: String = numbers(0..3)
        .map(|number| format!("{number},true,true\n"))
        .collect();
    api_ok(
        &server,
        "PUT",
        "/subscribers",
        format!("msisdn,mms_capable,roaming\n{rows}"),
    )
    .await;
    let with = |index, inside: &str| {
        message_to(index).extra_xml(&format!("<DeliveryCondition>{inside}</DeliveryCondition>"))
    };
    for (inside, cause) in [
        ("<DC>1</DC><DC>2</DC>", "(DC 7)"),
        ("Weekdays only", "Weekdays"),
    ] {
        assert_refused(&submit(&server, &with(9, inside)).await, 2007, cause);
    }
    let not_met = ReportStatus::DeliveryConditionNotMet;
    for (index, inside, schema, status) in [
        (0, "<DC>1</DC>", Mm7Schema::Rel6V4, ReportStatus::Retrieved),
        (1, "<DC>1</DC><DC>7</DC>", Mm7Schema::Rel6V4, not_met),
        (2, "HPLMN only", Mm7Schema::Rel6V3, not_met),
    ] {
        server.accept(&with(index, inside).schema(schema)).await;
        assert_eq!(report(&server, index).await.status, status);
    }
    assert_eq!(sms_order(&server.network), [0]);
}

#[tokio::test]
async fn a_vasp_answers_a_coded_sender_by_its_code_and_its_linked_id() {
    let setup = Setup::new().vasp("coded_addresses = true\nshow_all_recipients = true");
    let mut server = setup
        .tables(&other_vasp_table(
            "coded_addresses = true\nrefuse_plain_numbers = true",
        ))
        .start()
        .await;
    let (handset, vote) = (Number::nth(1), Outgoing::new().to("12345").text("Yes"));
    server.network.handsets.send(handset, &vote).await.unwrap();
    let delivery = deliveries(&server, 1).await.remove(0);
    let (code, linked_id) = (delivery.sender, delivery.linked_id.unwrap());
    let coded = || Submit::new().to_coded(&code, handset);

    let other = as_other(&server.vasp);
    assert_refused(
        &other.submit(&coded()).await.unwrap(),
        2002,
        "no coded address",
    );
    let plain = other.submit(&message_to(3)).await;
    assert_refused(&plain.unwrap(), 2002, "not to numbers");
    let member = Number::nth(3).to_string();
    let list = api_ok(&server, "PUT", "/vasps/other/lists/all", member).await;
    let to_list = Submit::new().to(list["address"].as_str().unwrap());
    let foreign = other.submit(&to_list.linked_id(&linked_id)).await;
    assert_refused(&foreign.unwrap(), 2006, &linked_id);
    assert_refused(
        &submit(&server, &coded().linked_id("earlier")).await,
        2006,
        "earlier",
    );
    let shown = Submit::new().display_only(Field::To, &code);
    assert_refused(&submit(&server, &shown).await, 2002, "displayOnly");

    let answer = coded()
        .to(Number::nth(2))
        .linked_id(&linked_id)
        .delivery_report();
    let id = server.accept(&answer).await;
    retrieved(&server, 1).await;
    let seen = retrieved(&server, 2).await;
    assert!(
        seen.to()
            .chain(seen.cc())
            .all(|address| Number::parse(address) != Some(handset))
    );
    let callback = &server.network.callback;
    let is_reported = async || {
        callback
            .coded_reports()
            .into_iter()
            .find(|report| report.recipient == code)
    };
    assert_eq!(
        found("the code is reported", is_reported).await.message_id,
        id
    );
    // A MessageID is no LinkedID, and Release 5 cannot mark a code.
    assert_refused(&submit(&server, &coded().linked_id(&id)).await, 2006, &id);
    let old = Submit::new().schema(Mm7Schema::Rel5V3).to(&code);
    server.network.ledger.ignore([handset]);
    server
        .wait_for_count(&server.accept(&old).await, "retrieved", 1)
        .await;

    edit_config(&server, "+447700", "+447701");
    server.kill_and_restart().await;
    let unroutable = submit(&server, &coded()).await;
    assert_refused(&unroutable, 2002, "no route");
    assert!(!http::text(&unroutable.http).contains("7700900"));
}

#[tokio::test]
async fn every_element_for_the_handset_reaches_it_and_the_application_ids_come_back() {
    let server = Setup::new().tables(&other_vasp_table("")).start().await;
    let elements = "<DistributionIndicator>false</DistributionIndicator><ApplicID>viewer</ApplicID>\
        <ReplyApplicID>shop</ReplyApplicID><AuxApplicInfo>page 2</AuxApplicInfo>\
        <ContentClass>megapixel</ContentClass><DRMContent>true</DRMContent>";
    let request = message_to(1)
        .class(MessageClass::Uicc)
        .read_report()
        .extra_xml(elements);
    server
        .accept(&request.reply_charging(Some(seconds(600)), Some(300)))
        .await;
    server.reach(Stage::ReadReported).await;
    server.settle().await;

    let message = retrieved(&server, 1).await;
    for pdu in [&notification(&server, 1).await.pdu, &message] {
        assert_eq!(pdu.class(), Some(MessageClass::Uicc));
        assert_eq!(pdu.reply_charging(), Some(Offer::Accepted));
        assert_eq!(pdu.reply_charging_size_bytes(), Some(300));
        assert!(pdu.reply_charging_deadline().is_some());
    }
    assert_eq!(message.distribution_allowed(), Some(false));
    assert_eq!(message.content_class(), Some(ContentClass::Megapixel));
    assert_eq!(message.drm_content(), Some(true));
    assert_eq!(message.application_id(), Some("viewer"));
    assert_eq!(message.reply_application_id(), Some("shop"));
    assert_eq!(message.auxiliary_application_info(), Some("page 2"));
    let reports = server.network.callback.reports();
    assert_eq!(reports.len(), 2);
    for report in reports {
        let swapped =
            "<ApplicID>shop</ApplicID><ReplyApplicID>viewer</ReplyApplicID><AuxApplicInfo>page 2<";
        assert_contains(&xml(&report), swapped);
    }

    let late = message_to(2)
        .reply_charging(Some(seconds(5)), None)
        .earliest_delivery(seconds(60));
    assert_refused(&submit(&server, &late).await, 2007, "replyDeadline");
    let deaf = as_other(&server.vasp)
        .submit(&message_to(2).reply_charging(None, None))
        .await;
    assert_refused(&deaf.unwrap(), 2001, "callback_url");
}
