//! Credit, order and expiry with more work than may be released.

use std::collections::BTreeSet;

use super::*;

const SMALL_CREDIT: &str = "[delivery]\ncredit = 512\n";

#[tokio::test]
async fn a_campaign_reaches_everybody_once_within_its_credit() {
    const RECIPIENTS: usize = 40_000;
    let mut rig = Rig::new("[delivery]\ncredit = 4096").await;
    let (id, mut jobs) = rig
        .submit(RECIPIENTS, |_, headers| headers.delivery_report = false)
        .await;
    let (mut reached, mut shards) = (BTreeSet::new(), BTreeSet::new());
    while !jobs.is_empty() {
        assert!(task_count(&jobs) <= 4096);
        shards.extend(jobs.iter().map(|job| job.batch.unwrap().shard()));
        assert!(
            jobs.iter()
                .flat_map(|job| &job.tasks)
                .all(|task| reached.insert(task.recipient.clone()))
        );
        jobs = rig.answer(&jobs, Verdict::Sent).await;
    }
    assert_eq!((reached.len(), shards.len()), (RECIPIENTS, Shard::COUNT));
    let tallies = rig.store.state.tallies(id).await.unwrap();
    assert_eq!(
        tallies
            .iter()
            .map(|(_, tally)| tally.count(Status::Notified))
            .sum::<u64>(),
        RECIPIENTS as u64
    );

    rig.wait(DAY).await;
    rig.wait(3 * DAY - 1).await;
    assert!(!rig.is_removed(id).await);
    rig.wait(1).await;
    rig.wait(DAY / 8).await;
    assert!(rig.is_removed(id).await);
    assert_eq!(rig.index_rows().await, 0);
}

#[tokio::test]
async fn other_senders_priorities_and_links_have_their_own_credit() {
    let routes =
        format!("{ROUTE}[[route]]\nprefix = '+447700900002'\nlink = 'two'\n{SMALL_CREDIT}");
    let mut rig = Rig::new(&routes).await;
    let (_, jobs) = rig.submit(2100, |_, _| {}).await;
    let on = |link: &str| {
        jobs.iter()
            .filter(|job| job.flow.as_ref().unwrap().lane == Some(Lane::link(link)))
            .cloned()
            .collect::<Vec<_>>()
    };
    assert_eq!((task_count(&on("one")), task_count(&on("two"))), (512, 100));
    assert_eq!(rig.submit(1, |_, _| {}).await.1, []);
    assert_eq!(
        task_count(
            &rig.submit(1, |_, headers| headers.set_priority(Priority::High))
                .await
                .1
        ),
        1
    );
    let other_sender = |message: &mut Message, _: &mut Headers| {
        message.origin.as_mut().unwrap().vasp_id = "other".into()
    };
    assert_eq!(task_count(&rig.submit(1, other_sender).await.1), 1);
}

#[tokio::test]
async fn messages_of_one_sender_take_turns() {
    for restart in [false, true] {
        let mut rig = Rig::new(SMALL_CREDIT).await;
        let (first, mut jobs) = rig.submit(20 * BATCH_SIZE, |_, _| {}).await;
        let (second, _) = rig.submit(4 * BATCH_SIZE, |_, _| {}).await;
        if restart {
            rig.replace_worker(SMALL_CREDIT);
            jobs = rig.wait(1).await;
        }
        let (single, _) = rig.submit(1, |_, _| {}).await;
        let mut order = Vec::new();
        while !jobs.is_empty() {
            jobs = rig.answer(&jobs, Verdict::Sent).await;
            order.extend(jobs.iter().map(message_of));
        }
        let last_of = |id| order.iter().rposition(|released| *released == id).unwrap();
        assert!(last_of(single) <= 2, "{order:?}");
        assert!((5..=9).contains(&last_of(second)), "{order:?}");
        assert_eq!(last_of(first), order.len() - 1);
    }
}

#[tokio::test]
async fn a_queue_longer_than_memory_holds_is_served_in_order() {
    let mut rig = Rig::new("[delivery]\ncredit = 300").await;
    let accepted: Vec<Event> = (0..5000).map(|_| rig.draft(1, |_, _| {})).collect();
    rig.commit_drafts().await;
    let mut jobs = rig.run(accepted.clone()).await;
    let mut order = Vec::new();
    while !jobs.is_empty() {
        order.extend(jobs.iter().map(message_of));
        jobs = rig.answer(&jobs, Verdict::Sent).await;
    }
    assert!(
        order
            .into_iter()
            .eq(accepted.iter().map(|event| event.batch_key().message_id()))
    );
}

#[tokio::test]
async fn expiry_reaches_work_that_is_waiting_or_in_flight() {
    let mut rig = Rig::new("[delivery]\ncredit = 100").await;
    let (_, jobs) = rig
        .submit(700, |_, headers| headers.expires_at = START + 10)
        .await;
    assert_eq!((task_count(&jobs), jobs[0].deadline), (100, START + 10));
    let mut reports = rig.wait(10).await;
    let mut expired = 0;
    while !reports.is_empty() {
        assert!(
            reports
                .iter()
                .flat_map(|job| &job.tasks)
                .all(|task| task.reason() == Reason::NeverNotified)
        );
        expired += task_count(&reports);
        reports = rig.answer(&reports, Verdict::Sent).await;
    }
    assert_eq!(expired, 700);
}

#[tokio::test]
async fn waiting_work_follows_a_change_of_routes() {
    let mut rig = Rig::new(SMALL_CREDIT).await;
    let (id, _) = rig.submit(1000, |_, _| {}).await;
    rig.replace_worker("[[route]]\nprefix = '+33'\nlink = 'one'");
    assert_eq!(rig.wait(1).await, []);
    assert_eq!(
        (rig.slot(id).await.status, rig.slot(id).await.reason),
        (Status::Queued, Reason::NoRoute)
    );
    rig.replace_worker("[[route]]\nprefix = '+44'\nlink = 'two'");
    let jobs = rig.wait(300).await;
    assert_eq!(task_count(&jobs), 1000);
    assert!(
        jobs.iter()
            .all(|job| job.flow.as_ref().unwrap().lane == Some(Lane::link("two")))
    );
}
