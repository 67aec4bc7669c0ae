//! A topic: partitions with committed offsets, shared out among a group of consumers.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use async_trait::async_trait;
use mmsc_proto::{Event, EventKind, Job};
use mmsc_store::{Backlog, Consumer, Durability, Queue, QueueRecord, Result};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Service, consumer::Member};
use crate::{
    facts::{Fact, Fault, Shown, Situation},
    process::{Access, Process},
    scheduler,
    world::{came_about, now_millis, one_in, pass, pick, roll, strikes, tell, world},
};

/// A member that is silent for so long loses its partitions.
const SESSION_MILLIS: u64 = 1_500;

pub trait Traced: QueueRecord + Clone {
    /// Tells the checkers that a process is about to publish it.
    fn trace(&self, publisher: Process);
}

pub struct Entry<T> {
    pub record: T,
    pub published_at_millis: u64,
    durability: Durability,
}

pub struct Partition<T> {
    pub log: Vec<Entry<T>>,
    /// Where a new owner begins.
    pub committed: usize,
    pub owner: Option<Process>,
    pub stalled_until_millis: u64,
}

/// What a member will learn of its partitions, and when.
pub struct News {
    pub at_millis: u64,
    pub partitions: Vec<usize>,
}

pub struct Topic<T> {
    pub partitions: Vec<Partition<T>>,
    pub members: BTreeMap<Process, VecDeque<News>>,
    /// Those among whom the partitions were last shared out.
    active: Vec<Process>,
}

pub struct Broker<T> {
    pub name: &'static str,
    pub topic: Mutex<Topic<T>>,
    pub changed: Notify,
}

impl<T: Traced> Broker<T> {
    pub fn new(name: &'static str, partitions: usize) -> Arc<Self> {
        let partition = |_| Partition {
            log: Vec::new(),
            committed: 0,
            owner: None,
            stalled_until_millis: 0,
        };
        Arc::new(Self {
            name,
            topic: Mutex::new(Topic {
                partitions: (0..partitions).map(partition).collect(),
                members: BTreeMap::new(),
                active: Vec::new(),
            }),
            changed: Notify::new(),
        })
    }

    /// To be called a few times a second.
    pub fn coordinate(self: &Arc<Self>) {
        let mut topic = self.topic.lock();
        if let Some(millis) = strikes(Fault::StalledPartition, 100, None, 5_000) {
            let index = roll(..topic.partitions.len() as u64) as usize;
            topic.partitions[index].stalled_until_millis = now_millis() + millis;
            self.wake_at(now_millis() + millis);
        }
        let is_embedded = world().plan.is_embedded();
        let is_active = |member: &Process| match is_embedded {
            true => member.died_at().is_none(),
            false => member.silence_millis() < SESSION_MILLIS,
        };
        let active: Vec<_> = topic.members.keys().copied().filter(is_active).collect();
        if active != topic.active
            || !is_embedded && strikes(Fault::MovedPartitions, 50, None, 0).is_some()
        {
            topic.active = active;
            self.rebalance(&mut topic);
        }
    }

    fn rebalance(self: &Arc<Self>, topic: &mut Topic<T>) {
        for partition in &mut topic.partitions {
            partition.owner = pick(&topic.active);
        }
        let may_be_stale = topic.active.len() > 1;
        for (member, news) in topic
            .members
            .iter_mut()
            .filter(|(it, _)| it.died_at().is_none())
        {
            let delay = may_be_stale.then(|| strikes(Fault::StaleOwner, 6, Some(*member), 3_000));
            let mut at_millis = now_millis().max(member.thaws_at()) + delay.flatten().unwrap_or(0);
            // Kafka's eager protocol first takes every partition away.
            if may_be_stale && one_in(2) {
                let partitions = Vec::new();
                news.push_back(News {
                    at_millis,
                    partitions,
                });
                self.wake_at(at_millis);
                at_millis += 50;
            }
            let is_its = |index: &usize| topic.partitions[*index].owner == Some(*member);
            let partitions = (0..topic.partitions.len()).filter(is_its).collect();
            news.push_back(News {
                at_millis,
                partitions,
            });
            self.wake_at(at_millis);
        }
    }

    fn wake_at(self: &Arc<Self>, millis: u64) {
        let broker = self.clone();
        scheduler::spawn(None, async move {
            pass(millis - now_millis()).await;
            broker.changed.notify_waiters();
        });
    }

    /// The embedded queue has on disk only its durable records that are not known to be acknowledged.
    pub fn lose_memory(&self) {
        for partition in &mut self.topic.lock().partitions {
            partition
                .log
                .drain(..std::mem::take(&mut partition.committed));
            let is_lost = |entry: &mut Entry<T>| entry.durability == Durability::Recoverable;
            if partition.log.extract_if(.., is_lost).count() > 0 {
                came_about(Situation::UnsyncedRecordsLost);
            }
        }
    }

    fn append(&self, record: T, durability: Durability) {
        let partitions = &mut self.topic.lock().partitions;
        let index = record.shard().index() % partitions.len();
        partitions[index].log.push(Entry {
            record,
            published_at_millis: now_millis(),
            durability,
        });
        self.changed.notify_waiters();
    }

    fn take(self: &Arc<Self>, record: T, durability: Durability) {
        if durability == Durability::Recoverable
            && strikes(Fault::LostRecord, 40, None, 0).is_some()
        {
            return;
        }
        if let Some(millis) = strikes(Fault::RepeatedRecord, 40, None, 12_000) {
            let (broker, record) = (self.clone(), record.clone());
            scheduler::spawn(None, async move {
                pass(if one_in(2) { millis } else { 0 }).await;
                broker.append(record, durability);
            });
        }
        self.append(record, durability);
    }
}

pub struct Client<T>(pub Process, pub Arc<Broker<T>>);

#[async_trait]
impl<T: Traced> Queue<T> for Client<T> {
    async fn publish(&self, records: Vec<T>, durability: Durability) -> Result<()> {
        let (process, broker) = (self.0, self.1.clone());
        records.iter().for_each(|record| record.trace(process));
        let effect = move || {
            records
                .into_iter()
                .for_each(|record| broker.take(record, durability));
            Ok(())
        };
        process.call(Service::Queue, Access::Write, effect).await
    }

    fn subscribe(&self) -> Result<Box<dyn Consumer<T>>> {
        self.1.topic.lock().members.insert(self.0, VecDeque::new());
        Ok(Box::new(Member::new(self.0, self.1.clone())))
    }

    /// Records stay with the broker until they are received.
    fn backlog(&self) -> Backlog {
        Backlog {
            held: 0,
            records: 0,
            age: Duration::ZERO,
        }
    }
}

impl Traced for Job {
    fn trace(&self, router: Process) {
        tell(Fact::Released {
            router,
            batch: Shown(self.batch.unwrap()),
            flow: Shown(self.flow.as_ref().unwrap()),
            release: self.release,
            tasks: self.tasks.len(),
            deadline: self.deadline,
        });
    }
}

impl Traced for Event {
    fn trace(&self, _: Process) {
        if let Some(EventKind::Outcome(outcome)) = &self.kind {
            tell(Fact::Answered {
                release: outcome.release,
                tasks: outcome.tasks.len(),
            });
        }
    }
}
