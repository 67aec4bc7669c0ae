//! A queue within the process. Its durable records are also rows, until they are acknowledged.

use std::{
    ops::Bound,
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering},
    },
};

use async_trait::async_trait;
use mmsc_proto::ShardSet;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::{
    engine::{Engine, Request, completion},
    spaces::{Change, Space},
};
use crate::{
    Consumer, Durability, Key, Queue, QueueRecord, Received, Result, StoreError, Version,
    state::{decode, encode},
};

/// A record, and the key of its row if it has one.
type Entry<T> = (T, Option<u64>);

/// Unbounded, since a router publishes to itself. Ingress and credit bound what comes in.
struct Sender<T> {
    channel: mpsc::UnboundedSender<Entry<T>>,
    held: Arc<AtomicUsize>,
}

impl<T> Sender<T> {
    fn send(&self, entries: impl ExactSizeIterator<Item = Entry<T>>) {
        self.held.fetch_add(entries.len(), Ordering::Relaxed);
        // With no consumer left the process is stopping, and the next start finds what is owed.
        entries.for_each(|entry| drop(self.channel.send(entry)));
    }
}

pub(super) struct EmbeddedQueue<T> {
    engine: Engine,
    space: Space,
    next_row: AtomicU64,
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
            held: Arc::default(),
        });
        sender.send(entries.into_iter());
        Ok(Self {
            engine,
            space,
            next_row: next_row.into(),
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
            held: self.sender.held.clone(),
            assigned: false,
            unacknowledged: Vec::new(),
        }))
    }

    fn held(&self) -> usize {
        self.sender.held.load(Ordering::Relaxed)
    }
}

struct EmbeddedConsumer<T> {
    engine: Engine,
    space: Space,
    receiver: mpsc::UnboundedReceiver<Entry<T>>,
    held: Arc<AtomicUsize>,
    assigned: bool,
    unacknowledged: Vec<u64>,
}

#[async_trait]
impl<T: QueueRecord> Consumer<T> for EmbeddedConsumer<T> {
    async fn receive(&mut self, most: usize) -> Received<T> {
        if !std::mem::replace(&mut self.assigned, true) {
            return Received::Assigned(ShardSet::ALL);
        }
        let mut entries = Vec::new();
        if self.receiver.recv_many(&mut entries, most).await == 0 {
            return std::future::pending().await;
        }
        self.held.fetch_sub(entries.len(), Ordering::Relaxed);
        self.unacknowledged
            .extend(entries.iter().filter_map(|(_, row)| *row));
        Received::Records(entries.into_iter().map(|(record, _)| record).collect())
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
