//! The state in PostgreSQL: a table `mmsc_<name>` of keys and values for each [`Table`].
//!
//! Callers that wait at the same time share a round trip.

mod commits;
mod migrate;
mod pool;
mod reads;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use async_trait::async_trait;
use bytes::Bytes;
use mmsc_config::Cluster;
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use self::pool::Connections;
use super::{Service, away};
use crate::{
    Commit, Result, StoreError, Table, Versioned,
    state::{KeyRange, StateBackend},
};

const NAME: &str = "PostgreSQL";
/// The SQLSTATE with which `mmsc_commit` refuses a commit.
const CONFLICT: &str = "MM409";
const REQUESTS_PER_ROUND_TRIP: usize = 256;
/// Reads and writes each have this many round trips under way. Fewer make larger batches.
const PARALLEL_ROUND_TRIPS: usize = 2;
const PURGE_INTERVAL: Duration = Duration::from_secs(30);

pub(super) struct Postgres {
    connections: Arc<Connections>,
    commits: mpsc::Sender<commits::Request>,
    reads: mpsc::Sender<reads::Request>,
    schema: Option<String>,
    is_migrated: AtomicBool,
}

pub(super) fn check(cluster: &Cluster) -> Result<()> {
    Connections::new(cluster).map(drop)
}

impl Postgres {
    pub(super) fn start(cluster: &Cluster, closing: &CancellationToken) -> Result<Arc<Self>> {
        commits::describe_metrics();
        let connections = Arc::new(Connections::new(cluster)?);
        let commits = batcher(&connections, closing, |connections, waiting| async move {
            commits::write_all(&connections, waiting).await;
        });
        let reads = batcher(&connections, closing, |connections, waiting| async move {
            reads::read_all(&connections, waiting).await;
        });
        let postgres = Arc::new(Self {
            connections,
            commits,
            reads,
            schema: cluster.postgres_schema.clone(),
            is_migrated: AtomicBool::new(false),
        });
        tokio::spawn(
            closing
                .clone()
                .run_until_cancelled_owned(postgres.clone().purge_regularly()),
        );
        Ok(postgres)
    }

    async fn purge_regularly(self: Arc<Self>) {
        loop {
            tokio::time::sleep(PURGE_INTERVAL).await;
            for table in Table::ALL.iter().filter(|table| table.expires()) {
                // An error is the watch's to report.
                while self.require_tables().is_ok()
                    && reads::purge(&self.connections, *table).await == Ok(true)
                {}
            }
        }
    }

    /// Nothing is read or written before the tables are known to be this release's.
    fn require_tables(&self) -> Result<()> {
        if self.is_migrated.load(Ordering::Relaxed) {
            Ok(())
        } else {
            Err(away(NAME, "its tables are not ready"))
        }
    }

    async fn ask<Request, T>(
        &self,
        queue: &mpsc::Sender<Request>,
        request: impl FnOnce(oneshot::Sender<Result<T>>) -> Request,
    ) -> Result<T> {
        self.require_tables()?;
        let (reply, answer) = oneshot::channel();
        let _ = queue.send(request(reply)).await;
        answer
            .await
            .unwrap_or_else(|_| Err(away(NAME, "the store is closed")))
    }
}

/// Starts the tasks that each take all waiting requests and serve them together.
fn batcher<Request: Send + 'static, Served: Future<Output = ()> + Send + 'static>(
    connections: &Arc<Connections>,
    closing: &CancellationToken,
    serve: fn(Arc<Connections>, Vec<Request>) -> Served,
) -> mpsc::Sender<Request> {
    let (sender, receiver) = mpsc::channel(REQUESTS_PER_ROUND_TRIP * PARALLEL_ROUND_TRIPS);
    let receiver = Arc::new(Mutex::new(receiver));
    for _ in 0..PARALLEL_ROUND_TRIPS {
        let (connections, receiver) = (connections.clone(), receiver.clone());
        tokio::spawn(closing.clone().run_until_cancelled_owned(async move {
            let mut waiting = Vec::new();
            while receiver
                .lock()
                .await
                .recv_many(&mut waiting, REQUESTS_PER_ROUND_TRIP)
                .await
                > 0
            {
                serve(connections.clone(), std::mem::take(&mut waiting)).await;
            }
        }));
    }
    sender
}

#[async_trait]
impl Service for Postgres {
    fn name(&self) -> &'static str {
        NAME
    }

    async fn probe(&self) -> Result<()> {
        if self.require_tables().is_err() {
            self.connections.migrate(self.schema.as_deref()).await?;
            self.is_migrated.store(true, Ordering::Relaxed);
        }
        let writable = "SELECT 1 WHERE current_setting('transaction_read_only') = 'off'";
        match self.connections.query(writable, &[]).await?[..] {
            [] => {
                self.connections.close_idle();
                Err(away(NAME, "it is read-only"))
            }
            _ => Ok(()),
        }
    }
}

#[async_trait]
impl StateBackend for Postgres {
    async fn get(&self, table: Table, keys: Vec<Vec<u8>>) -> Result<Vec<Option<Versioned<Bytes>>>> {
        self.ask(&self.reads, |reply| reads::Request { table, keys, reply })
            .await
    }

    async fn scan(
        &self,
        table: Table,
        ranges: Vec<KeyRange>,
        limit: usize,
    ) -> Result<Vec<Vec<(Bytes, Bytes)>>> {
        self.require_tables()?;
        reads::scan(
            &self.connections,
            table,
            ranges,
            reads::Order::Ascending,
            limit,
        )
        .await
    }

    async fn scan_back(
        &self,
        table: Table,
        range: KeyRange,
        limit: usize,
    ) -> Result<Vec<(Bytes, Bytes)>> {
        self.require_tables()?;
        let mut scans = reads::scan(
            &self.connections,
            table,
            vec![range],
            reads::Order::Descending,
            limit,
        )
        .await?;
        Ok(scans.pop().unwrap_or_default())
    }

    async fn commit(&self, commit: Commit) -> Result<()> {
        self.ask(&self.commits, |reply| commits::Request { commit, reply })
            .await
    }
}

fn failed(error: tokio_postgres::Error) -> StoreError {
    let conflict = error
        .as_db_error()
        .filter(|error| error.code().code() == CONFLICT);
    match conflict.and_then(|conflict| {
        Table::ALL
            .iter()
            .find(|table| table.name() == conflict.message())
    }) {
        Some(table) => StoreError::Conflict(*table),
        None => away(NAME, cause(&error)),
    }
}

/// The driver's own message is only the kind of error.
fn cause(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(source)) => format!("{error}: {source}"),
        (None, None) => error.to_string(),
    }
}
