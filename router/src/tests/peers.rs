//! Recipients of other networks.

use super::*;

fn changed(job: &Job, verdict: Verdict, change: impl FnOnce(&mut Outcome)) -> Event {
    let mut event = outcome(job, verdict);
    if let Some(EventKind::Outcome(outcome)) = &mut event.kind {
        change(outcome);
    }
    event
}

fn transferred(job: &Job) -> Event {
    changed(job, Verdict::Transferred, |outcome| {
        outcome.tasks[0].resend_seconds = 60
    })
}

fn answer(id: MessageId, kind: TaskKind, verdict: Verdict) -> Event {
    EventKind::PeerAnswer(PeerAnswer {
        batch: Some(id.batch(0)),
        slots: vec![0],
        kind: kind.into(),
        verdict: verdict.into(),
        text: Some("its words".into()),
        awaits_report: true,
    })
    .into()
}

#[tokio::test]
async fn a_transfer_is_repeated_until_it_is_answered_and_then_waits_past_expiry_for_a_report() {
    let mut rig = Rig::new("").await;
    let (id, jobs) = rig.submit(1, |_, _| {}).await;
    rig.run(vec![transferred(&jobs[0])]).await;
    assert_eq!(rig.wait(60).await, []);
    let again = rig.wait(1).await;
    assert_eq!(only_task(&again).sequence, 1);
    // The answer overtakes the outcome.
    rig.run(vec![
        answer(id, TaskKind::Notification, Verdict::Sent),
        transferred(&again[0]),
    ])
    .await;
    assert_eq!(
        rig.change(id, |_, control| control.cancelled_at = Some(START + 61))
            .await,
        []
    );
    assert_eq!(rig.wait(DAY).await, []);
    assert_eq!(
        only_task(&rig.wait(600).await).status(),
        Status::Indeterminate
    );
}

#[tokio::test]
async fn a_peer_s_refusal_is_reported_in_its_words() {
    let mut rig = Rig::new("").await;
    let (id, jobs) = rig.submit(1, |_, _| {}).await;
    let jobs = rig
        .run(vec![
            transferred(&jobs[0]),
            answer(id, TaskKind::Notification, Verdict::Refused),
        ])
        .await;
    let report = only_task(&jobs);
    assert_eq!(
        (report.status(), report.reason()),
        (Status::Undeliverable, Reason::PeerRefused)
    );
    assert_eq!(report.details.as_ref().unwrap().peer_text(), "its words");
}

#[tokio::test]
async fn a_report_goes_back_on_the_link_of_its_message_until_it_is_answered() {
    let mut rig = Rig::new("").await;
    let from_peer = |message: &mut Message, _: &mut Headers| {
        message.origin = Some(Origin {
            link: Some("two".into()),
            ..Origin::default()
        });
    };
    let (id, jobs) = rig.submit(1, from_peer).await;
    let jobs = rig.answer(&jobs, Verdict::HandedOff).await;
    assert_eq!(only_task(&jobs).status(), Status::Indeterminate);
    assert_eq!(jobs[0].flow.as_ref().unwrap().lane, Some(Lane::link("two")));
    assert_eq!(rig.run(vec![transferred(&jobs[0])]).await, []);
    let again = rig.wait(61).await;
    rig.run(vec![
        transferred(&again[0]),
        answer(id, TaskKind::DeliveryReport, Verdict::Sent),
    ])
    .await;
    assert_eq!(rig.wait(3600).await, []);
    assert_eq!(rig.slot(id).await.delivery_report.state, ReportState::Sent);
}

#[tokio::test]
async fn a_ported_number_moves_to_its_link_for_good() {
    let mut rig = Rig::new("").await;
    let (_, jobs) = rig.submit(1, |_, _| {}).await;
    assert!(!only_task(&jobs).is_routed);
    let ported = |outcome: &mut Outcome| {
        outcome.links = vec![SlotText {
            slot: 0,
            text: "two".into(),
        }]
    };
    rig.run(vec![changed(&jobs[0], Verdict::Rerouted, ported)])
        .await;
    rig.replace_worker("");
    let jobs = rig.wait(1).await;
    assert!(only_task(&jobs).is_routed);
    assert_eq!(jobs[0].flow.as_ref().unwrap().lane, Some(Lane::link("two")));
}
