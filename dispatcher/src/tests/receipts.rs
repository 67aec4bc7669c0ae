use mmsc_proto::{EventKind, Reason, RecipientEventKind, SmsReceipt, Verdict::Sent};
use mmsc_store::ReceiptKey;
use rusmpp::{CommandId, CommandStatus, CommandStatus::*};

use super::{
    FIRST_NUMBER, Rig, notifications,
    smsc::{Bind, OK, Smsc},
};

/// Returns the status of the answer.
async fn deliver(
    bind: &mut Bind,
    slot: u32,
    esm_class: u8,
    text: &str,
    tlvs: &[u8],
) -> CommandStatus {
    let addresses = format!(
        "\0\x01\x01{}\0\0\x0012345\0",
        FIRST_NUMBER + u64::from(slot)
    );
    let fixed = [esm_class, 0, 0, 0, 0, 0, 0, 0, 0, text.len() as u8];
    let body = [addresses.as_bytes(), &fixed, text.as_bytes(), tlvs].concat();
    bind.send(CommandId::DeliverSm, OK, 500 + slot, &body).await;
    let answer = bind.expect(CommandId::DeliverSmResp).await;
    assert_eq!(answer.sequence_number, 500 + slot);
    answer.status
}

async fn result(rig: &mut Rig) -> (u32, Reason) {
    rig.event(|event| {
        let EventKind::Recipient(event) = event else {
            return None;
        };
        let Some(RecipientEventKind::Receipt(reason)) = event.kind else {
            return None;
        };
        assert_eq!(event.recipient?.batch, notifications(1, 0).batch);
        Some((event.recipient?.slot, reason.try_into().ok()?))
    })
    .await
}

#[tokio::test]
async fn receipts_find_their_recipients_however_they_are_written() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("receipts = true")).await;
    rig.release([notifications(1, 4)]).await;
    let mut bind = smsc.bind().await;
    for (submit, id) in bind
        .submits(4)
        .await
        .iter()
        .zip(["00AbC\0", "10\0", "16\0", "x-1\0"])
    {
        assert_eq!(u8::from(submit.pdu.registered_delivery), 1);
        bind.send(CommandId::SubmitSmResp, OK, submit.sequence, id.as_bytes())
            .await;
    }
    assert_eq!(rig.verdicts(1, 4).await, [Sent; 4]);

    assert_eq!(
        deliver(&mut bind, 0, 4, "id:abc stat:ENROUTE", &[]).await,
        OK
    );
    let cases: [(&str, &[u8], Reason); 4] = [
        (
            "id:0000000aBc sub:001 stat:DELIVRD err:000",
            &[],
            Reason::SmsDelivered,
        ),
        ("id:0000000016 stat:UNDELIV", &[], Reason::SmsUndeliverable),
        ("id:0000000022 stat:EXPIRED", &[], Reason::SmsLost),
        (
            "",
            b"\0\x1e\0\x04X-1\0\x04\x27\0\x01\x08",
            Reason::SmsUndeliverable,
        ),
    ];
    for (slot, (text, tlvs, reason)) in (0..).zip(cases) {
        assert_eq!(deliver(&mut bind, slot, 4, text, tlvs).await, OK);
        assert_eq!(
            rig.store.events.backlog().held,
            1,
            "the answer came before the event"
        );
        assert_eq!(result(&mut rig).await, (slot, reason));
    }
    let key = ReceiptKey {
        link: "sms".into(),
        sms_id: "abc".into(),
    };
    assert_eq!(rig.store.state.get::<SmsReceipt>(&key).await, Ok(None));
    rig.assert_metric(r#"mmsc_link_receipts_total{link="sms",result="undeliverable"} 2"#);
    drop(bind);
    rig.finish().await;
}

#[tokio::test]
async fn a_receipt_may_come_first_and_on_another_bind() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("receipts = true\nbinds = 2")).await;
    rig.release([notifications(1, 1)]).await;
    let mut first = smsc.bind().await;
    let submit = first.submit().await;
    let mut second = smsc.bind().await;
    assert_eq!(
        deliver(&mut second, 0, 4, "id:255 stat:DELIVRD", &[]).await,
        OK
    );
    assert_eq!(rig.store.events.backlog().held, 0);
    first
        .send(CommandId::SubmitSmResp, OK, submit.sequence, b"FF\0")
        .await;
    assert_eq!(result(&mut rig).await, (0, Reason::SmsDelivered));
}

#[tokio::test]
async fn what_cannot_be_kept_is_not_acknowledged() {
    let smsc = Smsc::new().await;
    let rig = Rig::start(&smsc.link("receipts = true")).await;
    let mut bind = smsc.bind().await;
    assert_eq!(
        deliver(&mut bind, 0, 0, "STOP", &[]).await,
        rusmpp::CommandStatus::EsmeRinvdstadr
    );
    bind.send(CommandId::DeliverSm, OK, 1, b"\0").await;
    assert_eq!(
        bind.expect(CommandId::DeliverSmResp).await.status,
        EsmeRinvcmdlen
    );
    rig.store.close().await;
    assert_eq!(
        deliver(&mut bind, 0, 4, "id:1 stat:DELIVRD", &[]).await,
        EsmeRxTAppn
    );
}
