//! What the admin API reads of the router's rows.

use mmsc_control::recipients::{Walk, find};

use super::*;

const RECIPIENTS: u64 = 10_000;

/// Each as its offset from the first number.
async fn walked(rig: &Rig, message: &Message, cursor: Address) -> Vec<u64> {
    let mut walk = Walk::after(rig.store.state.clone(), message.clone(), cursor);
    let mut all = Vec::new();
    loop {
        let next = walk.next().await.unwrap();
        if next.is_empty() {
            return all;
        }
        all.extend(
            next.iter()
                .map(|it| it.address.as_number().unwrap() - FIRST_NUMBER),
        );
    }
}

async fn assert_finds(rig: &Rig, message: &Message, expected: &[u64]) {
    assert_eq!(walked(rig, message, Address::default()).await, expected);
    for offset in [0, 255, 256, 700, 4095, 4096, 5119, 5120, 7000, 9999, 10_000] {
        let address = Address::number(FIRST_NUMBER + offset);
        let found = find(&rig.store.state, message, &address).await.unwrap();
        assert_eq!(found.is_some(), expected.contains(&offset), "{offset}");
        let rest = &expected[expected.partition_point(|it| *it <= offset)..];
        assert_eq!(walked(rig, message, address).await, rest, "{offset}");
    }
}

#[tokio::test]
async fn a_recipient_is_found_before_during_and_after_expansion_and_beside_gaps() {
    let mut rig = Rig::new("").await;
    let event = rig.store_message(RECIPIENTS as usize, |_, _| {}).await;
    let id = event.batch_key().message_id();
    let (message, mut expected) = (rig.message(id).await, Vec::from_iter(0..RECIPIENTS));
    assert_finds(&rig, &message, &expected).await;

    let clock = Clock {
        now: rig.now,
        heard_until: rig.now,
    };
    rig.worker.step(&[event], clock).await.unwrap();
    let expansion = rig
        .store
        .state
        .get::<Expansion>(&id)
        .await
        .unwrap()
        .unwrap()
        .value;
    assert!(expansion.batches > 0 && !expansion.complete);
    assert_finds(&rig, &message, &expected).await;

    rig.wait(0).await;
    assert_finds(&rig, &message, &expected).await;

    let removed = [0, 2, 18, 19, 20, 21, 39];
    removed
        .iter()
        .for_each(|number| rig.drafts.delete::<Batch>(&id.batch(*number)));
    rig.commit_drafts().await;
    expected.retain(|offset| !removed.contains(&(*offset as u32 / 256)));
    assert_finds(&rig, &message, &expected).await;
}

#[tokio::test]
async fn the_funnel_counts_each_once_and_the_index_leaves_with_the_message() {
    for recipients in [3, 300] {
        let mut rig = Rig::new("").await;
        let unreported = |_: &mut Message, headers: &mut Headers| headers.delivery_report = false;
        let (id, jobs) = rig.submit(recipients, unreported).await;
        // The first is heard of before the outcome of its notification.
        let read = RecipientEventKind::Read(ReadStatus::Read.into());
        let from = |slot, kind| news(id.batch(0).recipient(slot), kind, START);
        rig.run(vec![from(0, status(Status::Rejected))]).await;
        rig.send_all(jobs).await;
        for _ in 0..2 {
            rig.run(vec![from(1, status(Status::Retrieved))]).await;
            rig.run(vec![from(1, read), from(0, status(Status::Rejected))])
                .await;
        }
        rig.wait(DAY + 1).await;
        let message = rig.message(id).await;
        let progress = mmsc_control::progress(&rig.store.state, &message)
            .await
            .unwrap();
        assert_eq!(
            (progress.notified(), progress.counts.read),
            (recipients as u64, 1)
        );
        let failures = progress.counts.failures.iter();
        let mut failures: Vec<_> = failures.map(|it| (it.status(), it.count)).collect();
        failures.sort();
        assert_eq!(
            failures,
            [
                (Status::Rejected, 1),
                (Status::Expired, recipients as u64 - 2)
            ]
        );
        let expired = rig
            .store
            .state
            .get::<Batch>(&id.batch(0))
            .await
            .unwrap()
            .unwrap();
        assert_eq!(expired.value.slot(2).notification_time(), Some(START));

        assert!(rig.is_searchable(id).await);
        for _ in 0..3 {
            rig.wait(4 * DAY).await;
        }
        assert!(rig.is_removed(id).await);
    }
}
