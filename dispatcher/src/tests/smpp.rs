use mmsc_proto::{Address, Priority, TaskKind, TaskOutcome, Verdict::*};
use mmsc_wire::push::{read_push, read_segment};
use rusmpp::{CommandId, CommandStatus, CommandStatus::*, Pdu, values::InterfaceVersion};
use tokio::io::AsyncWriteExt;

use super::{
    LONG_URL, Rig, notifications,
    smsc::{OK, Smsc, pdu},
    soon,
};

fn contains(bytes: &[u8], text: &str) -> bool {
    bytes
        .windows(text.len())
        .any(|window| window == text.as_bytes())
}

#[tokio::test]
async fn a_job_becomes_pushes_and_one_outcome() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("")).await;
    let job = notifications(1, 3);
    rig.release([job.clone()]).await;
    let mut bind = smsc.bind().await;
    let mut answers = Vec::new();
    for (slot, submit) in (0..).zip(bind.submits(3).await) {
        let sent = &submit.pdu;
        assert_eq!(submit.slot, slot);
        assert_eq!(
            (u8::from(sent.esm_class), u8::from(sent.data_coding)),
            (0x40, 4)
        );
        assert_eq!(
            (u8::from(sent.dest_addr_ton), u8::from(sent.dest_addr_npi)),
            (1, 1)
        );
        assert_eq!(
            (
                sent.source_addr.as_str(),
                u8::from(sent.registered_delivery)
            ),
            ("12345", 0)
        );
        let validity = sent.validity_period.as_str();
        assert!(
            validity.starts_with("00000100") && validity.ends_with("000R"),
            "{validity}"
        );
        let segment = read_segment(sent.short_message()).unwrap();
        assert_eq!(
            (segment.destination_port, segment.concatenation),
            (2948, None)
        );
        let token = rig.store.token_key.sign(job.batch.unwrap().recipient(slot));
        let url = format!("http://127.0.0.1:8001/{}", token.as_str());
        assert!(contains(read_push(segment.payload).unwrap(), &url));
        let body: &[u8] = [&b""[..], b"unterminated", b"\xff\0\x01\x02"][slot as usize];
        answers.extend(pdu(CommandId::SubmitSmResp, OK, submit.sequence, body));
    }
    bind.0.write_all(&answers).await.unwrap();

    let outcome = rig.outcome(1).await;
    let sent = |slot| TaskOutcome {
        slot,
        kind: TaskKind::Notification.into(),
        sequence: 2,
        verdict: Sent.into(),
        ..TaskOutcome::default()
    };
    assert_eq!(
        (outcome.batch, outcome.tasks),
        (job.batch, (0..3).map(sent).collect())
    );
    rig.assert_metric(r#"mmsc_link_tasks_total{link="sms",verdict="sent"} 3"#);
    rig.assert_metric(r#"mmsc_link_sms_sent_total{link="sms"} 3"#);
    rig.assert_metric(r#"mmsc_link_binds_up{link="sms"} 1"#);
    drop(bind);
    rig.finish().await;
}

#[tokio::test]
async fn the_bind_and_the_source_are_as_configured() {
    let smsc = Smsc::new().await;
    let keys = "bind_mode = 'transmitter'\nsystem_type = 'WAP'\nsource_address = 'Carrier'";
    let rig = Rig::start(&smsc.link(keys)).await;
    rig.release([notifications(1, 1)]).await;
    let mut bind = smsc.connection().await;
    let request = bind.read().await.unwrap();
    let Some(Pdu::BindTransmitter(fields)) = request.pdu() else {
        panic!("{request:?}")
    };
    let texts = [
        fields.system_id.as_str(),
        fields.password.as_str(),
        fields.system_type.as_str(),
    ];
    assert_eq!(
        (texts, fields.interface_version),
        (["mmsc", "secret", "WAP"], InterfaceVersion::Smpp3_4)
    );
    bind.send(
        CommandId::BindTransmitterResp,
        OK,
        request.sequence_number,
        b"",
    )
    .await;
    let sent = bind.submit().await.pdu;
    assert_eq!(
        (sent.source_addr.as_str(), u8::from(sent.source_addr_ton)),
        ("Carrier", 5)
    );
}

#[tokio::test]
async fn what_no_sms_can_carry_is_left_out_or_refused() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("")).await;
    let mut job = notifications(1, 3);
    job.headers.as_mut().unwrap().sender = Some(Address::email("news@example.net"));
    job.tasks[0].recipient = Some(Address::email("a@example.net"));
    job.tasks[1].kind = TaskKind::ReadReport.into();
    rig.release([job]).await;
    let mut bind = smsc.bind().await;
    let submit = bind.submit().await;
    assert_eq!((submit.slot, submit.pdu.source_addr.as_str()), (2, ""));
    bind.answer(&submit, OK).await;
    assert_eq!(rig.verdicts(1, 3).await, [Refused, Refused, Sent]);
}

#[tokio::test]
async fn each_bind_keeps_to_its_window() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("binds = 2\nwindow = 3")).await;
    rig.release([notifications(1, 7)]).await;
    let (mut first, mut second) = (smsc.bind().await, smsc.bind().await);
    let (first_window, second_window) = (first.submits(3).await, second.submits(3).await);
    first.expect_nothing().await;
    second.expect_nothing().await;
    rig.assert_metric(r#"mmsc_link_queued_tasks{link="sms"} 1"#);
    for submit in second_window.iter().rev() {
        second.answer(submit, OK).await;
    }
    assert_eq!(second.accept(1).await, [6]);
    for submit in &first_window {
        first.answer(submit, OK).await;
    }
    assert_eq!(rig.verdicts(1, 7).await, [Sent; 7]);
}

#[tokio::test]
async fn an_urgent_job_overtakes_and_an_unfinished_one_reports_its_progress() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("window = 1")).await;
    rig.release([notifications(1, 200)]).await;
    let mut bind = smsc.bind().await;
    let first = bind.submit().await;
    let mut urgent = notifications(2, 2);
    urgent.flow.as_mut().unwrap().priority = Priority::High.into();
    rig.release([urgent]).await;
    bind.answer(&first, OK).await;
    assert_eq!(bind.accept(2).await, [0, 1]);
    assert_eq!(rig.verdicts(2, 2).await, [Sent; 2]);
    assert_eq!(rig.verdicts(1, 1).await, [Sent]);
}

#[tokio::test]
async fn the_rate_holds_over_all_binds() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("binds = 2\nrate = 1")).await;
    let binds = [smsc.bind().await, smsc.bind().await];
    let mut job = notifications(1, 20);
    job.deadline = mmsc_proto::unix_seconds() + 3;
    rig.release([job]).await;
    for mut bind in binds {
        tokio::spawn(async move {
            while let Some(submit) = bind.try_submit().await {
                bind.answer(&submit, OK).await;
            }
        });
    }
    let verdicts = rig.verdicts(1, 20).await;
    assert!((1..=4).contains(&verdicts.iter().filter(|verdict| **verdict == Sent).count()));
    assert_eq!(verdicts[4..], [Unsent; 16]);
}

#[tokio::test]
async fn statuses_are_permanent_or_temporary() {
    let cases = [
        (EsmeRinvdstadr, Refused),
        (EsmeRxPAppn, Refused),
        (EsmeRmsgqful, Failed),
        (EsmeRsyserr, Failed),
        (EsmeRsubmitfail, Failed),
        (EsmeRxTAppn, Failed),
        (EsmeRinvsrcadr, Failed),
        (CommandStatus::Other(0x411), Failed),
    ];
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("")).await;
    let mut bind = smsc.bind().await;
    rig.release([notifications(1, cases.len() as u32), notifications(2, 0)])
        .await;
    for (status, _) in cases {
        let submit = bind.submit().await;
        bind.answer(&submit, status).await;
    }
    assert_eq!(
        rig.verdicts(1, cases.len()).await,
        cases.map(|(_, verdict)| verdict)
    );

    rig.release([notifications(3, 2)]).await;
    for (submit, status) in bind.submits(2).await.iter().zip([EsmeRinvcmdlen, OK]) {
        bind.send(CommandId::GenericNack, status, submit.sequence, b"")
            .await;
    }
    assert_eq!(rig.verdicts(3, 2).await, [Failed; 2]);
}

#[tokio::test]
async fn a_concatenated_push_is_sent_when_all_its_segments_are() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&format!(
        "{LONG_URL}{}",
        smsc.link("window = 1\nreceipts = true")
    ))
    .await;
    rig.release([notifications(1, 2)]).await;
    let mut bind = smsc.bind().await;
    for (slot, index, status) in [
        (0, 1, OK),
        (0, 2, EsmeRthrottled),
        (0, 2, OK),
        (1, 1, OK),
        (1, 2, EsmeRsyserr),
    ] {
        let submit = bind.submit().await;
        let part = read_segment(submit.pdu.short_message())
            .unwrap()
            .concatenation
            .unwrap();
        assert_eq!((submit.slot, part.index, part.total), (slot, index, 2));
        assert_eq!(
            u8::from(submit.pdu.registered_delivery),
            u8::from(index == 2)
        );
        bind.answer(&submit, status).await;
    }
    assert_eq!(rig.verdicts(1, 2).await, [Sent, Failed]);
    rig.assert_metric(r#"mmsc_link_sms_sent_total{link="sms"} 3"#);
}

#[tokio::test]
async fn the_peers_requests_are_answered() {
    let smsc = Smsc::new().await;
    let _rig = Rig::start(&smsc.link("")).await;
    let mut bind = smsc.bind().await;
    bind.send(CommandId::SubmitSmResp, OK, 77, b"").await;
    bind.send(CommandId::AlertNotification, OK, 1, b"").await;
    for byte in pdu(CommandId::Other(0x1234), OK, 2, b"body") {
        bind.0.write_all(&[byte]).await.unwrap();
        tokio::task::yield_now().await;
    }
    let nack = bind.expect(CommandId::GenericNack).await;
    assert_eq!((nack.status, nack.sequence_number), (EsmeRinvcmdid, 2));
    bind.expect_nothing().await;
    bind.send(CommandId::Unbind, OK, 3, b"").await;
    assert_eq!(bind.expect(CommandId::UnbindResp).await.sequence_number, 3);
    assert_eq!(bind.read().await, None);

    let mut bind = smsc.bind().await;
    bind.0.write_all(&[0xff; 4]).await.unwrap();
    assert_eq!(
        bind.expect(CommandId::GenericNack).await.status,
        EsmeRinvcmdlen
    );
    assert_eq!(bind.read().await, None);
}

#[tokio::test]
async fn answers_are_read_while_a_write_is_blocked() {
    const JOBS: u64 = 400;
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("window = 200000")).await;
    let mut bind = smsc.bind().await;
    rig.release(
        (1..=JOBS)
            .map(|message| notifications(message, 256))
            .collect::<Vec<_>>(),
    )
    .await;
    // The rest, some 20 MB, is more than the sockets hold, and is never read.
    let first = bind.submit().await;
    let is_blocked = || {
        !rig.metrics
            .render()
            .contains(r#"mmsc_link_queued_tasks{link="sms"} 0"#)
    };
    soon(async {
        while !is_blocked() {
            tokio::task::yield_now().await;
        }
    })
    .await;
    bind.answer(&first, OK).await;
    assert_eq!(rig.verdicts(1, 1).await, [Sent]);
}
