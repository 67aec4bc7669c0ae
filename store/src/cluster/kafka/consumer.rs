//! A thread that polls Kafka, since its rebalances block, and the stage's end of it.

use std::{
    collections::VecDeque,
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use async_trait::async_trait;
use bytes::Bytes;
use metrics::counter;
use mmsc_proto::{SetAside, ShardSet, unix_millis, unix_seconds};
use rdkafka::{
    Message, Offset,
    consumer::{BaseConsumer, Consumer as _},
    message::BorrowedMessage,
};
use tokio::{
    runtime::Handle,
    sync::{mpsc, watch},
};

use super::{
    Kafka, Stream,
    gaps::{Gaps, Order},
    group::{Group, Member, Source},
    horizon::Horizon,
    overflow, partition_of,
};
use crate::{
    Commit, Consumer, QueueRecord, Received, Result, SetAsideKey, StoreError, state::decode,
};

const POLL_TIME: Duration = Duration::from_millis(50);
const RETRY_DELAY: Duration = Duration::from_millis(500);
/// The most records that wait in memory for the stage.
const MOST_HELD: usize = 4096;
/// A stage that takes nothing for this long is stuck, and its partitions are paused so that polling can go on.
const STUCK_TIME: Duration = Duration::from_secs(1);

struct Entry<T> {
    /// `None` when the record went elsewhere, and only its offset is left to acknowledge.
    record: Option<T>,
    source: Source,
    published_at_millis: u64,
}

pub(super) fn start<T: QueueRecord>(kafka: Arc<Kafka>, stream: Stream) -> Result<KafkaConsumer<T>> {
    let running = kafka.consumers.token();
    let group = Arc::new(Group::new(kafka, stream));
    let (sender, receiver) = mpsc::unbounded_channel();
    let shards = group.shards.subscribe();
    let poller = Poller {
        group: group.clone(),
        sender,
        runtime: Handle::current(),
    };
    let thread = std::thread::Builder::new().name(format!("kafka-{}", group.topic().label));
    let started = thread.spawn(move || {
        poller.run();
        drop(running);
    });
    started.map_err(|error| StoreError::unavailable("start a Kafka consumer", error))?;
    Ok(KafkaConsumer {
        group,
        shards,
        receiver,
        arrived: VecDeque::new(),
        horizon: Horizon::default(),
        unacknowledged: Vec::new(),
    })
}

struct Poller<T> {
    group: Arc<Group>,
    sender: mpsc::UnboundedSender<Entry<T>>,
    runtime: Handle,
}

impl<T: QueueRecord> Poller<T> {
    fn is_wanted(&self) -> bool {
        !self.sender.is_closed() && !self.group.kafka.closing.is_cancelled()
    }

    fn run(&self) {
        while self.is_wanted() {
            let (topic, partitions) = (self.group.topic(), self.group.topic().partitions());
            if partitions == 0 {
                std::thread::sleep(POLL_TIME);
                continue;
            }
            self.group.reset(partitions);
            let client = topic
                .consumer_settings
                .create_with_context::<_, BaseConsumer<Member>>(Member(self.group.clone()));
            match client.and_then(|client| client.subscribe(&[&topic.name]).map(|()| client)) {
                Ok(client) => self.poll(&client, partitions),
                Err(error) => {
                    tracing::error!(%error, topic = topic.name, "cannot start a Kafka consumer");
                    std::thread::sleep(RETRY_DELAY);
                }
            }
        }
    }

    /// Returns when the client must be made anew: it has failed, or the topic has other partitions.
    fn poll(&self, client: &BaseConsumer<Member>, partitions: usize) {
        let topic = self.group.topic();
        let mut is_paused = false;
        // Since the last record. While a broker is away, the same few take turns.
        let mut logged_errors = Vec::new();
        let mut gaps = Gaps::default();
        while self.is_wanted()
            && topic.partitions() == partitions
            && client.client().fatal_error().is_none()
        {
            self.group.store_offsets(client);
            if is_paused && topic.progress.held() < MOST_HELD / 2 {
                is_paused = client
                    .assignment()
                    .and_then(|all| client.resume(&all))
                    .is_err();
            }
            match client.poll(POLL_TIME) {
                Some(Ok(message)) => {
                    logged_errors.clear();
                    if let Some(source) = self.group.source(message.partition(), message.offset())
                        && self.is_in_order(client, &mut gaps, source)
                    {
                        self.pass_on(&message, source, partitions);
                    }
                    if !self.wait_for_room(client) {
                        is_paused |= client
                            .assignment()
                            .and_then(|all| client.pause(&all))
                            .is_ok();
                    }
                }
                Some(Err(error)) if !logged_errors.contains(&error) => {
                    tracing::warn!(%error, topic = topic.name, "the Kafka consumer has a problem");
                    logged_errors.push(error);
                }
                Some(Err(_)) | None => {}
            }
        }
        self.group.store_offsets(client);
    }

    fn is_in_order(&self, client: &BaseConsumer<Member>, gaps: &mut Gaps, source: Source) -> bool {
        let (
            topic,
            Source {
                partition, offset, ..
            },
        ) = (self.group.topic(), source);
        match gaps.check(source, Instant::now()) {
            Order::Next => {}
            Order::Filled => topic.count_gap("filled"),
            Order::RereadFrom(missing) => {
                std::thread::sleep(POLL_TIME);
                // A record is dropped only if it will come again.
                return client
                    .seek(
                        &topic.name,
                        partition,
                        Offset::Offset(missing),
                        Duration::ZERO,
                    )
                    .is_err();
            }
            Order::AfterLoss(records) => {
                tracing::error!(
                    topic = topic.name,
                    partition,
                    offset,
                    records,
                    "Kafka lacks the records before an offset"
                );
                topic.count_gap("lost");
            }
        }
        true
    }

    fn wait_for_room(&self, client: &BaseConsumer<Member>) -> bool {
        let started = Instant::now();
        while self.group.topic().progress.held() >= MOST_HELD {
            if started.elapsed() > STUCK_TIME {
                return false;
            }
            self.group.store_offsets(client);
            std::thread::sleep(Duration::from_millis(2));
        }
        true
    }

    fn pass_on(&self, message: &BorrowedMessage<'_>, source: Source, partitions: usize) {
        let (kafka, topic) = (&self.group.kafka, self.group.topic());

        let value = Bytes::copy_from_slice(message.payload().unwrap_or_default());
        let whole = match overflow::referred_to(&value) {
            Some(key) => self.insist(|| kafka.overflow.get(key)),
            None => Some(Ok(value.clone())),
        };
        let Some(whole) = whole else { return };
        let decoded = whole
            .clone()
            .and_then(|whole| decode::<T>(&topic.name, whole));
        let record = match decoded {
            Ok(record) if partition_of(record.shard(), partitions) == Some(source.partition) => {
                Some(Some(record))
            }
            // It was written when the topic had fewer partitions, and its shard has moved.
            Ok(record) => self
                .insist(|| kafka.produce(topic, vec![(record.shard(), value.to_vec())]))
                .map(|()| None),
            Err(error) => self
                .set_aside(source, whole.unwrap_or(value), &error)
                .map(|()| None),
        };
        let Some(record) = record else { return };
        let published_at_millis = message
            .timestamp()
            .to_millis()
            .map_or_else(unix_millis, i64::unsigned_abs);
        topic.progress.add(1, published_at_millis);
        let _ = self.sender.send(Entry {
            record,
            source,
            published_at_millis,
        });
    }

    fn set_aside(&self, source: Source, value: Bytes, error: &StoreError) -> Option<()> {
        let (
            topic,
            Source {
                partition, offset, ..
            },
        ) = (self.group.topic(), source);
        let key = SetAsideKey {
            topic: topic.name.clone(),
            partition: partition as u64,
            offset: offset as u64,
        };
        let row = SetAside {
            value,
            cause: error.to_string(),
            at: unix_seconds(),
        };
        self.insist(|| {
            let mut commit = Commit::default();
            commit.put(&key, &row);
            self.group.kafka.state.commit(commit)
        })?;
        tracing::error!(%error, topic = topic.name, partition, offset, "a record is set aside");
        counter!("mmsc_records_set_aside_total", "queue" => topic.label).increment(1);
        Some(())
    }

    /// Tries until it works. `None` when the consumer ends first.
    fn insist<R, Call: Future<Output = Result<R>>>(&self, call: impl Fn() -> Call) -> Option<R> {
        while self.is_wanted() {
            if let Some(Ok(answer)) = self
                .runtime
                .block_on(self.group.kafka.closing.run_until_cancelled(call()))
            {
                return Some(answer);
            }
            std::thread::sleep(RETRY_DELAY);
        }
        None
    }
}

pub(super) struct KafkaConsumer<T> {
    group: Arc<Group>,
    shards: watch::Receiver<ShardSet>,
    receiver: mpsc::UnboundedReceiver<Entry<T>>,
    arrived: VecDeque<Entry<T>>,
    horizon: Horizon,
    unacknowledged: Vec<Source>,
}

#[async_trait]
impl<T: QueueRecord> Consumer<T> for KafkaConsumer<T> {
    async fn receive(&mut self, most: usize) -> Received<T> {
        if self.arrived.is_empty() {
            tokio::select! {
                biased;
                Ok(()) = self.shards.changed() => self.shards.mark_changed(),
                Some(entry) = self.receiver.recv() => self.arrived.push_back(entry),
            }
        }
        while self.arrived.len() < most
            && let Ok(entry) = self.receiver.try_recv()
        {
            self.arrived.push_back(entry);
        }
        // Looked at last, so that the stage knows of a shard before it gets any of its records.
        if self.shards.has_changed().is_ok_and(|changed| changed) {
            return Received::Assigned(self.assignment());
        }
        let mut records = Vec::new();
        for entry in self.arrived.drain(..most.min(self.arrived.len())) {
            self.group
                .topic()
                .progress
                .take(1, entry.published_at_millis);
            if self.group.is_current(entry.source) {
                self.horizon.saw(entry.published_at_millis);
                self.unacknowledged.push(entry.source);
                records.extend(entry.record);
            }
        }
        Received::Records(records)
    }

    fn assignment(&mut self) -> ShardSet {
        self.horizon.lose(unix_millis());
        *self.shards.borrow_and_update()
    }

    fn heard_until(&mut self) -> u64 {
        let now_millis = unix_millis();
        if self.group.kafka.is_away.load(Ordering::Relaxed) {
            self.horizon.lose(now_millis);
        }
        self.horizon.millis(now_millis) / 1000
    }

    fn acknowledge(&mut self) {
        self.unacknowledged
            .drain(..)
            .for_each(|source| self.group.acknowledge(source));
    }
}
