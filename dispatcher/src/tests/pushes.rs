//! What goes over an SMS link beside plain notifications.

use mmsc_proto::{
    Address, Content, Job, Message, Origin, Part, ReadStatus, Status, TaskKind, Verdict::*,
};
use mmsc_store::Commit;
use mmsc_wire::{
    mm1::{self, Header, MessageType, MmStatus, Pdu},
    push::{read_push, read_segment},
};

use super::{
    FIRST_NUMBER, Rig, notifications,
    smsc::{Bind, OK, Smsc, Submit},
};

const SENDER_SLOT: u32 = 500;

/// Accepts one push, in however many segments. Returns the last.
async fn accept(bind: &mut Bind) -> (Submit, Pdu) {
    let mut push = Vec::new();
    loop {
        let submit = bind.submit().await;
        bind.answer(&submit, OK).await;
        let segment = read_segment(submit.pdu.short_message().as_ref()).unwrap();
        push.extend_from_slice(segment.payload);
        if segment
            .concatenation
            .is_none_or(|part| part.index == part.total)
        {
            let pdu = mm1::decode(read_push(&push).unwrap().to_vec().into());
            return (submit, pdu.unwrap());
        }
    }
}

/// A job of a message whose sender is hidden, with one task of each of these kinds.
pub fn hidden(message: u64, mms_version: u32, kinds: &[TaskKind]) -> Job {
    let mut job = notifications(message, kinds.len() as u32);
    job.flow.as_mut().unwrap().sender.clear();
    job.headers.as_mut().unwrap().sender = None;
    job.origin = Some(Box::new(Origin {
        subscriber: Some(Address::number(FIRST_NUMBER + u64::from(SENDER_SLOT))),
        mms_version,
        ..Origin::default()
    }));
    for (task, kind) in job.tasks.iter_mut().zip(kinds) {
        (task.kind, task.status) = ((*kind).into(), Status::Retrieved.into());
    }
    job
}

#[tokio::test]
async fn each_push_reaches_its_party_only_notifications_have_receipts_and_no_hidden_sender_shows() {
    use TaskKind::*;
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("receipts = true\nwindow = 1")).await;
    let job = hidden(1, 0x92, &[DeliveryReport, ReadReport, Recall, Notification]);
    let batch = job.batch.unwrap();
    rig.release([job]).await;
    let mut bind = smsc.bind().await;
    let mut pdus = Vec::new();
    for expected in [
        (MessageType::DeliveryInd, SENDER_SLOT, "447700900000", 0),
        (MessageType::ReadOrigInd, SENDER_SLOT, "447700900001", 0),
        (MessageType::CancelReq, 2, "", 0),
        (MessageType::NotificationInd, 3, "", 1),
    ] {
        let (submit, pdu) = accept(&mut bind).await;
        let (source, receipt) = (
            submit.pdu.source_addr.as_str(),
            submit.pdu.registered_delivery.into(),
        );
        assert_eq!((pdu.message_type, submit.slot, source, receipt), expected);
        pdus.push(pdu);
    }
    let id = batch.message_id().to_string();
    assert_eq!(
        (pdus[0].message_id(), pdus[0].status()),
        (Some(&*id), Some(MmStatus::Retrieved))
    );
    assert_eq!(
        (pdus[1].message_id(), pdus[1].read_status()),
        (Some(&*id), Some(ReadStatus::Read))
    );
    let token = rig.store.token_key.sign(batch.recipient(2));
    assert_eq!(pdus[2].cancel_id(), Some(token.as_str()));
    assert_eq!(pdus[3].from(), None);
    assert_eq!(rig.verdicts(1, 4).await, [Sent; 4]);

    let mut of_a_vasp = hidden(3, 0x92, &[DeliveryReport]);
    of_a_vasp.origin = None;
    rig.release([hidden(2, 0x90, &[ReadReport]), of_a_vasp])
        .await;
    assert_eq!(
        rig.verdicts(2, 1).await,
        [Sent],
        "MMS 1.0 has no read report"
    );
    assert_eq!(rig.verdicts(3, 1).await, [Refused]);
    bind.expect_nothing().await;
}

#[tokio::test]
async fn a_notification_says_what_is_configured_and_stored_only_where_the_box_took_it() {
    let smsc = Smsc::new().await;
    let keys = "mmbox.store_incoming = true\nmmbox.max_messages = 1\nmm1.public_url = 'http://m.example'\n\
                handsets.manual_retrieval_above = 1000\nhandsets.manual_retrieval_text = 'Big'";
    let mut rig = Rig::start(&format!("{keys}{}", smsc.link("window = 1"))).await;
    let mut bind = smsc.bind().await;
    for (message, expected) in [(1, vec![Some(true)]), (2, vec![None, Some(true)])] {
        let mut job = notifications(message, expected.len() as u32);
        job.tasks.iter_mut().for_each(|task| task.sequence = 0);
        job.headers.as_mut().unwrap().sender = None;
        job.main_part = Some(Box::new(Part {
            media_type: "image/jpeg".into(),
            location: Some("a".into()),
            ..Part::default()
        }));
        let id = job.batch.unwrap().message_id();
        let record = Message {
            id: Some(id),
            headers: job.headers.clone(),
            content: Some(Content::default()),
            ..Message::default()
        };
        let mut commit = Commit::default();
        commit.put(&id, &record);
        rig.store.state.commit(commit).await.unwrap();
        rig.release([job]).await;
        for stored in &expected {
            let (_, pdu) = accept(&mut bind).await;
            assert_eq!(pdu.stored(), *stored);
            let descriptor = Header::ElementDescriptor {
                reference: "a".into(),
                media_type: Some("image/jpeg".into()),
            };
            for header in [
                Header::ManualRetrieval,
                Header::ManualRetrievalText("Big".into()),
                descriptor,
            ] {
                assert!(
                    pdu.headers.contains(&header),
                    "{header:?} is not in {pdu:?}"
                );
            }
        }
        assert_eq!(
            rig.verdicts(message, expected.len()).await,
            vec![Sent; expected.len()]
        );
    }
}
