//! Query, Cancel and Replace.

use mmsc_loadtest::{Number, Replace, SmscAnswer};
use mmsc_proto::unix_seconds;
use mmsc_wire::mmap::ErrorCode::*;

use super::{client::*, sent::*};
use crate::{
    harness::Setup,
    support::{assert_refused, message_to, other_vasp_table},
};

fn scheduled(at: u64) -> String {
    let time = jiff::Timestamp::from_second(at as i64).unwrap();
    format!("<DeliveryOptions scheduleDeliveryTime='{time}'/>")
}

pub fn tomorrow() -> String {
    scheduled(unix_seconds() + 86_400)
}

fn cancel_by_service(service_type: &str, index: usize) -> String {
    format!(
        "<CancelRequest><CancelByService serviceType='{service_type}'>\
         <Source><Application>12345</Application></Source>{}</CancelByService></CancelRequest>",
        to(index)
    )
}

#[tokio::test]
async fn a_waiting_message_is_changed_alone_and_only_by_its_sender() {
    let tables = other_vasp_table("")
        + "[[vasp]]\nid = 'plain'\npassword = 'p'\nmmap = { query = false, cancel = false, replace = false }";
    let server = Setup::new().tables(&tables).start().await;
    let app = App::new(&server);
    let request = text(&(to(0) + &to(1) + &to(2) + &tomorrow()), "Original");
    let [kept, cancelled, replaced] = &app.ask(&request).await.references()[..] else {
        panic!("not three references");
    };
    let (other, plain) = (
        app.clone().named("other", "other-password"),
        app.clone().named("plain", "p"),
    );
    for request in [query(kept), cancel(kept), replace(kept, "", "Taken over")] {
        other.ask(&request).await.assert_error(UnknownMessage, kept);
        plain
            .ask(&request)
            .await
            .assert_error(NotPermitted, "switched off");
    }

    app.ask(&cancel(cancelled)).await.success();
    assert_eq!(app.state(cancelled).await, "Deleted");
    app.ask(&cancel(cancelled))
        .await
        .assert_error(TooLate, "cancelled");
    app.ask(&replace(replaced, &scheduled(unix_seconds()), "Replaced"))
        .await
        .success();
    assert_eq!(received(&server, 2, 1).await, ["Replaced"]);
    assert_eq!(app.state(kept).await, "Enroute");
    let over_mm7 = server
        .vasp
        .replace(&Replace::new(kept).service_code("free"))
        .await;
    assert_refused(&over_mm7.unwrap(), 3001, "over MMAP");

    let of_service = |name: &str| {
        text(
            &format!(
                "{}{}<NetworkHandling serviceType='{name}'/>",
                to(5),
                tomorrow()
            ),
            "Call",
        )
    };
    let alert = app.accept(&of_service("VoiceMailAlert")).await;
    let page = app.accept(&of_service("CellularPaging")).await;
    app.ask(&cancel_by_service("VoiceMailAlert", 5))
        .await
        .success();
    assert_eq!(
        [app.state(&alert).await, app.state(&page).await],
        ["Deleted", "Enroute"]
    );

    let multimedia = server
        .accept(&message_to(6).earliest_delivery(std::time::Duration::from_secs(600)))
        .await;
    app.ask(&replace(&multimedia, "", "Text"))
        .await
        .assert_error(NotCarried, "MMS");
    app.ask(&cancel(&multimedia)).await.success();
    server.wait_for_count(&multimedia, "cancelled", 1).await;
    assert!(texts_to(&server, 0).is_empty() && texts_to(&server, 1).is_empty());
}

#[tokio::test]
async fn what_the_smsc_holds_is_asked_about_and_changed_there() {
    let server = Setup::new().start().await;
    server.network.smsc.answer_with(|_| SmscAnswer::Hold);
    let app = App::new(&server);
    let reported = app
        .accept(&text(
            &(to(0) + "<DeliveryOptions deliveryReceipt='on'/>"),
            "Original",
        ))
        .await;
    server.wait_for_count(&reported, "transferred", 1).await;
    assert_eq!(app.state(&reported).await, "Enroute");
    app.ask(&replace(&reported, "", "Replaced")).await.success();
    assert_eq!(texts_to(&server, 0), ["Replaced"]);
    app.ask(&cancel(&reported)).await.success();
    server.wait_for_count(&reported, "cancelled", 1).await;

    let alert = app
        .accept(&text(
            &(to(1) + "<NetworkHandling serviceType='VoiceMailAlert'/>"),
            "Call",
        ))
        .await;
    server.wait_for_count(&alert, "indeterminate", 1).await;
    app.ask(&cancel_by_service("VoiceMailAlert", 1))
        .await
        .success();
    let commands = server.network.smsc.commands();
    let names: Vec<_> = commands
        .iter()
        .map(|command| (command.name, command.status))
        .collect();
    assert_eq!(
        names,
        ["query", "replace", "cancel", "cancel"].map(|name| (name, 0))
    );
}

#[tokio::test]
async fn one_destination_of_a_campaign_is_cancelled_alone() {
    let server = Setup::new().set("mmap.separate_messages", 1).start().await;
    server.network.smsc.answer_with(|_| SmscAnswer::Hold);
    let app = App::new(&server);
    let to_each = |indices: std::ops::Range<usize>| indices.map(to).collect::<String>();

    // More than one batch, of which none is made yet.
    let answer = app
        .ask(&text(&(to_each(0..300) + &tomorrow()), "Sale"))
        .await;
    let (campaign, each) = (answer.element("MessageRef"), answer.references());
    app.ask(&cancel(&each[299])).await.success();
    app.ask(&cancel(&each[299]))
        .await
        .assert_error(TooLate, "cancelled");
    app.ask(&cancel_by_service("NULL", 7)).await.success();
    assert_eq!(
        [app.state(&each[7]).await, app.state(&each[8]).await],
        ["Deleted", "Enroute"]
    );
    let stranger = format!("{campaign}-{}", Number::nth(300));
    app.ask(&cancel(&stranger))
        .await
        .assert_error(UnknownMessage, "");
    app.ask(&replace(campaign, &scheduled(unix_seconds()), "Now"))
        .await
        .success();
    server.wait_for_count(campaign, "indeterminate", 298).await;
    server.wait_for_count(campaign, "cancelled", 2).await;
    assert!(texts_to(&server, 7).is_empty() && texts_to(&server, 299).is_empty());
    app.ask(&cancel(&each[8])).await.assert_error(TooLate, "");

    let header = to_each(400..402) + "<DeliveryOptions deliveryReceipt='on'/>";
    let answer = app.ask(&text(&header, "Held")).await;
    let (campaign, each) = (answer.element("MessageRef"), answer.references());
    server.wait_for_count(campaign, "transferred", 2).await;
    app.ask(&cancel(&each[1])).await.success();
    server.wait_for_count(campaign, "cancelled", 1).await;
    assert_eq!(app.state(&each[0]).await, "Enroute");
}
