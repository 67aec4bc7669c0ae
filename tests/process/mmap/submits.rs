//! Destinations, lists, content, retries and transferMode Immediate.

use mmsc_loadtest::{HttpMock, LinkKind, MockAnswer, Number, Settings, SmscAnswer};
use mmsc_wire::mmap::ErrorCode::{self, *};
use serde_json::json;
use tempfile::TempDir;

use super::{client::*, sent::*};
use crate::{
    charging::{assert_fields, charging_to, records},
    harness::Setup,
    reload::reload,
    support::{self, put_list},
};

const IMMEDIATE: &str = "<NetworkHandling transferMode='Immediate'/>";

fn codes(answer: &Document) -> Vec<ErrorCode> {
    let code = |error: &Document| {
        ErrorCode::from_value(error.attribute("ErrorCode", "value").parse().unwrap())
    };
    answer
        .all("SubmissionError")
        .iter()
        .filter_map(code)
        .collect()
}

fn list(link: &str) -> String {
    format!("<DestinationList link='{link}'/>")
}

#[tokio::test]
async fn each_destination_gets_a_reference_or_an_error_and_a_retry_gets_the_same() {
    let mut server = Setup::new().set("mmap.separate_messages", 8).start().await;
    let app = App::new(&server);
    let national = Number::nth(2).digits().to_string().replacen("44", "", 1);
    let others = [
        &format!("<Number TON='National'>{national}</Number>"),
        "<Number>+15555550100</Number>",
        "<Number>+1</Number>",
        "<IP>192.0.2.1</IP>",
        "<Email>someone@example.org</Email>",
        "<Application>54321</Application>",
    ];
    let others = others.map(|address| format!("<Destination>{address}</Destination>"));
    let request = text(
        &format!(
            "<Destinations>{}{}{}</Destinations>",
            to(1),
            to(1),
            others.concat()
        ),
        "Hello",
    );
    let answer = app.ask(&request).await;
    assert_eq!(
        codes(&answer),
        [NoRoute, InvalidDestination, NoRoute, NoRoute, NoRoute]
    );
    let references = answer.references();
    assert!(
        references[0] == references[1] && references[1] != references[2],
        "{answer:?}"
    );
    for reference in &references {
        server.wait_for_count(reference, "indeterminate", 1).await;
    }
    app.ask(&text(&others[2], "Hello"))
        .await
        .assert_error(InvalidDestination, "7 to 15 digits");

    assert_eq!(app.ask(&request).await.references(), references);
    let single = text(&to(3), "Twice");
    let first = app.accept(&single).await;
    assert_eq!(app.accept(&single).await, first);
    assert_ne!(app.numbered(2).accept(&single).await, first);
    assert_eq!(received(&server, 3, 2).await, ["Twice", "Twice"]);
    assert_eq!(
        [texts_to(&server, 1), texts_to(&server, 2)],
        [["Hello"], ["Hello"]]
    );

    // The kill may repeat a text, so it is the messages that are counted.
    server.kill_and_restart().await;
    assert_eq!(app.ask(&request).await.references(), references);
    let stored = support::api_ok(&server, "GET", "/messages", "").await;
    assert_eq!(stored["messages"].as_array().unwrap().len(), 2 + 2);
}

#[tokio::test]
async fn a_list_is_in_the_document_or_stored_or_at_an_allowed_url() {
    let members = format!("<Destinations>{}{}</Destinations>", to(30), to(31));
    let host = HttpMock::start(move |request| match request.uri.path() {
        "/members" => MockAnswer::new(200, "text/xml", members.clone()),
        "/picture" => MockAnswer::new(200, "image/gif", "GIF89a"),
        "/moved" => MockAnswer::status(302).header("Location", "/members"),
        "/large" => MockAnswer::new(200, "text/xml", " ".repeat(3000)),
        "/slow" => MockAnswer::silence(),
        _ => MockAnswer::status(404),
    });
    let (host, unlisted) = (host.await.unwrap(), return_path().await);
    let server = Setup::new()
        .set(
            "mmap",
            "{ separate_messages = 2, expanded_answer = 4, fetch_size = 2000, fetch_time = '3s' }",
        )
        .vasp(&format!("mmap.allowed_hosts = ['{}']", host.address()))
        .start()
        .await;
    let app = App::new(&server);
    let slow = text(&list(&host.url("/slow")), "Slow");
    let slow = tokio::spawn({
        let app = app.clone();
        async move { app.ask(&slow).await }
    });

    let own = format!(
        "<DistributionList id='few'>{}{}</DistributionList></SubmitRequest>",
        to(0),
        to(1)
    );
    let request = text(&list("#few"), "Inside").replace("</SubmitRequest>", &own);
    assert_eq!(app.ask(&request).await.references().len(), 2);
    assert_eq!(received(&server, 1, 1).await, ["Inside"]);

    put_list(&server, "some", (10..14).map(Number::nth)).await;
    let answer = app.ask(&text(&list("Some"), "Stored")).await;
    let campaign = answer.element("MessageRef");
    let expected: Vec<_> = (10..14)
        .map(|index| format!("{campaign}-{}", Number::nth(index)))
        .collect();
    assert_eq!(answer.references(), expected);
    server.wait_for_count(campaign, "indeterminate", 4).await;
    assert_eq!(app.state(&expected[3]).await, "Delivered");
    app.ask(&replace(&expected[3], "", "Other"))
        .await
        .assert_error(NotPermitted, campaign);

    let address = put_list(&server, "many", (20..25).map(Number::nth)).await;
    let campaign = app.accept(&text(&list(&address), "Many")).await;
    server.wait_for_count(&campaign, "indeterminate", 5).await;
    assert_eq!(texts_to(&server, 24), ["Many"]);

    assert_eq!(
        app.ask(&text(&list(&host.url("/members")), "Fetched"))
            .await
            .references()
            .len(),
        2
    );
    assert_eq!(received(&server, 31, 1).await, ["Fetched"]);
    support::expect(&server, 40..41);
    let external = |link: String| submit(&to(40), &format!("<ExternalContent link='{link}'/>"));
    let picture = app.accept(&external(host.url("/picture"))).await;
    server.wait_for_count(&picture, "retrieved", 1).await;
    assert_eq!(app.state(&picture).await, "Delivered");

    for (link, code, cause) in [
        (unlisted.url("/members"), LinkNotAllowed, "allowed_hosts"),
        (host.url("/moved"), LinkFailed, "redirects"),
        (host.url("/gone"), LinkFailed, "404"),
        (host.url("/large"), LimitExceeded, "fetch_size"),
    ] {
        app.ask(&text(&list(&link), "Refused"))
            .await
            .assert_error(code, cause);
        app.ask(&external(link)).await.assert_error(code, cause);
    }
    app.ask(&text(&list("nobody"), "Refused"))
        .await
        .assert_error(UnknownList, "nobody");
    slow.await.unwrap().assert_error(LinkFailed, "fetch_time");
    assert!(unlisted.requests().is_empty());
}

#[tokio::test]
async fn every_kind_of_body_goes_out_and_billing_reaches_the_charging_record() {
    let folder = TempDir::new().unwrap();
    let server = charging_to(folder.path()).start().await;
    let app = App::new(&server);
    let session = app
        .bind(&client_bind(
            "",
            "<BilledService name='quiz' type='weekly'/>",
        ))
        .await;
    let billing = "<Billing identity='b-1'><ContentCost><CostAmount amount='1.50' units='GBP'/></ContentCost>\
        <Account identity='a-9'/></Billing><MobileMessage>";
    let id = session
        .accept(&text(&to(0), "Billed").replace("<MobileMessage>", billing))
        .await;
    let expected = json!({
        "message_id": id, "kind": "sms", "billing_identity": "b-1", "cost_amount": "1.50",
        "cost_units": "GBP", "billed_service": "quiz", "billed_account": "a-9",
    });
    assert_fields(&records(folder.path(), 1).await[0], expected);

    app.accept(&submit(
        &to(1),
        "<XMLContent><note><b>Marked up</b></note></XMLContent>",
    ))
    .await;
    assert_eq!(received(&server, 1, 1).await, ["Marked up"]);
    app.accept(&submit(&to(2), "<BinaryData>00FF10</BinaryData>"))
        .await;
    received(&server, 2, 1).await;
    assert_eq!(server.network.smsc.texts()[2].data, [0, 0xff, 0x10]);
    let acknowledgement = format!(
        "<SubmitRequest><DeliveryInformation type='UserAck'>{}<MessageInfo><MessageRef>1</MessageRef>\
         </MessageInfo><Text>Noted</Text></DeliveryInformation></SubmitRequest>",
        to(3)
    );
    app.accept(&acknowledgement).await;
    assert_eq!(received(&server, 3, 1).await, ["Noted"]);

    let far_off = to(4) + "<DeliveryOptions scheduleDeliveryTime='2999-01-01T00:00:00Z'/>";
    app.ask(&text(&far_off, "Late"))
        .await
        .assert_error(InvalidTime, "max_deferral");
    app.ask(&text(&to(4), &"x".repeat(50_000)))
        .await
        .assert_error(MessageTooLong, "sms_segments");
}

#[tokio::test]
async fn an_immediate_submit_is_answered_by_its_delivery() {
    let server = Setup::new()
        .set("mmap.immediate_time", "'1m'")
        .start()
        .await;
    server
        .network
        .smsc
        .answer_with(|sms| match sms.destination.index() {
            Some(1) => SmscAnswer::Receipt {
                stat: "UNDELIV",
                before_response: false,
            },
            Some(2) => SmscAnswer::INVALID_DESTINATION,
            Some(3) => SmscAnswer::Hold,
            _ => SmscAnswer::Accept,
        });
    let app = App::new(&server);
    let delivered = app.accept(&text(&(to(0) + IMMEDIATE), "Now")).await;
    assert_eq!(app.state(&delivered).await, "Delivered");
    for (index, code, reason) in [
        (1, DeliveryFailed, "PermNetworkError"),
        (2, DeliveryFailed, "DestAddressInvalid"),
        (3, DeliveryTimedOut, "DestUnavailable"),
    ] {
        if code == DeliveryTimedOut {
            support::edit_config(&server, "immediate_time = '1m'", "immediate_time = '2s'");
            reload(&server).await;
        }
        let answer = app.ask(&text(&(to(index) + IMMEDIATE), "Now")).await;
        answer.all("DeliveryErrorResponse")[0].assert_error(code, "");
        assert_eq!(
            answer.attribute("DeliveryFailureReason", "value"),
            reason,
            "{answer:?}"
        );
    }
    let several = text(&(to(0) + &to(1) + IMMEDIATE), "Now");
    app.ask(&several)
        .await
        .assert_error(InvalidValue, "one destination");
}

#[tokio::test]
async fn what_a_link_cannot_carry_is_refused_for_its_destinations() {
    let settings = Settings {
        link: LinkKind::Sendsms,
        ..Settings::default()
    };
    let server = Setup::new()
        .network(settings)
        .set("mmap.expanded_answer", 2)
        .start()
        .await;
    let app = App::new(&server);
    for extension in [
        IMMEDIATE,
        "<DeviceControl><DisplayTime value='2'/></DeviceControl>",
    ] {
        app.ask(&text(&(to(0) + extension), "Hello"))
            .await
            .assert_error(NotCarried, "cannot carry");
    }
    let extended = to(1).replace("<Destination>", "<Destination subUnit='SmartCard'>");
    let answer = app.ask(&text(&(to(0) + &extended), "Hello")).await;
    assert_eq!(
        (codes(&answer), answer.references().len()),
        (vec![NotCarried], 1)
    );
    put_list(&server, "long", (0..3).map(Number::nth)).await;
    let paged = text(
        &(list("long") + "<NetworkHandling serviceType='CellularPaging'/>"),
        "Hello",
    );
    app.ask(&paged)
        .await
        .assert_error(NotCarried, "service type");
}

#[tokio::test]
async fn a_retry_has_the_same_attachment_and_reaches_nobody_new() {
    let server = Setup::new().set("mmap.separate_messages", 1).start().await;
    let app = App::new(&server);
    let document = app.operation(&submit(&to(0), "<ExternalContent link='cid:note'/>"));
    for note in ["First", "Second"] {
        let multipart = format!(
            "--edge\r\nContent-Type: text/xml\r\n\r\n{document}\r\n\
             --edge\r\nContent-Type: text/plain\r\nContent-ID: <note>\r\n\r\n{note}\r\n--edge--\r\n"
        );
        let related = [("Content-Type", "multipart/related; boundary=edge")];
        app.post(&related, multipart).await.success();
    }
    assert!(received(&server, 0, 2).await.contains(&"Second".to_owned()));

    let request = text("<DestinationList link='staff'/>", "Hello");
    put_list(&server, "staff", (1..3).map(Number::nth)).await;
    let references = app.ask(&request).await.references();
    put_list(&server, "staff", (1..4).map(Number::nth)).await;
    let again = app.ask(&request).await;
    again.assert_error(TooLate, "not in the list");
    assert_eq!(again.references(), references);
}
