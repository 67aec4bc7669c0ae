use mmsc_proto::{Verdict::*, unix_seconds};
use rusmpp::{CommandId, CommandStatus::*};
use tokio::io::AsyncWriteExt;

use super::{
    Rig, notifications,
    smsc::{OK, Smsc, pdu},
};

#[tokio::test]
async fn a_refused_or_lost_bind_gives_no_verdict() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("")).await;
    rig.release([notifications(1, 3)]).await;
    for answer in [CommandId::BindTransceiverResp, CommandId::GenericNack] {
        let mut bind = smsc.connection().await;
        let request = bind.read().await.unwrap();
        bind.send(answer, EsmeRinvpaswd, request.sequence_number, b"")
            .await;
        assert_eq!(bind.read().await, None);
    }
    let mut bind = smsc.bind().await;
    let submits = bind.submits(3).await;
    bind.answer(&submits[0], OK).await;
    bind.expect_nothing().await;
    drop(bind);

    let mut bind = smsc.bind().await;
    let probe = bind.submit().await;
    bind.answer(&probe, EsmeRinvbndsts).await;
    bind.expect(CommandId::Unbind).await;

    let mut bind = smsc.bind().await;
    assert_eq!(bind.accept(2).await, [2, 1]);
    assert_eq!(rig.verdicts(1, 3).await, [Sent; 3]);
    drop(bind);
    rig.finish().await;
}

#[tokio::test]
async fn throttling_pauses_the_link_until_a_probe_is_accepted() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("window = 4\nmax_reconnect_delay = '20ms'")).await;
    rig.release([notifications(1, 6)]).await;
    let mut bind = smsc.bind().await;
    let window = bind.submits(4).await;
    let answers = window.iter().flat_map(|submit| {
        pdu(
            CommandId::SubmitSmResp,
            EsmeRthrottled,
            submit.sequence,
            b"",
        )
    });
    bind.0
        .write_all(&answers.collect::<Vec<_>>())
        .await
        .unwrap();
    for _ in 0..20 {
        let probe = bind.submit().await;
        bind.expect_nothing().await;
        bind.answer(&probe, EsmeRthrottled).await;
    }
    bind.accept(6).await;
    assert_eq!(rig.verdicts(1, 6).await, [Sent; 6]);
    rig.assert_metric(r#"mmsc_link_throttles_total{link="sms"} 24"#);
}

#[tokio::test]
async fn a_task_that_breaks_connections_fails_and_its_neighbours_do_not() {
    const POISON: u32 = 2;
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("max_reconnect_delay = '20ms'")).await;
    rig.release([notifications(1, 12)]).await;
    tokio::spawn(async move {
        loop {
            let mut bind = smsc.bind().await;
            while let Some(submit) = bind
                .try_submit()
                .await
                .filter(|submit| submit.slot != POISON)
            {
                bind.answer(&submit, OK).await;
            }
        }
    });
    let expected = (0..12).map(|slot| if slot == POISON { Failed } else { Sent });
    assert_eq!(rig.verdicts(1, 12).await, expected.collect::<Vec<_>>());
}

#[tokio::test]
async fn a_task_that_is_never_answered_fails_even_across_jobs() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("timeout = '2s'")).await;
    let mut bind = smsc.bind().await;
    for expected in [Unsent, Unsent, Failed] {
        let mut job = notifications(1, 2);
        job.deadline = unix_seconds() + 2;
        rig.release([job]).await;
        let submits = bind.submits(2).await;
        bind.answer(&submits[1], OK).await;
        assert_eq!(rig.verdicts(1, 2).await, [expected, Sent]);
        bind.answer(&submits[0], OK).await;
        bind.expect_nothing().await;
    }
    drop(bind);
    rig.finish().await;
}

#[tokio::test]
async fn a_silent_peer_is_dropped() {
    let smsc = Smsc::new().await;
    let mut rig = Rig::start(&smsc.link("timeout = '1s'")).await;
    rig.release([notifications(1, 1)]).await;
    let mut unanswered = smsc.connection().await;
    unanswered.expect(CommandId::BindTransceiver).await;
    assert_eq!(unanswered.read().await, None);
    let mut bind = smsc.bind().await;
    bind.submit().await;
    assert_eq!(bind.read().await, None);
    smsc.bind().await.accept(1).await;
    assert_eq!(rig.verdicts(1, 1).await, [Sent]);
}

#[tokio::test]
async fn an_idle_bind_is_watched_with_enquire_link() {
    let smsc = Smsc::new().await;
    let _rig = Rig::start(&smsc.link("timeout = '1s'\nenquire_link_interval = '50ms'")).await;
    let mut bind = smsc.bind().await;
    for _ in 0..3 {
        let enquiry = bind.expect(CommandId::EnquireLink).await;
        bind.send(CommandId::EnquireLinkResp, OK, enquiry.sequence_number, b"")
            .await;
    }
    bind.expect(CommandId::EnquireLink).await;
    assert_eq!(bind.read().await, None);
    smsc.bind().await;
}
