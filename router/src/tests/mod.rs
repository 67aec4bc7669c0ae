//! The worker on a real store, with a clock that the tests move.

mod campaigns;
mod fallback;
mod faults;
mod lateness;
mod life;
mod lists;
mod peers;
mod queueing;
mod search;
mod subscribers;

use std::{ops::Bound, sync::Arc};

use mmsc_config::{Config, Environment};
use mmsc_proto::*;
use mmsc_store::{
    Commit, Consumer, Heading, IndexKey, PageKey, Received, Store, Subject, TimerKey, WaitingKey,
};

use crate::{rules::Clock, worker::Worker};

const START: u64 = 1_800_000_000;
const FIRST_NUMBER: u64 = 447_700_900_000_000;
const DAY: u64 = 86_400;
const LINKS: &str = "
[[link]]\nname = 'one'\nkind = 'smpp'\naddress = '127.0.0.1:1'
[[link]]\nname = 'two'\nkind = 'smpp'\naddress = '127.0.0.1:2'\n";
const ROUTE: &str = "[[route]]\nprefix = '+44'\nlink = 'one'\n";

struct Rig {
    folder: tempfile::TempDir,
    store: Store,
    worker: Worker,
    events: Box<dyn Consumer<Event>>,
    jobs: Box<dyn Consumer<Job>>,
    now: u64,
    /// By how many seconds the events are behind.
    lag: u64,
    next_unique: u64,
    drafts: Commit,
}

fn config(folder: &tempfile::TempDir, settings: &str) -> Arc<Config> {
    let route = if settings.contains("[[route]]") {
        ""
    } else {
        ROUTE
    };
    let text = format!(
        "[server]\ndata_dir = {:?}\n{LINKS}{route}{settings}",
        folder.path()
    );
    Arc::new(Config::from_text("test", &text, &Environment::new()).unwrap())
}

impl Rig {
    async fn new(settings: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config = config(&folder, settings);
        let store = Store::open(&config).await.unwrap();
        let mut worker = Worker::new(config, store.clone());
        worker.assign(ShardSet::ALL);
        let (events, jobs) = (
            store.events.subscribe().unwrap(),
            store.jobs.subscribe().unwrap(),
        );
        Self {
            folder,
            store,
            worker,
            events,
            jobs,
            now: START,
            lag: 0,
            next_unique: 0,
            drafts: Commit::default(),
        }
    }

    /// Puts a new worker in the place of the old one, which it returns.
    fn replace_worker(&mut self, settings: &str) -> Worker {
        let mut worker = Worker::new(config(&self.folder, settings), self.store.clone());
        worker.assign(ShardSet::ALL);
        std::mem::replace(&mut self.worker, worker)
    }

    async fn store_message(
        &mut self,
        recipients: usize,
        adjust: impl FnOnce(&mut Message, &mut Headers),
    ) -> Event {
        let event = self.draft(recipients, adjust);
        self.commit_drafts().await;
        event
    }

    async fn commit_drafts(&mut self) {
        self.store
            .state
            .commit(std::mem::take(&mut self.drafts))
            .await
            .unwrap();
    }

    /// Prepares the rows that ingress would write, and gives the event that would follow.
    fn draft(
        &mut self,
        recipients: usize,
        adjust: impl FnOnce(&mut Message, &mut Headers),
    ) -> Event {
        self.next_unique += 1;
        let id = MessageId::new(self.now * 1000, self.next_unique);
        let origin = Origin {
            vasp_id: "acme".into(),
            ..Origin::default()
        };
        let mut message = Message {
            id: Some(id),
            origin: Some(origin),
            ..Message::default()
        };
        let mut headers = Headers {
            expires_at: self.now + DAY,
            delivery_report: true,
            ..Headers::default()
        };
        adjust(&mut message, &mut headers);
        message.headers = Some(headers);
        let addresses: Vec<_> = (FIRST_NUMBER..)
            .take(recipients)
            .map(Address::number)
            .collect();
        let commit = &mut self.drafts;
        message.recipients = Some(if recipients <= BATCH_SIZE {
            Recipients::Inline(AddressList::from_sorted(&addresses))
        } else {
            for page in addresses.chunks(BATCH_SIZE) {
                let key = PageKey {
                    set: id,
                    last: page.last().unwrap().clone(),
                };
                commit.put(
                    &key,
                    &AddressPage {
                        addresses: Some(AddressList::from_sorted(page)),
                    },
                );
            }
            Recipients::Stored(AddressSet {
                id: Some(id),
                count: recipients as u64,
            })
        });
        commit.put(&id, &message);
        commit.index(mmsc_control::search::index_keys(&message));
        commit.put(&Subject::of_new(&message).first_timer(self.now), &Timer {});
        EventKind::Accepted(Box::new(message)).into()
    }

    async fn submit(
        &mut self,
        recipients: usize,
        adjust: impl FnOnce(&mut Message, &mut Headers),
    ) -> (MessageId, Vec<Job>) {
        let event = self.store_message(recipients, adjust).await;
        (event.batch_key().message_id(), self.run(vec![event]).await)
    }

    /// Steps until nothing more happens, and gives the jobs that were released.
    async fn run(&mut self, mut events: Vec<Event>) -> Vec<Job> {
        for _ in 0..10_000 {
            self.worker
                .step(
                    &events,
                    Clock {
                        now: self.now,
                        heard_until: self.now - self.lag,
                    },
                )
                .await
                .unwrap();
            events = drain(&mut *self.events, self.store.events.backlog().held).await;
            if events.is_empty() && !self.worker.has_work() {
                return drain(&mut *self.jobs, self.store.jobs.backlog().held).await;
            }
        }
        panic!("the worker never comes to rest");
    }

    async fn wait(&mut self, seconds: u64) -> Vec<Job> {
        self.now += seconds;
        self.run(Vec::new()).await
    }

    async fn answer(&mut self, jobs: &[Job], verdict: Verdict) -> Vec<Job> {
        self.run(jobs.iter().map(|job| outcome(job, verdict)).collect())
            .await
    }

    async fn hear(&mut self, id: MessageId, kind: RecipientEventKind) -> Vec<Job> {
        self.run(vec![news(id.batch(0).recipient(0), kind, self.now)])
            .await
    }

    /// Writes what a cancel or a replace would, at the rig's time, and gives its events.
    async fn store_change(
        &mut self,
        id: MessageId,
        change: impl FnOnce(&mut Message, &mut Control),
    ) -> Vec<Event> {
        let mut message = self.message(id).await;
        let mut control = message.controls();
        control.revision += 1;
        change(&mut message, &mut control);
        message.control = Some(control);
        self.drafts.put(&id, &message);
        let shards = message
            .inline_recipients()
            .map_or(Shard::COUNT as u32, |_| 1);
        let mut events = Vec::new();
        for first in (0..shards).map(|number| id.batch(number)) {
            let timer = Subject::revision(first, control.revision).first_timer(self.now);
            self.drafts.put(&timer, &Timer {});
            let revised = Revised {
                batch: Some(first),
                revision: control.revision,
                timer_at: timer.due_at,
            };
            events.push(EventKind::Revised(revised).into());
        }
        self.commit_drafts().await;
        events
    }

    async fn change(
        &mut self,
        id: MessageId,
        change: impl FnOnce(&mut Message, &mut Control),
    ) -> Vec<Job> {
        let events = self.store_change(id, change).await;
        self.run(events).await
    }

    async fn message(&self, id: MessageId) -> Message {
        self.store
            .state
            .get::<Message>(&id)
            .await
            .unwrap()
            .unwrap()
            .value
    }

    async fn count(&self, id: MessageId, status: Status) -> u64 {
        let message = self.message(id).await;
        mmsc_control::progress(&self.store.state, &message)
            .await
            .unwrap()
            .counts
            .count(status)
    }

    /// Answers `jobs` and all that follow from them as sent, and gives their tasks.
    async fn send_all(&mut self, mut jobs: Vec<Job>) -> Vec<Task> {
        let mut tasks = Vec::new();
        while !jobs.is_empty() {
            tasks.extend(jobs.iter().flat_map(|job| job.tasks.clone()));
            jobs = self.answer(&jobs, Verdict::Sent).await;
        }
        tasks
    }

    async fn slot(&self, id: MessageId) -> Slot {
        self.store
            .state
            .get::<Batch>(&id.batch(0))
            .await
            .unwrap()
            .unwrap()
            .value
            .slot(0)
    }

    async fn index_rows(&self) -> usize {
        let timer = |shard, due_at| TimerKey {
            shard,
            due_at,
            subject: Subject::FIRST,
        };
        let timers = self.store.state.scan::<Timer>(
            Bound::Unbounded,
            timer(Shard::LAST, u64::MAX),
            usize::MAX,
        );
        let waiting = self.store.state.scan::<Waiting>(
            Bound::Unbounded,
            WaitingKey::after_all(Shard::LAST),
            usize::MAX,
        );
        timers.await.unwrap().len() + waiting.await.unwrap().len()
    }

    async fn is_searchable(&self, id: MessageId) -> bool {
        let last = IndexKey {
            heading: Heading::CampaignsOf(char::MAX.into()),
            message: id,
        };
        let rows = self
            .store
            .state
            .scan::<IndexEntry>(Bound::Unbounded, last, usize::MAX);
        rows.await.unwrap().iter().any(|(key, _)| key.message == id)
    }

    async fn is_removed(&self, id: MessageId) -> bool {
        let state = &self.store.state;
        let batches = state
            .scan::<Batch>(Bound::Included(id.batch(0)), id.batch(MAX_BATCHES), 1)
            .await
            .unwrap();
        batches.is_empty()
            && !self.is_searchable(id).await
            && state.get::<Message>(&id).await.unwrap().is_none()
            && state.get::<Expansion>(&id).await.unwrap().is_none()
            && state.tallies(id).await.unwrap().is_empty()
    }
}

async fn drain<T>(consumer: &mut dyn Consumer<T>, count: usize) -> Vec<T> {
    let mut records = Vec::new();
    while records.len() < count {
        if let Received::Records(more) = consumer.receive(count).await {
            records.extend(more);
        }
    }
    records
}

fn outcome(job: &Job, verdict: Verdict) -> Event {
    let of = |task: &Task| TaskOutcome {
        slot: task.slot,
        kind: task.kind,
        sequence: task.sequence,
        verdict: verdict.into(),
        ..TaskOutcome::default()
    };
    EventKind::Outcome(Outcome {
        batch: job.batch,
        release: job.release,
        tasks: job.tasks.iter().map(of).collect(),
        ..Outcome::default()
    })
    .into()
}

fn news(recipient: RecipientKey, kind: RecipientEventKind, at: u64) -> Event {
    EventKind::Recipient(RecipientEvent {
        recipient: Some(recipient),
        at,
        kind: Some(kind),
        ..RecipientEvent::default()
    })
    .into()
}

fn status(status: Status) -> RecipientEventKind {
    RecipientEventKind::Status(status.into())
}

fn task_count(jobs: &[Job]) -> usize {
    jobs.iter().map(|job| job.tasks.len()).sum()
}

fn only_task(jobs: &[Job]) -> &Task {
    assert_eq!(task_count(jobs), 1, "{jobs:?}");
    &jobs[0].tasks[0]
}

fn message_of(job: &Job) -> MessageId {
    job.batch.unwrap().message_id()
}
