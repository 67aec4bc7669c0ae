//! One recipient, from acceptance to removal.

use super::*;

async fn notified(settings: &str) -> (Rig, MessageId) {
    let mut rig = Rig::new(settings).await;
    let (id, jobs) = rig.submit(1, |_, headers| headers.read_report = true).await;
    assert_eq!(only_task(&jobs).kind(), TaskKind::Notification);
    assert_eq!(rig.answer(&jobs, Verdict::Sent).await, []);
    (rig, id)
}

#[tokio::test]
async fn a_retrieved_message_is_reported_once_and_then_removed() {
    let (mut rig, id) = notified("").await;
    let report = rig.hear(id, status(Status::Retrieved)).await;
    assert_eq!(only_task(&report).status(), Status::Retrieved);
    assert_eq!(
        report[0].flow.as_ref().unwrap().lane,
        Some(Lane::callback("acme"))
    );
    assert_eq!(rig.hear(id, status(Status::Rejected)).await, []);
    assert_eq!(rig.answer(&report, Verdict::Sent).await, []);

    let read = RecipientEventKind::Read(ReadStatus::Deleted.into());
    rig.wait(2 * DAY).await;
    let report = rig.hear(id, read).await;
    assert_eq!(
        (only_task(&report).kind(), only_task(&report).read_status()),
        (TaskKind::ReadReport, ReadStatus::Deleted)
    );
    rig.answer(&report, Verdict::Sent).await;
    assert_eq!(rig.hear(id, read).await, []);

    rig.wait(3 * DAY - 1).await;
    assert_eq!(rig.slot(id).await.status, Status::Retrieved);
    assert_eq!(rig.wait(1).await, []);
    assert!(rig.is_removed(id).await);
    assert_eq!(rig.index_rows().await, 0);
}

#[tokio::test]
async fn notifications_follow_the_schedule_and_the_message_outlasts_them() {
    let (mut rig, id) = notified("[delivery]\nnotification_intervals = [100, 1000]").await;
    for (sequence, interval) in [(1, 100), (2, 1000)] {
        assert_eq!(rig.wait(interval).await, []);
        let jobs = rig.wait(1).await;
        assert_eq!(only_task(&jobs).sequence, sequence);
        rig.answer(&jobs, Verdict::Sent).await;
        rig.answer(&jobs, Verdict::Sent).await;
    }
    assert_eq!(rig.wait(START + DAY - 1 - rig.now).await, []);
    assert_eq!(
        (rig.slot(id).await.status, rig.slot(id).await.notifications),
        (Status::Notified, 3)
    );
    assert_eq!(only_task(&rig.wait(1).await).status(), Status::Expired);
}

#[tokio::test]
async fn a_fetch_counts_as_retrieval_after_the_grace_time() {
    let (mut rig, id) = notified("[delivery]\nnotification_intervals = [10]").await;
    rig.hear(id, status(Status::Fetched)).await;
    assert_eq!(rig.wait(59).await, []);
    rig.hear(id, status(Status::Deferred)).await;
    rig.hear(id, status(Status::Fetched)).await;
    let report = rig.wait(1).await;
    assert_eq!(
        (only_task(&report).status(), only_task(&report).at),
        (Status::Retrieved, START)
    );
}

#[tokio::test]
async fn a_recipient_can_forbid_its_report() {
    let (mut rig, id) = notified("").await;
    let mut event = news(id.batch(0).recipient(0), status(Status::Deferred), START);
    if let Some(EventKind::Recipient(news)) = &mut event.kind {
        news.report_forbidden = true;
    }
    rig.run(vec![event]).await;
    assert_eq!(rig.wait(DAY).await, []);
    assert_eq!(rig.slot(id).await.status, Status::Expired);
}

#[tokio::test]
async fn receipts_end_the_repeats_or_the_delivery() {
    let receipt = |result: Reason| RecipientEventKind::Receipt(result.into());
    let (mut rig, id) = notified("").await;
    rig.hear(id, receipt(Reason::SmsLost)).await;
    let repeat = rig.wait(601).await;
    assert_eq!(only_task(&repeat).sequence, 1);
    rig.hear(id, receipt(Reason::SmsDelivered)).await;
    rig.answer(&repeat, Verdict::Sent).await;
    assert_eq!(rig.hear(id, receipt(Reason::SmsUndeliverable)).await, []);
    assert_eq!(rig.wait(DAY / 2).await, []);

    let (mut rig, id) = notified("").await;
    assert_eq!(
        only_task(&rig.hear(id, receipt(Reason::SmsUndeliverable)).await).status(),
        Status::Undeliverable
    );
}

#[tokio::test]
async fn temporary_errors_back_off_and_a_permanent_one_is_final() {
    let mut rig = Rig::new("[delivery]\nfirst_backoff = 2\nmax_backoff = 5").await;
    let (_, mut jobs) = rig.submit(1, |_, _| {}).await;
    for backoff in [2, 4, 5, 5] {
        assert_eq!(rig.answer(&jobs, Verdict::Failed).await, []);
        assert_eq!(rig.wait(backoff - 1).await, []);
        jobs = rig.wait(1).await;
    }
    let report = rig.answer(&jobs, Verdict::Refused).await;
    assert_eq!(
        (only_task(&report).status(), only_task(&report).reason()),
        (Status::Undeliverable, Reason::LinkRefused)
    );
}

#[tokio::test]
async fn a_report_is_tried_for_its_time_and_no_longer() {
    let (mut rig, id) = notified("[reports]\nretry_for = 100").await;
    let report = rig.hear(id, status(Status::Retrieved)).await;
    rig.answer(&report, Verdict::Failed).await;
    let report = rig.wait(99).await;
    assert_eq!(only_task(&report).status(), Status::Retrieved);
    rig.wait(1).await;
    assert_eq!(rig.answer(&report, Verdict::Unsent).await, []);
    assert_eq!(
        rig.slot(id).await.delivery_report.state,
        ReportState::Abandoned
    );
}

#[tokio::test]
async fn nothing_goes_before_the_earliest_delivery_time() {
    for recipients in [1, 300] {
        let mut rig = Rig::new("").await;
        let (_, jobs) = rig
            .submit(recipients, |message, _| {
                message.earliest_delivery = Some(START + 500)
            })
            .await;
        assert_eq!(jobs, []);
        rig.replace_worker("");
        assert_eq!(rig.wait(499).await, []);
        assert_eq!(task_count(&rig.wait(1).await), recipients);
    }
}
