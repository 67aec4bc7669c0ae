//! A queue within the process. Its durable records are also rows, until they are acknowledged.

use std::{
    ops::Bound,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use async_trait::async_trait;
use mmsc_proto::{ShardSet, unix_millis};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::{
    engine::{Engine, Request, completion},
    spaces::{Change, Space},
};
use crate::{
    Backlog, Consumer, Durability, Key, Queue, QueueRecord, Received, Result, StoreError, Version,
    queue::Progress,
    state::{decode, encode},
};

struct Entry<T> {
    record: T,
    /// The key of its row, if it is durable.
    row: Option<u64>,
    published_at_millis: u64,
}

/// Unbounded, since a router publishes to itself. Ingress and credit bound what comes in.
struct Sender<T> {
    channel: mpsc::UnboundedSender<Entry<T>>,
    progress: Arc<Progress>,
}

impl<T> Sender<T> {
    fn send(&self, entries: impl ExactSizeIterator<Item = (T, Option<u64>)>) {
        let published_at_millis = unix_millis();
        self.progress.add(entries.len(), published_at_millis);
        // With no consumer left the process is stopping, and the next start finds what is owed.
        entries.for_each(|(record, row)| {
            drop(self.channel.send(Entry {
                record,
                row,
                published_at_millis,
            }))
        });
    }
}

pub(super) struct EmbeddedQueue<T> {
    engine: Engine,
    space: Space,
    next_row: AtomicU64,
    /// How many records were rows at the start.
    recovered: usize,
    sender: Arc<Sender<T>>,
    receiver: Mutex<Option<mpsc::UnboundedReceiver<Entry<T>>>>,
}

impl<T: QueueRecord> EmbeddedQueue<T> {
    pub(super) fn open(engine: Engine, space: Space) -> Result<Self> {
        let rows = engine
            .read(|spaces| spaces.scan(space, (Bound::Unbounded, Bound::Unbounded), usize::MAX))?;
        let (mut entries, mut next_row) = (Vec::new(), 0);
        for (key, value) in rows {
            let row = u64::read(&mut &key[..])
                .ok_or_else(|| StoreError::Corrupt(format!("a key of `{}`", space.name())))?;
            next_row = row + 1;
            match decode(space.name(), value) {
                Ok(record) => entries.push((record, Some(row))),
                Err(error @ StoreError::Corrupt(_)) => {
                    tracing::error!(%error, row, "left in the queue unread")
                }
                Err(error) => return Err(error),
            }
        }
        let (channel, receiver) = mpsc::unbounded_channel();
        let sender = Arc::new(Sender {
            channel,
            progress: Arc::default(),
        });
        let recovered = entries.len();
        sender.send(entries.into_iter());
        Ok(Self {
            engine,
            space,
            next_row: next_row.into(),
            recovered,
            sender,
            receiver: Mutex::new(Some(receiver)),
        })
    }
}

#[async_trait]
impl<T: QueueRecord> Queue<T> for EmbeddedQueue<T> {
    async fn publish(&self, records: Vec<T>, durability: Durability) -> Result<()> {
        if durability == Durability::Recoverable {
            self.sender
                .send(records.into_iter().map(|record| (record, None)));
            return Ok(());
        }
        let first_row = self
            .next_row
            .fetch_add(records.len() as u64, Ordering::Relaxed);
        let row = move |index: usize| first_row + index as u64;
        let change = |(index, record)| {
            Change::put(
                self.space,
                row(index).to_bytes(),
                encode::<T>(record),
                Version(0),
                None,
            )
        };
        let changes = records.iter().enumerate().map(change).collect();
        let (sender, (complete, published)) = (self.sender.clone(), completion());
        // The writer passes them on, so that they go even if this future is dropped.
        let completion = Box::new(move |result: Result<()>| {
            if result.is_ok() {
                sender.send(
                    records
                        .into_iter()
                        .enumerate()
                        .map(|(index, record)| (record, Some(row(index)))),
                );
            }
            complete(result);
        });
        self.engine.submit(Request {
            conditions: Vec::new(),
            changes,
            completion: Some(completion),
        });
        published.await
    }

    fn subscribe(&self) -> Result<Box<dyn Consumer<T>>> {
        let taken =
            || StoreError::Unavailable(format!("`{}` has a consumer already", self.space.name()));
        Ok(Box::new(EmbeddedConsumer {
            engine: self.engine.clone(),
            space: self.space,
            receiver: self.receiver.lock().take().ok_or_else(taken)?,
            progress: self.sender.progress.clone(),
            assigned: false,
            recovered_left: self.recovered,
            unacknowledged: Vec::new(),
        }))
    }

    fn backlog(&self) -> Backlog {
        self.sender.progress.backlog()
    }
}

struct EmbeddedConsumer<T> {
    engine: Engine,
    space: Space,
    receiver: mpsc::UnboundedReceiver<Entry<T>>,
    progress: Arc<Progress>,
    assigned: bool,
    recovered_left: usize,
    unacknowledged: Vec<u64>,
}

#[async_trait]
impl<T: QueueRecord> Consumer<T> for EmbeddedConsumer<T> {
    async fn receive(&mut self, most: usize) -> Received<T> {
        if !std::mem::replace(&mut self.assigned, true) {
            return Received::Assigned(ShardSet::ALL);
        }
        let mut entries = Vec::new();
        self.receiver.recv_many(&mut entries, most).await;
        let Some(last) = entries.last() else {
            return std::future::pending().await;
        };
        self.recovered_left = self.recovered_left.saturating_sub(entries.len());
        self.progress.take(entries.len(), last.published_at_millis);
        self.unacknowledged
            .extend(entries.iter().filter_map(|entry| entry.row));
        Received::Records(entries.into_iter().map(|entry| entry.record).collect())
    }

    fn heard_until(&mut self) -> u64 {
        // Rows from before a restart are of unknown age.
        if self.recovered_left > 0 {
            return 0;
        }
        unix_millis().saturating_sub(self.progress.backlog().age.as_millis() as u64) / 1000
    }

    fn assignment(&mut self) -> ShardSet {
        ShardSet::ALL
    }

    fn acknowledge(&mut self) {
        if !self.unacknowledged.is_empty() {
            let changes = self
                .unacknowledged
                .drain(..)
                .map(|row| Change::delete(self.space, row.to_bytes()))
                .collect();
            self.engine.submit(Request {
                conditions: Vec::new(),
                changes,
                completion: None,
            });
        }
    }
}
