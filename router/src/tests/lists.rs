//! Expansion from distribution lists, and from the retrievers of another message.

use std::{collections::BTreeSet, ops::Range};

use mmsc_control::lists::{self, NewVersion};
use mmsc_store::ListKey;

use super::*;

fn numbers(range: Range<u64>, step: usize) -> Vec<Address> {
    range
        .step_by(step)
        .map(|index| Address::number(FIRST_NUMBER + index))
        .collect()
}

fn key(name: &str) -> ListKey {
    ListKey {
        vasp_id: "acme".into(),
        name: name.into(),
    }
}

impl Rig {
    async fn upload(&self, name: &str, addresses: &[Address]) -> AddressSet {
        let mut version = NewVersion::new(self.store.state.clone());
        version.append(addresses).await.unwrap();
        version.publish(&key(name)).await.unwrap().set.unwrap()
    }

    /// To 300 addresses of its own, and the lists.
    async fn submit_to(&mut self, names: &[&str], earliest_delivery: u64) -> (MessageId, Vec<Job>) {
        let mut rows = Vec::new();
        for name in names {
            rows.push(
                self.store
                    .state
                    .get::<DistributionList>(&key(name))
                    .await
                    .unwrap()
                    .unwrap(),
            );
        }
        let event = self.draft(300, |message, _| {
            message.lists = rows.iter().filter_map(|row| row.value.set).collect();
            message.earliest_delivery = Some(earliest_delivery);
        });
        let id = event.batch_key().message_id();
        for (name, row) in names.iter().zip(&rows) {
            lists::hold(&mut self.drafts, &key(name), row, id);
        }
        self.commit_drafts().await;
        (id, self.run(vec![event]).await)
    }

    async fn has_pages(&self, set: AddressSet) -> bool {
        let set = set.id.unwrap();
        let first = Bound::Included(PageKey {
            set,
            last: Address::default(),
        });
        let pages = self
            .store
            .state
            .scan::<AddressPage>(first, PageKey::after_all(set), 1);
        !pages.await.unwrap().is_empty()
    }
}

#[tokio::test]
async fn overlapping_lists_give_each_address_one_notification() {
    let mut rig = Rig::new("").await;
    let members = [
        numbers(0..40_000, 2),
        numbers(100..90_000, 3),
        numbers(20_000..20_010, 1),
    ];
    for (name, addresses) in ["a", "b", "c"].into_iter().zip(&members) {
        rig.upload(name, addresses).await;
    }
    let (id, jobs) = rig.submit_to(&["a", "b", "c"], 0).await;
    let tasks = rig.send_all(jobs).await;
    let mut notified: Vec<_> = tasks
        .into_iter()
        .filter_map(|task| task.recipient)
        .collect();
    notified.sort();
    let expected: BTreeSet<_> = members
        .concat()
        .into_iter()
        .chain(numbers(0..300, 1))
        .collect();
    assert!(notified.iter().eq(&expected));

    let progress = mmsc_control::progress(&rig.store.state, &rig.message(id).await)
        .await
        .unwrap();
    assert_eq!(
        (progress.total, progress.is_total_known),
        (expected.len() as u64, true)
    );
    assert!(
        !rig.has_pages(AddressSet {
            id: Some(id),
            count: 0
        })
        .await
    );
}

#[tokio::test]
async fn an_old_version_stays_until_its_messages_are_expanded() {
    let mut rig = Rig::new("").await;
    // Uploads set their timers by the real clock.
    rig.now = unix_seconds();
    let old = rig.upload("a", &numbers(1000..80_000, 1)).await;
    rig.submit_to(&["a"], rig.now + 3600).await;
    let new = rig.upload("a", &numbers(0..1, 1)).await;
    assert_eq!(rig.wait(1800).await, []);
    let jobs = rig.wait(1800).await;
    assert_eq!(rig.send_all(jobs).await.len(), 79_300);
    rig.wait(600).await;
    assert!(!rig.has_pages(old).await);
    rig.wait(DAY).await;
    assert!(rig.has_pages(new).await);
}

#[tokio::test]
async fn an_upload_that_broke_off_is_cleared_away() {
    let mut rig = Rig::new("").await;
    NewVersion::new(rig.store.state.clone())
        .append(&numbers(0..10, 1))
        .await
        .unwrap();
    assert_eq!(rig.index_rows().await, 1);
    rig.now = unix_seconds();
    rig.wait(DAY).await;
    let last = PageKey::after_all(MessageId::from_bytes([u8::MAX; MessageId::BYTES]));
    assert_eq!(
        rig.store
            .state
            .scan::<AddressPage>(Bound::Unbounded, last, 1)
            .await
            .unwrap(),
        []
    );
    assert_eq!(rig.index_rows().await, 0);
}

#[tokio::test]
async fn a_replacement_goes_to_those_who_fetched_an_earlier_revision() {
    let mut rig = Rig::new("").await;
    let (original, jobs) = rig
        .submit(20_000, |_, headers| headers.delivery_report = false)
        .await;
    rig.send_all(jobs).await;
    let [early, last, late] =
        [(0, 5), (78, 31), (3, 3)].map(|(batch, slot)| original.batch(batch).recipient(slot));
    let fetch = |recipient, revision| {
        let kind = Some(status(Status::Fetched));
        EventKind::Recipient(RecipientEvent {
            recipient: Some(recipient),
            at: START,
            revision,
            kind,
            ..RecipientEvent::default()
        })
        .into()
    };
    let event = rig.draft(1, |_, _| {});
    let Some(EventKind::Accepted(mut message)) = event.kind else {
        unreachable!()
    };
    let id = message.message_id();
    message.recipients = Some(Recipients::Retrievers(Retrievers {
        message: Some(original),
        before_revision: 1,
    }));
    // Later than the original's batches are kept.
    message.earliest_delivery = Some(START + 5 * DAY);
    message.headers.as_mut().unwrap().expires_at = START + 6 * DAY;
    rig.drafts = Commit::default();
    rig.drafts.put(&id, &*message);
    rig.drafts
        .put(&Subject::of_new(&message).first_timer(START), &Timer {});
    rig.commit_drafts().await;
    assert_eq!(rig.run(vec![EventKind::Accepted(message).into()]).await, []);
    rig.run(vec![fetch(early, 0), fetch(last, 0), fetch(late, 1)])
        .await;

    for seconds in [3, DAY, 3 * DAY] {
        assert_eq!(rig.wait(seconds).await, []);
    }
    let jobs = rig.wait(DAY).await;
    let mut replaced = Vec::new();
    for job in &jobs {
        let batch = rig
            .store
            .state
            .get::<Batch>(&job.batch.unwrap())
            .await
            .unwrap()
            .unwrap()
            .value;
        for task in &job.tasks {
            let index = task.recipient.as_ref().unwrap().as_number().unwrap() - FIRST_NUMBER;
            replaced.push((index, batch.replaced(task.slot as usize, original).unwrap()));
        }
    }
    assert_eq!(replaced, [(5, early), (19_999, last)]);
}
