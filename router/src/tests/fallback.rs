//! The text with a link, where it meets receipts, peers and recalls.

use super::*;

const VASP: &str = "[[vasp]]\nid = 'acme'\nfallback.after = '1m'";

fn sent_link(job: &Job) -> Event {
    let mut event = outcome(job, Verdict::Sent);
    if let Some(EventKind::Outcome(outcome)) = &mut event.kind {
        outcome.tasks[0].set_reason(Reason::SentAsLink);
    }
    event
}

#[tokio::test]
async fn a_failed_sms_ends_a_recipient_only_if_nothing_else_can_have_reached_it() {
    let failed = RecipientEventKind::Receipt(Reason::SmsUndeliverable.into());
    let mut rig = Rig::new(VASP).await;
    let (id, jobs) = rig.submit(1, |_, _| {}).await;
    rig.answer(&jobs, Verdict::Sent).await;
    let jobs = rig.wait(61).await;
    assert!(only_task(&jobs).as_link);
    assert_eq!(rig.hear(id, failed).await, []);
    rig.run(vec![sent_link(&jobs[0])]).await;
    assert_eq!(rig.hear(id, failed).await, []);
    assert_eq!(rig.slot(id).await.status, Status::Notified);

    let (id, jobs) = rig.submit(1, |_, _| {}).await;
    rig.run(vec![sent_link(&jobs[0])]).await;
    let jobs = rig.hear(id, failed).await;
    assert_eq!(only_task(&jobs).status(), Status::Undeliverable);
}

#[tokio::test]
async fn a_peer_that_defers_early_is_not_sent_the_message_over_and_over() {
    let mut rig = Rig::new(VASP).await;
    let (id, jobs) = rig.submit(1, |_, _| {}).await;
    rig.hear(id, status(Status::Deferred)).await;
    rig.answer(&jobs, Verdict::Transferred).await;
    let jobs = rig.wait(61).await;
    assert!(only_task(&jobs).as_link);
    assert_eq!(rig.answer(&jobs, Verdict::Transferred).await, []);
}

#[tokio::test]
async fn nothing_is_recalled_from_a_browser() {
    let mut rig = Rig::new(VASP).await;
    let (id, jobs) = rig.submit(1, |_, _| {}).await;
    rig.run(vec![sent_link(&jobs[0])]).await;
    let mut view = news(id.batch(0).recipient(0), status(Status::Retrieved), START);
    if let Some(EventKind::Recipient(event)) = &mut view.kind {
        event.set_reason(Reason::ViewedOnWeb);
    }
    let reports = rig.run(vec![view]).await;
    rig.send_all(reports).await;
    let recall = |_: &mut Message, control: &mut Control| {
        (control.cancelled_at, control.recalled_at) = (Some(START), Some(START))
    };
    assert_eq!(rig.change(id, recall).await, []);
}
