//! The one thread that writes to the database: all waiting requests share one sync.
//!
//! After a write error nothing more is written until the database has been
//! reopened, which cuts a torn record off its journal, and a trial write has worked.

use std::{
    path::PathBuf,
    sync::{
        Arc,
        mpsc::{Receiver, RecvTimeoutError},
    },
    time::{Duration, Instant},
};

use fjall::Slice;
use foldhash::HashMap;
use metrics::{
    Counter, Gauge, Histogram, counter, describe_counter, describe_gauge, describe_histogram,
    gauge, histogram,
};

use super::{
    engine::{Order, Request, Shared, closed},
    spaces::{Change, Space, Spaces, live_value},
};
use crate::{Result, StoreError, state::Condition};

const CHECK_INTERVAL: Duration = Duration::from_millis(250);
const REOPEN_INTERVAL: Duration = Duration::from_secs(2);
/// A group takes no further request once it has this many rows.
const GROUP_ROWS: usize = 16_384;
const INTERVAL_PER_WRITER: Duration = Duration::from_micros(100);
const LONGEST_INTERVAL: Duration = Duration::from_millis(1);

/// The rows that a group is about to write, which its later conditions must see.
type Pending = HashMap<(Space, Slice), Option<Slice>>;

pub(super) struct Writer {
    path: PathBuf,
    shared: Arc<Shared>,
    failure: Option<(StoreError, Instant)>,
    checked_at: Instant,
    pending: Pending,
    rows_written: Counter,
    write_errors: Counter,
    commit_seconds: Histogram,
    free_bytes: Gauge,
}

impl Writer {
    pub(super) fn new(path: PathBuf, shared: Arc<Shared>) -> Self {
        describe_counter!(
            "mmsc_store_rows_written_total",
            "Rows written to or deleted from the store"
        );
        describe_counter!(
            "mmsc_store_write_errors_total",
            "Writes to the store that failed"
        );
        describe_histogram!(
            "mmsc_store_commit_duration_seconds",
            "Time to write and sync one group of commits"
        );
        describe_gauge!(
            "mmsc_store_free_bytes",
            "Free space where the data folder is"
        );
        let mut writer = Self {
            path,
            shared,
            failure: None,
            checked_at: Instant::now(),
            pending: Pending::default(),
            rows_written: counter!("mmsc_store_rows_written_total"),
            write_errors: counter!("mmsc_store_write_errors_total"),
            commit_seconds: histogram!("mmsc_store_commit_duration_seconds"),
            free_bytes: gauge!("mmsc_store_free_bytes"),
        };
        writer.check_health();
        writer
    }

    pub(super) fn run(mut self, orders: &Receiver<Order>) {
        let mut closing = None;
        while closing.is_none() {
            let first = match orders.recv_timeout(CHECK_INTERVAL) {
                Ok(order) => Some(order),
                Err(RecvTimeoutError::Timeout) => None,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            let (mut group, mut rows) = (Vec::new(), 0);
            for order in first.into_iter().chain(orders.try_iter()) {
                match order {
                    Order::Write(request) => {
                        rows += request.changes.len();
                        group.push(request);
                    }
                    Order::Close(reply) => closing = Some(reply),
                }
                if rows >= GROUP_ROWS {
                    break;
                }
            }
            let (started, interval) = (Instant::now(), sync_interval(&group));
            self.commit(group);
            if self.checked_at.elapsed() >= CHECK_INTERVAL {
                self.check_health();
            }
            std::thread::sleep(interval.saturating_sub(started.elapsed()));
        }
        *self.shared.readiness.write() = Err(closed());
        self.close_database();
        closing.map(|reply| reply.send(()));
    }

    fn commit(&mut self, mut group: Vec<Request>) {
        let outcome = match &self.failure {
            Some((error, _)) => Err(error.clone()),
            None => self
                .write(&mut group)
                .inspect_err(|error| self.fail(error.clone())),
        };
        // A conflict too is told only after the sync, as it may be with a row of this group.
        for (index, request) in group.into_iter().enumerate() {
            if let Some(completion) = request.completion {
                completion(
                    outcome
                        .as_ref()
                        .map_or_else(|error| Err(error.clone()), |checks| checks[index].clone()),
                );
            }
        }
    }

    /// Writes the requests whose conditions hold, and says for each whether they did.
    fn write(&mut self, group: &mut [Request]) -> Result<Vec<Result<()>>> {
        let started = Instant::now();
        let spaces = self.shared.spaces.read();
        let spaces = spaces.as_ref().ok_or_else(closed)?;
        let mut checks = Vec::with_capacity(group.len());
        for request in group.iter_mut() {
            let check = request
                .conditions
                .drain(..)
                .try_for_each(|condition| check(spaces, &self.pending, condition));
            if check.is_ok() {
                self.pending.extend(
                    request
                        .changes
                        .drain(..)
                        .map(|change| ((change.space, change.key), change.row)),
                );
            }
            checks.push(check);
        }
        let rows = self.pending.len();
        if rows > 0 {
            let sync = group.iter().any(|request| request.completion.is_some());
            let change = |((space, key), row)| Change { space, key, row };
            let mut changes: Vec<_> = self.pending.drain().map(change).collect();
            self.pending.shrink_to(1024);
            // Neighbours take the same way through a memtable, which is then in the CPU's cache.
            changes.sort_unstable_by(|a, b| {
                (a.space.position(), &a.key).cmp(&(b.space.position(), &b.key))
            });
            spaces.write(changes, sync)?;
            self.rows_written.increment(rows as u64);
            self.commit_seconds.record(started.elapsed());
        }
        Ok(checks)
    }

    fn fail(&mut self, error: StoreError) {
        self.write_errors.increment(1);
        self.set_readiness(Err(error.clone()));
        self.failure = Some((error, Instant::now()));
    }

    fn check_health(&mut self) {
        self.checked_at = Instant::now();
        let free_bytes =
            rustix::fs::statvfs(&self.path).map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize));
        let free_bytes = free_bytes.unwrap_or(u64::MAX);
        self.free_bytes.set(free_bytes as f64);
        if let Some((_, failed_at)) = &self.failure {
            // While the disk is full, the database that is open can at least be read.
            if failed_at.elapsed() < REOPEN_INTERVAL || free_bytes < 1 << 20 {
                return;
            }
            self.failure = None;
            if let Err(error) = self.reopen() {
                return self.fail(error);
            }
        }
        let reserved_bytes = *self.shared.reserved_bytes.read();
        self.set_readiness(if free_bytes < reserved_bytes {
            Err(StoreError::Unavailable(format!(
                "the disk has less free space than limits.free_disk ({reserved_bytes} bytes)"
            )))
        } else {
            Ok(())
        });
    }

    fn reopen(&self) -> Result<()> {
        self.close_database();
        let spaces = Spaces::open(&self.path)?;
        let trial = spaces.write([Change::delete(Space::Events, b"trial".to_vec())], true);
        *self.shared.spaces.write() = Some(spaces);
        trial
    }

    fn close_database(&self) {
        // Closing waits for compactions, so it is done outside the lock.
        let spaces = self.shared.spaces.write().take();
        drop(spaces);
    }

    fn set_readiness(&self, readiness: Result<()>) {
        let mut current = self.shared.readiness.write();
        match &readiness {
            _ if readiness == *current => {}
            Ok(()) => tracing::info!("the store takes messages again"),
            Err(error) => tracing::error!(%error, "the store takes no messages"),
        }
        *current = readiness;
    }
}

/// How long after the start of this group the next one may start.
///
/// A fast disk would let many writers have a sync for every few of them, each with its own CPU
/// time and wake-ups. A lone writer never waits, and on a slow disk the sync is the interval.
fn sync_interval(group: &[Request]) -> Duration {
    let waiting = group.iter().filter(|it| it.completion.is_some()).count() as u32;
    LONGEST_INTERVAL.min(INTERVAL_PER_WRITER * waiting.saturating_sub(1))
}

fn check(spaces: &Spaces, pending: &Pending, condition: Condition) -> Result<()> {
    let place = (Space::State(condition.table), condition.key.into());
    let version = match pending.get(&place) {
        Some(Some(row)) => live_value(place.0, row)?.map(|live| live.version),
        Some(None) => None,
        None => spaces.get(place.0, &place.1)?.map(|live| live.version),
    };
    if version == condition.version {
        Ok(())
    } else {
        Err(StoreError::Conflict(condition.table))
    }
}
