//! Writes records to a topic, and replaces a producer that has failed for good.

use std::{
    sync::atomic::Ordering,
    time::{Duration, Instant},
};

use futures_util::future::try_join_all;
use mmsc_proto::Shard;
use rdkafka::{
    error::{KafkaError, RDKafkaErrorCode},
    producer::{DeliveryFuture, FutureRecord, Producer},
};

use super::{Kafka, NAME, Topic, overflow, partition_of};
use crate::{
    Result, StoreError,
    cluster::{CALL_TIME, away, in_time},
};

const FULL_QUEUE_WAIT: Duration = Duration::from_millis(2);

impl Kafka {
    /// Returns once Kafka has acknowledged them all.
    pub(super) async fn produce(
        &self,
        topic: &Topic,
        mut records: Vec<(Shard, Vec<u8>)>,
    ) -> Result<()> {
        let mut deliveries = Vec::with_capacity(records.len());
        for (shard, value) in &mut records {
            let delivery = self.enqueue(topic, *shard, value).await?;
            deliveries.push(async {
                delivery
                    .await
                    .map_err(|_| away(NAME, "the producer was replaced"))?
                    .map_err(|(error, _)| self.undelivered(error))
            });
        }
        in_time(NAME, try_join_all(deliveries)).await?;
        topic.produced_records.increment(records.len() as u64);
        topic.produced_bytes.increment(
            records
                .iter()
                .map(|(_, value)| value.len() as u64 + 1)
                .sum(),
        );
        Ok(())
    }

    /// Waits for room, since a call that holds more than the client's queue would fail each
    /// time, after repeating its first records. The library's `send` would reorder them.
    async fn enqueue(
        &self,
        topic: &Topic,
        shard: Shard,
        value: &mut Vec<u8>,
    ) -> Result<DeliveryFuture> {
        use RDKafkaErrorCode::{MessageSizeTooLarge, QueueFull};
        let partition = partition_of(shard, topic.partitions())
            .ok_or_else(|| away(NAME, "its topics are not ready"))?;
        let (key, mut full_since) = ([shard.index() as u8], None);
        loop {
            let record = FutureRecord::to(&topic.name)
                .partition(partition)
                .key(&key)
                .payload(&*value);
            let error = match self.producer.read().send_result(record) {
                Ok(delivery) => return Ok(delivery),
                Err((error, _)) => error,
            };
            match error.rdkafka_error_code() {
                Some(QueueFull)
                    if full_since.get_or_insert_with(Instant::now).elapsed() < CALL_TIME =>
                {
                    tokio::time::sleep(FULL_QUEUE_WAIT).await;
                }
                Some(MessageSizeTooLarge) if overflow::referred_to(value).is_none() => {
                    *value = self.overflow.put(std::mem::take(value)).await?;
                }
                _ => return Err(away(NAME, error)),
            }
        }
    }

    /// After a time-out librdkafka raises its epoch unasked, and not every broker accepts that.
    fn undelivered(&self, error: KafkaError) -> StoreError {
        use RDKafkaErrorCode::{InvalidProducerEpoch, ProducerFenced};
        if let Some(ProducerFenced | InvalidProducerEpoch) = error.rdkafka_error_code() {
            self.is_fenced.store(true, Ordering::Relaxed);
        }
        away(NAME, error)
    }

    /// An idempotent producer gives up for good when it cannot keep its guarantee.
    pub(super) fn replace_failed_producer(&self) -> Result<()> {
        let reason = match self.producer.read().client().fatal_error() {
            Some((_, reason)) => reason,
            None if self.is_fenced.load(Ordering::Relaxed) => "the broker fenced it".into(),
            None => return Ok(()),
        };
        tracing::warn!(reason, "the Kafka producer has failed, and is replaced");
        let fresh = self
            .producer_settings
            .create_with_context(self.complaints.clone())
            .map_err(|error| away(NAME, error))?;
        let failed = std::mem::replace(&mut *self.producer.write(), fresh);
        self.is_fenced.store(false, Ordering::Relaxed);
        tokio::task::spawn_blocking(move || drop(failed));
        Ok(())
    }
}
