//! The handle through which state, queues and content reach the database.
//!
//! Reads run on the caller's thread. Writes go to the one writer thread.

use std::{
    path::PathBuf,
    sync::{Arc, mpsc},
};

use parking_lot::RwLock;
use tokio::sync::oneshot;

use super::{
    spaces::{Change, Snapshot, Spaces},
    tidy,
    writer::Writer,
};
use crate::{Result, StoreError, state::Condition};

pub(super) type Completion = Box<dyn FnOnce(Result<()>) + Send>;

pub(super) struct Request {
    pub conditions: Vec<Condition>,
    pub changes: Vec<Change>,
    /// Called on the writer thread after the sync. Without one, no sync is needed.
    pub completion: Option<Completion>,
}

pub(super) enum Order {
    Write(Request),
    Close(oneshot::Sender<()>),
}

pub(super) struct Shared {
    pub spaces: RwLock<Option<Spaces>>,
    pub readiness: RwLock<Result<()>>,
    /// With less free space than this, the store is not ready.
    pub reserved_bytes: RwLock<u64>,
}

#[derive(Clone)]
pub(super) struct Engine {
    shared: Arc<Shared>,
    orders: Arc<mpsc::Sender<Order>>,
}

pub(super) fn closed() -> StoreError {
    StoreError::Unavailable("the store is closed".into())
}

/// A completion, and the future of the result that it is given.
pub(super) fn completion() -> (Completion, impl Future<Output = Result<()>>) {
    let (sender, receiver) = oneshot::channel();
    (Box::new(|result| drop(sender.send(result))), async {
        receiver.await.unwrap_or_else(|_| Err(closed()))
    })
}

impl Engine {
    pub(super) fn start(path: PathBuf, reserved_bytes: u64) -> Result<Self> {
        let spaces = RwLock::new(Some(Spaces::open(&path)?));
        let shared = Arc::new(Shared {
            spaces,
            reserved_bytes: RwLock::new(reserved_bytes),
            readiness: RwLock::new(Ok(())),
        });
        let (orders, receiver) = mpsc::channel();
        let writer = Writer::new(path, shared.clone());
        std::thread::Builder::new()
            .name("store-writer".into())
            .spawn(move || writer.run(&receiver))
            .map_err(|error| StoreError::unavailable("start the store's writer", error))?;
        let orders = Arc::new(orders);
        let engine = Self { shared, orders };
        let source = engine.downgrade();
        std::thread::Builder::new()
            .name("store-tidier".into())
            .spawn(move || tidy::run(source))
            .map_err(|error| StoreError::unavailable("start the store's tidier", error))?;
        Ok(engine)
    }

    /// Gives the engine while it is in use, and does not keep it open.
    fn downgrade(&self) -> impl Fn() -> Option<Self> + use<> {
        let (shared, orders) = (Arc::downgrade(&self.shared), Arc::downgrade(&self.orders));
        move || {
            Some(Self {
                shared: shared.upgrade()?,
                orders: orders.upgrade()?,
            })
        }
    }

    pub(super) fn read<T>(&self, read: impl FnOnce(&Spaces) -> Result<T>) -> Result<T> {
        match &*self.shared.spaces.read() {
            Some(spaces) => read(spaces),
            None => Err(self.readiness().err().unwrap_or_else(closed)),
        }
    }

    /// A closed engine drops the request, and its completion with it.
    pub(super) fn submit(&self, request: Request) {
        let _ = self.orders.send(Order::Write(request));
    }

    /// Taken on the writer's thread, between two writes, so that it has no half of one.
    pub(super) async fn snapshot(&self) -> Result<Snapshot> {
        let (engine, (sender, taken)) = (self.clone(), oneshot::channel());
        // A store that cannot be written can still be backed up.
        let take =
            move |_: Result<()>| drop(sender.send(engine.read(|spaces| Ok(spaces.snapshot()))));
        self.submit(Request {
            conditions: Vec::new(),
            changes: Vec::new(),
            completion: Some(Box::new(take)),
        });
        taken.await.unwrap_or_else(|_| Err(closed()))
    }

    pub(super) fn reserve(&self, free_bytes: u64) {
        *self.shared.reserved_bytes.write() = free_bytes;
    }

    pub(super) fn readiness(&self) -> Result<()> {
        self.shared.readiness.read().clone()
    }

    pub(super) async fn close(&self) {
        let (sender, closed) = oneshot::channel();
        let _ = self.orders.send(Order::Close(sender));
        let _ = closed.await;
    }
}
