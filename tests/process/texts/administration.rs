//! Query, cancel and replace of texts that wait here, and of those that the SMSC holds.

use mmsc_loadtest::{DeliverSm, Number, Replace, SmscAnswer};
use mmsc_wire::mmap::ErrorCode;

use super::{RECEIPT, Stage};
use crate::{
    harness::Setup,
    mmap::client::*,
    support::{api_ok, assert_refused},
};

#[tokio::test]
async fn every_segment_that_the_smsc_holds_is_queried_replaced_and_cancelled() {
    let stage = Stage::start(Setup::new()).await;
    let (app, server, smsc) = (&stage.app, &stage.server, &stage.server.network.smsc);
    smsc.answer_with(|_| SmscAnswer::Hold);
    let id = app
        .accept(&text(&(to(1) + RECEIPT), &"ç".repeat(100)))
        .await;
    server.wait_for_count(&id, "transferred", 1).await;
    assert_eq!(app.state(&id).await, "Enroute");

    let shorter = app.ask(&replace(&id, "", "Short")).await;
    shorter.assert_error(ErrorCode::NetworkRefused, "as many SMS");
    let other = "b".repeat(90);
    app.ask(&replace(&id, "", &other)).await.success();
    let held = stage.text_to(1).await;
    assert_eq!(held.text, other);

    app.ask(&cancel(&id)).await.success();
    server.wait_for_count(&id, "cancelled", 1).await;
    let commands = smsc.commands();
    let commands: Vec<_> = commands
        .iter()
        .map(|it| (it.name, &it.id, it.status))
        .collect();
    let for_each = |name| held.ids.iter().map(move |id| (name, id, 0));
    let expected: Vec<_> = ["query", "replace", "cancel"]
        .into_iter()
        .flat_map(for_each)
        .collect();
    assert_eq!(commands, expected);
    assert_eq!(stage.told(&[&id]).len(), 0);
}

#[tokio::test]
async fn without_receipts_the_smsc_still_says_what_became_of_a_text() {
    let stage = Stage::start(Setup::new()).await;
    let (app, server, smsc) = (&stage.app, &stage.server, &stage.server.network.smsc);
    smsc.answer_with(|sms| match sms.destination.index() {
        Some(1) => SmscAnswer::Accept,
        _ => SmscAnswer::Hold,
    });
    let mut ids = Vec::new();
    for index in 1..=3 {
        let header = to(index) + "<NetworkHandling serviceType='VoiceMailAlert'/>";
        let id = app.accept(&text(&header, "Hello")).await;
        server.wait_for_count(&id, "indeterminate", 1).await;
        ids.push(id);
    }
    let delivered = app.ask(&query(&ids[0])).await;
    assert_eq!(delivered.attribute("MessageState", "value"), "Delivered");
    assert!(
        delivered.xml.contains("2026-01-01T00:00:00"),
        "{delivered:?}"
    );
    let too_late = app.ask(&cancel(&ids[0])).await;
    too_late.assert_error(ErrorCode::NetworkRefused, "SMPP status 0x11");

    let by_service = format!(
        "<CancelRequest><CancelByService serviceType='VoiceMailAlert'>{}</CancelByService></CancelRequest>",
        to(2)
    );
    app.ask(&by_service).await.success();
    assert_eq!(app.state(&ids[1]).await, "Deleted");

    app.ask(&replace(&ids[2], RECEIPT, "Tell me"))
        .await
        .success();
    let held = stage.text_to(3).await;
    stage
        .deliver(DeliverSm::receipt(&held.ids[0], Number::nth(3), "DELIVRD"))
        .await;
    assert_eq!(stage.reported_state(&ids[2]).await, "Delivered");
}

#[tokio::test]
async fn a_text_that_waits_for_its_link_is_changed_without_the_smsc() {
    let stage = Stage::start(Setup::new()).await;
    let (app, server, smsc) = (&stage.app, &stage.server, &stage.server.network.smsc);
    smsc.stop().await.unwrap();
    let cancelled = app.accept(&text(&to(1), "Never")).await;
    let replaced = app.accept(&text(&to(2), "Old")).await;
    let over_mm7 = server.vasp.replace(&Replace::new(&replaced)).await;
    assert_refused(&over_mm7.unwrap(), 3001, "is an SMS");
    let longer = "😀".repeat(40);
    app.ask(&replace(&replaced, "", &longer)).await.success();
    app.ask(&cancel(&cancelled)).await.success();
    server.wait_for_count(&cancelled, "cancelled", 1).await;

    smsc.restart().await.unwrap();
    assert_eq!(stage.text_to(2).await.text, longer);
    assert_eq!((smsc.texts().len(), smsc.commands().len()), (1, 0));
}

#[tokio::test]
async fn the_operators_cancel_reaches_the_smsc() {
    let stage = Stage::start(Setup::new()).await;
    let (server, smsc) = (&stage.server, &stage.server.network.smsc);
    smsc.answer_with(|_| SmscAnswer::Hold);
    let id = stage.app.accept(&text(&(to(1) + RECEIPT), "Oops")).await;
    server.wait_for_count(&id, "transferred", 1).await;
    api_ok(server, "POST", &format!("/messages/{id}/cancel"), "").await;
    server.wait_for_count(&id, "cancelled", 1).await;
    assert_eq!(smsc.commands()[0].name, "cancel");
}
