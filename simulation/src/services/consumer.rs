//! One member of a group. It reads the partitions that it believes to be its own.

use std::{collections::BTreeMap, sync::Arc};

use async_trait::async_trait;
use mmsc_proto::ShardSet;
use mmsc_store::{Consumer, Received};

use super::broker::{Broker, Traced};
use crate::{
    facts::Fact,
    plan::START_MILLIS,
    process::Process,
    world::{now_millis, one_in, tell, world},
};

pub struct Member<T> {
    process: Process,
    broker: Arc<Broker<T>>,
    /// The next offset of each partition.
    positions: BTreeMap<usize, usize>,
}

impl<T: Traced> Member<T> {
    pub fn new(process: Process, broker: Arc<Broker<T>>) -> Self {
        Self {
            process,
            broker,
            positions: BTreeMap::new(),
        }
    }

    /// Says whether there was news of its partitions.
    fn follow_group(&mut self) -> bool {
        let mut topic = self.broker.topic.lock();
        let news = topic.members.get_mut(&self.process).unwrap();
        let heard = std::iter::from_fn(|| news.pop_front_if(|it| it.at_millis <= now_millis()));
        let Some(last) = heard.last() else {
            return false;
        };
        let start = |index: &usize| (*index, topic.partitions[*index].committed);
        self.positions = last.partitions.iter().map(start).collect();
        tell(Fact::Assigned {
            process: self.process,
            topic: self.broker.name,
            partitions: &last.partitions,
        });
        true
    }

    fn shards(&self) -> ShardSet {
        let (mut shards, partitions) = (ShardSet::default(), world().plan.partitions);
        let all = ShardSet::ALL.iter();
        all.filter(|shard| self.positions.contains_key(&(shard.index() % partitions)))
            .for_each(|shard| shards.insert(shard));
        shards
    }

    fn fetch(&mut self, most: usize) -> Vec<T> {
        let (topic, mut records) = (self.broker.topic.lock(), Vec::new());
        for (index, position) in &mut self.positions {
            let partition = &topic.partitions[*index];
            let unread = &partition.log[*position..];
            if !unread.is_empty() && partition.stalled_until_millis <= now_millis() {
                let count = if one_in(4) { 1 } else { unread.len() }.min(most - records.len());
                records.extend(unread[..count].iter().map(|entry| entry.record.clone()));
                *position += count;
            }
        }
        records
    }
}

#[async_trait]
impl<T: Traced> Consumer<T> for Member<T> {
    async fn receive(&mut self, most: usize) -> Received<T> {
        let broker = self.broker.clone();
        loop {
            self.process.awake().await;
            let changed = broker.changed.notified();
            if self.follow_group() {
                return Received::Assigned(self.shards());
            }
            let records = self.fetch(most);
            if !records.is_empty() {
                self.process.note_work();
                return Received::Records(records);
            }
            changed.await;
        }
    }

    fn assignment(&mut self) -> ShardSet {
        tell(Fact::StepFailed(self.process));
        self.follow_group();
        self.shards()
    }

    /// It is exact here, where Kafka's is an estimate.
    fn heard_until(&mut self) -> u64 {
        let topic = self.broker.topic.lock();
        let unread = self.positions.iter().filter_map(|(index, position)| {
            Some(
                topic.partitions[*index]
                    .log
                    .get(*position)?
                    .published_at_millis,
            )
        });
        (START_MILLIS + unread.fold(now_millis(), u64::min)) / 1000
    }

    /// Offsets are committed now and then, and only by the owner.
    fn acknowledge(&mut self) {
        if self.process.died_at().is_some() || one_in(2) {
            return;
        }
        let mut topic = self.broker.topic.lock();
        for (index, position) in &self.positions {
            let partition = &mut topic.partitions[*index];
            if partition.owner == Some(self.process) {
                partition.committed = partition.committed.max(*position);
            }
        }
    }
}
