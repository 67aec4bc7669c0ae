//! Lost, repeated and late events, and owners that die or linger.

use std::collections::BTreeMap;

use mmsc_store::{StoreError, Table};
use proptest::{
    prelude::{Rng, RngExt},
    test_runner::{RngAlgorithm, TestRng},
};

use super::*;

#[tokio::test]
async fn a_lost_event_or_job_is_made_up_for() {
    for recipients in [1, 300] {
        let mut rig = Rig::new("").await;
        rig.run(Vec::new()).await;
        rig.store_message(recipients, |_, _| {}).await;
        assert_eq!(task_count(&rig.wait(3).await), recipients);
        // The job's deadline, and twice the link's time-out.
        assert_eq!(rig.wait(91).await, []);
        assert_eq!(task_count(&rig.wait(1).await), recipients);
    }
}

#[tokio::test]
async fn an_event_that_comes_again_changes_nothing() {
    let mut rig = Rig::new("").await;
    let accepted = rig
        .store_message(1, |_, headers| headers.delivery_report = false)
        .await;
    let jobs = rig.run(vec![accepted.clone(), accepted.clone()]).await;
    assert_eq!(task_count(&jobs), 1);
    assert_eq!(rig.run(vec![accepted.clone()]).await, []);
    rig.answer(&jobs, Verdict::Refused).await;
    assert_eq!(rig.run(vec![accepted.clone()]).await, []);
    rig.wait(3 * DAY).await;
    assert_eq!(rig.run(vec![accepted.clone()]).await, []);
    assert!(rig.is_removed(accepted.batch_key().message_id()).await);
}

#[tokio::test]
async fn an_acknowledgement_in_the_queue_is_not_overtaken_by_expiry() {
    let mut rig = Rig::new("").await;
    let (id, jobs) = rig.submit(3, |_, _| {}).await;
    rig.answer(&jobs, Verdict::Sent).await;
    rig.replace_worker("");
    rig.lag = 2 * DAY;
    assert_eq!(rig.wait(2 * DAY).await, []);
    for slot in 0..2 {
        let report = rig
            .run(vec![news(
                id.batch(0).recipient(slot),
                status(Status::Retrieved),
                START,
            )])
            .await;
        assert_eq!(only_task(&report).status(), Status::Retrieved);
    }
    rig.lag = 0;
    let report = rig.wait(0).await;
    assert_eq!(
        (only_task(&report).slot, only_task(&report).status()),
        (2, Status::Expired)
    );
}

#[tokio::test]
async fn a_stale_owner_cannot_write() {
    let mut rig = Rig::new("").await;
    let (id, jobs) = rig.submit(1, |_, _| {}).await;
    let mut stale = rig.replace_worker("");
    rig.hear(id, status(Status::Retrieved)).await;
    let result = stale
        .step(
            &[outcome(&jobs[0], Verdict::Refused)],
            Clock {
                now: START,
                heard_until: START,
            },
        )
        .await;
    assert_eq!(result, Err(StoreError::Conflict(Table::Claims)));
    assert_eq!(
        (rig.slot(id).await.status, rig.store.jobs.backlog().held),
        (Status::Retrieved, 0)
    );
}

#[tokio::test]
async fn whatever_goes_wrong_every_recipient_gets_one_final_status() {
    const SETTINGS: &str =
        "[delivery]\ncredit = 200\nnotification_intervals = [40, 40]\n[reports]\nretry_for = '30d'";
    for seed in 0..6 {
        let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
        let mut rig = Rig::new(SETTINGS).await;
        let (mut ids, mut owed, mut in_transit, mut jobs) = (Vec::new(), 0, Vec::new(), Vec::new());
        let mut reported: BTreeMap<(String, u32, u32), Status> = BTreeMap::new();
        for round in 0..150 {
            let is_faulty = round < 60;
            if round < 10 {
                let recipients = [1, 3, 256, 600][random.random_range(0..4)];
                let event = rig
                    .store_message(recipients, |_, headers| headers.expires_at -= DAY - 900)
                    .await;
                ids.push(event.batch_key().message_id());
                owed += recipients;
                in_transit.push(event);
            }
            for job in std::mem::take(&mut jobs) {
                let verdict = match random.random_range(0..8) {
                    0 if is_faulty => Verdict::Failed,
                    1 if is_faulty => Verdict::Unsent,
                    _ => Verdict::Sent,
                };
                in_transit.push(outcome(&job, verdict));
                if verdict == Verdict::Sent {
                    play_peers(&job, rig.now, &mut random, &mut reported, &mut in_transit);
                }
            }
            let mut events = Vec::new();
            for event in std::mem::take(&mut in_transit) {
                match random.random_range(0..10) {
                    0 if is_faulty => {}
                    1 if is_faulty => in_transit.push(event),
                    2 if is_faulty => {
                        in_transit.push(event.clone());
                        events.push(event);
                    }
                    _ => events.push(event),
                }
            }
            if is_faulty && random.random_ratio(1, 8) {
                rig.replace_worker(SETTINGS);
            }
            rig.now += random.random_range(0..25);
            rig.lag = if is_faulty {
                random.random_range(0..100)
            } else {
                0
            };
            jobs = rig.run(events).await;
        }
        assert_eq!(reported.len(), owed, "seed {seed}");
        rig.wait(3 * DAY).await;
        rig.wait(DAY).await;
        for id in ids {
            assert!(rig.is_removed(id).await, "seed {seed}");
        }
        assert_eq!(rig.index_rows().await, 0, "seed {seed}");
    }
}

/// Handsets answer notifications at random, and the VASP checks that no status ever changes.
fn play_peers(
    job: &Job,
    now: u64,
    random: &mut impl Rng,
    reported: &mut BTreeMap<(String, u32, u32), Status>,
    events: &mut Vec<Event>,
) {
    let batch = job.batch.unwrap();
    for task in &job.tasks {
        if task.kind() == TaskKind::DeliveryReport {
            let first = reported
                .entry((batch.message_id().to_string(), batch.number, task.slot))
                .or_insert(task.status());
            assert!(first.is_final() && *first == task.status());
        }
        while task.kind() == TaskKind::Notification && random.random_bool(0.4) {
            let answer = [
                Status::Deferred,
                Status::Fetched,
                Status::Retrieved,
                Status::Rejected,
            ][random.random_range(0..4)];
            events.push(news(batch.recipient(task.slot), status(answer), now));
        }
    }
}
