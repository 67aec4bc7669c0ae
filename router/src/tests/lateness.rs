//! Commits and shards that are late.

use super::*;

#[tokio::test]
async fn a_timer_that_is_written_after_its_time_still_fires_soon() {
    for late_seconds in [4, 9, 14] {
        let mut rig = Rig::new("").await;
        rig.draft(1, |_, _| {});
        for _ in 0..late_seconds {
            rig.wait(1).await;
        }
        rig.commit_drafts().await;
        let mut tasks = 0;
        for _ in late_seconds..25 {
            tasks += task_count(&rig.wait(1).await);
        }
        assert_eq!(tasks, 1, "{late_seconds} seconds late");
    }
}

#[tokio::test]
async fn a_message_that_comes_expired_is_stored_before_it_is_charged_and_a_repeat_is_the_same() {
    const CHARGING: &str = "[charging]\ndir = 'unused'\n";
    let mut rig = Rig::new(CHARGING).await;
    let (id, first) = rig
        .submit(1, |_, headers| {
            (headers.expires_at, headers.delivery_report) = (START - 5, false);
        })
        .await;
    assert_eq!(only_task(&first).status(), Status::Expired);
    assert_eq!(rig.slot(id).await.status, Status::Expired);
    rig.replace_worker(CHARGING);
    assert_eq!(only_task(&rig.wait(1).await), only_task(&first));
}

#[tokio::test]
async fn a_replacement_waits_for_news_of_fetches_in_a_shard_that_is_behind() {
    let mut rig = Rig::new("").await;
    let (original, jobs) = rig.submit(1, |_, _| {}).await;
    rig.send_all(jobs).await;
    let mut behind = vec![news(
        original.batch(0).recipient(0),
        status(Status::Fetched),
        START,
    )];
    behind.extend(rig.store_change(original, |_, _| {}).await);

    let mut message = rig.message(original).await;
    let id = MessageId::new(START * 1000, 40);
    (message.id, message.control) = (Some(id), None);
    message.recipients = Some(Recipients::Retrievers(Retrievers {
        message: Some(original),
        before_revision: 1,
    }));
    rig.drafts.put(&id, &message);
    rig.drafts
        .put(&Subject::of_new(&message).first_timer(START), &Timer {});
    rig.commit_drafts().await;

    let mut others = ShardSet::ALL;
    others.remove(original.home());
    rig.worker.assign(others);
    assert_eq!(rig.wait(10).await, []);
    rig.worker.assign(ShardSet::ALL);
    let mut jobs = rig.run(behind).await;
    jobs.extend(rig.wait(1).await);
    assert_eq!(only_task(&jobs).kind(), TaskKind::Notification);
    assert_eq!(message_of(&jobs[0]), id);
}

#[tokio::test]
async fn a_message_that_expires_with_its_notification_out_is_stored_before_it_is_reported() {
    let mut rig = Rig::new("").await;
    let accepted = rig
        .store_message(1, |_, headers| headers.expires_at = START + 1)
        .await;
    let id = accepted.batch_key().message_id();
    assert_eq!(
        only_task(&rig.run(vec![accepted.clone()]).await).kind(),
        TaskKind::Notification
    );
    rig.now += 1;
    assert_eq!(
        only_task(&rig.run(vec![accepted]).await).kind(),
        TaskKind::DeliveryReport
    );
    assert_eq!(rig.slot(id).await.status, Status::Expired);
}
