//! What the application hears of its texts.

use std::sync::{Arc, Mutex};

use mmsc_loadtest::{DeliverSm, Number, Sms, SmscAnswer};
use mmsc_wire::mmap::ErrorCode;

use super::{RECEIPT, Stage};
use crate::{
    harness::{Setup, until},
    mmap::client::*,
};

const RECEIPTED_MESSAGE_ID: u16 = 0x001e;
const USER_MESSAGE_REFERENCE: u16 = 0x0204;

#[tokio::test]
async fn a_long_text_has_one_report_that_is_as_bad_as_its_worst_segment() {
    let stage = Stage::start(Setup::new().link("binds = 2")).await;
    let (smsc, long) = (&stage.server.network.smsc, "a".repeat(400));
    until("both bind", async || smsc.counts().binds == 2).await;
    smsc.answer_with(|sms| match sms.destination.index().unwrap() {
        1..=3 => SmscAnswer::Hold,
        5 => SmscAnswer::INVALID_DESTINATION,
        index => SmscAnswer::Receipt {
            stat: if index == 7 { "EXPIRED" } else { "DELIVRD" },
            before_response: true,
        },
    });
    let mut ids = vec![String::new()];
    for index in 1..=7 {
        let options = RECEIPT.replace("'on'", if index < 6 { "'on'" } else { "'FailureOnly'" });
        ids.push(
            stage
                .app
                .accept(&text(&(to(index) + &options), &long))
                .await,
        );
    }

    // In decimal, on either bind, and one of them twice.
    let first = stage.text_to(1).await;
    let receipt = |segment: usize| {
        let decimal = u64::from_str_radix(&first.ids[segment], 16)
            .unwrap()
            .to_string();
        DeliverSm::receipt(&decimal, Number::nth(1), "DELIVRD").on_bind(segment)
    };
    for segment in [2, 0, 2] {
        stage.deliver(receipt(segment)).await;
    }
    let second = stage.text_to(2).await;
    for (segment, stat) in [(2, "DELIVRD"), (0, "UNDELIV err:011"), (1, "DELIVRD")] {
        stage
            .deliver(DeliverSm::receipt(
                &second.ids[segment],
                Number::nth(2),
                stat,
            ))
            .await;
    }
    let third = stage.text_to(3).await;
    let as_options = DeliverSm::data(Number::nth(3), "12345", 0, b"")
        .class(0x04)
        .option(
            RECEIPTED_MESSAGE_ID,
            format!("{}\0", third.ids[1]).as_bytes(),
        )
        .option(0x0427, &[4])
        .option(0x0423, &[3, 1, 2]);
    stage.deliver(as_options).await;

    let states = [
        (2, "Rejected"),
        (3, "Deleted"),
        (4, "Delivered"),
        (5, "Rejected"),
        (7, "Expired"),
    ];
    for (index, state) in states {
        assert_eq!(stage.reported_state(&ids[index]).await, state, "{index}");
    }
    for (index, code) in [(2, "11"), (3, "258")] {
        let report = stage.heard(&[&ids[index]]).await;
        assert_eq!(report.attribute("NetworkErrorCode", "value"), code);
    }
    stage.server.wait_for_count(&ids[6], "retrieved", 1).await;
    stage.server.wait_for_count(&ids[1], "transferred", 1).await;
    stage.deliver(receipt(1)).await;
    assert_eq!(stage.reported_state(&ids[1]).await, "Delivered");
    let counts: Vec<_> = ids[1..].iter().map(|id| stage.told(&[id]).len()).collect();
    assert_eq!(counts, [1, 1, 1, 1, 1, 0, 1]);
}

#[tokio::test]
async fn intermediate_states_and_acknowledgements_are_told_once_each() {
    let stage = Stage::start(Setup::new().link("intermediate_states = true")).await;
    stage.server.network.smsc.answer_with(|_| SmscAnswer::Hold);
    let header = "<DeliveryOptions deliveryReceipt='on' readReceipt='on'/>\
        <DeviceControl deviceAckReq='on' userAckReq='on'/>";
    let id = stage
        .app
        .accept(&text(&(to(1) + header), &"a".repeat(200)))
        .await;
    let (sent, number) = (stage.text_to(1).await, Number::nth(1));
    let first = Sms::read(&sent.submits[0]).unwrap();
    assert_eq!(first.registered_delivery, 0x1d);
    stage.server.wait_for_count(&id, "transferred", 1).await;

    // The callback is down at first, and a signal waits as a report does.
    stage.inbox.stop().await.unwrap();
    for (stat, class) in [("ENROUTE", 0x20), ("DELIVRD", 0x04), ("DELIVRD", 0x08)] {
        for id in &sent.ids {
            stage
                .deliver(DeliverSm::receipt(id, number, stat).class(class))
                .await;
        }
    }
    let answer = DeliverSm::data(number, "12345", 0, b"")
        .class(0x10)
        .option(
            USER_MESSAGE_REFERENCE,
            first.option(USER_MESSAGE_REFERENCE).unwrap(),
        )
        .option(0x0205, &[42]);
    stage.deliver(answer).await;
    stage.inbox.restart().await.unwrap();

    let kinds = [
        "IntermediateStatusNotification",
        "NetworkReceipt",
        "ReadReceipt",
        "DeviceAck",
        "UserAck",
    ];
    let mut told = Vec::new();
    for kind in kinds {
        told.push(stage.heard(&[&id, kind]).await);
    }
    assert_eq!(told[0].attribute("MessageState", "value"), "Enroute");
    assert_eq!(told[4].attribute("UserResponseCode", "value"), "42");
    assert_eq!(stage.told(&[&id]).len(), kinds.len());
}

#[tokio::test]
async fn a_long_text_goes_again_whole_after_an_error_in_its_middle() {
    let stage = Stage::start(Setup::new().set("delivery.first_backoff", "'1s'")).await;
    let (server, smsc) = (&stage.server, &stage.server.network.smsc);
    let flags = Arc::new(Mutex::new(Vec::new()));
    let seen = flags.clone();
    smsc.answer_with(move |sms| {
        let mut seen = seen.lock().unwrap();
        seen.push(sms.replace_if_present);
        match seen.len() {
            2 => SmscAnswer::QUEUE_FULL,
            _ => SmscAnswer::Accept,
        }
    });
    let header = to(1) + RECEIPT + "<NetworkHandling storageMode='LatestOnly'/>";
    let id = stage.app.accept(&text(&header, &"a".repeat(400))).await;
    assert_eq!(stage.reported_state(&id).await, "Delivered");
    server.wait_for_count(&id, "retrieved", 1).await;
    assert_eq!(*flags.lock().unwrap(), [1, 0, 1, 0, 0]);
}

#[tokio::test]
async fn an_immediate_text_has_one_try_and_a_prompt_end() {
    let stage = Stage::start(Setup::new()).await;
    let smsc = &stage.server.network.smsc;
    smsc.answer_with(|sms| match sms.destination.index().unwrap() {
        1 => SmscAnswer::Accept,
        2 => SmscAnswer::QUEUE_FULL,
        _ => SmscAnswer::Hold,
    });
    let ask = async |index, options| {
        let header = to(index) + options + "<NetworkHandling transferMode='Immediate'/>";
        stage.app.ask(&text(&header, "Now")).await
    };
    ask(1, "").await.success();
    let sent = stage.text_to(1).await;
    let sms = Sms::read(&sent.submits[0]).unwrap();
    assert_eq!((sms.esm_class, sms.registered_delivery), (0, 1));
    ask(2, "")
        .await
        .assert_error(ErrorCode::DeliveryFailed, "SMPP status 0x14");
    let unanswered = ask(3, "<DeliveryOptions validityPeriod='PT2S'/>").await;
    unanswered.assert_error(ErrorCode::DeliveryTimedOut, "is expired");
    assert_eq!(crate::support::sms_count(&stage.server.network, 2), 1);
}
