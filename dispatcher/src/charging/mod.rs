//! The charging lane's sender. A record is `Sent` only once its sink has made it durable.

mod files;
mod record;

use std::{io, sync::Arc, time::Duration};

use mmsc_config::{Charging, ChargingSink, Config, RecordFormat};
use mmsc_store::ChargingProducer;
use parking_lot::Mutex;
use tokio::{
    task::spawn_blocking,
    time::{Instant, sleep},
};

use self::{files::Files, record::Lines};
use crate::{
    DispatcherError,
    lane::{Hand, Lane, Room},
    shutdown::Shutdown,
    wait::wait_until,
    work::{Attempt, Fault, Ticket},
};

/// The longest wait between tries of a sink that fails.
pub const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const RECORDS_PER_WRITE: usize = 4096;
/// The wait after a write that was not full. It bounds the syncs a second.
const GATHER_TIME: Duration = Duration::from_millis(25);
/// How often to look for files that a crash or an error has left open.
const TIDY_INTERVAL: Duration = Duration::from_secs(10);

pub struct ChargingSender {
    format: RecordFormat,
    sink: Sink,
}

enum Sink {
    Files(FileSink),
    Topic(Box<ChargingProducer>),
}

struct FileSink {
    files: Arc<Mutex<Files>>,
    tidy_at: Instant,
    finish_at: Option<Instant>,
}

impl ChargingSender {
    pub fn new(config: &Config, charging: &Charging) -> Result<Self, DispatcherError> {
        let setting = |cause: String| DispatcherError::Setting {
            lane: "charging".into(),
            cause,
        };
        let sink = match &charging.sink {
            ChargingSink::Files(files) => {
                let (size, time) = (files.rotate_size.bytes(), files.rotate_time.duration());
                let files = Files::new(files.dir.clone(), charging.format, size, time);
                Sink::Files(FileSink {
                    files: Arc::new(Mutex::new(files)),
                    tidy_at: Instant::now(),
                    finish_at: None,
                })
            }
            ChargingSink::Topic(topic) => {
                let producer = ChargingProducer::new(topic, config.cluster.as_ref());
                Sink::Topic(producer.map_err(|error| setting(error.to_string()))?.into())
            }
        };
        Ok(Self {
            format: charging.format,
            sink,
        })
    }

    pub async fn run(mut self, lane: Arc<Lane>, shutdown: Shutdown) {
        let mut hand = Hand::default();
        shutdown
            .give_up
            .run_until_cancelled(self.serve(&lane, &mut hand, &shutdown))
            .await;
        let unwritten = hand
            .taken
            .drain(..)
            .map(|ticket| (ticket, Attempt::Returned));
        hand.tried.extend(unwritten);
        lane.leave(&mut hand);
    }

    async fn serve(&mut self, lane: &Lane, hand: &mut Hand, shutdown: &Shutdown) {
        while !shutdown.drain.is_cancelled() {
            let chore_at = match &mut self.sink {
                Sink::Files(files) => Some(files.do_chores().await),
                Sink::Topic(_) => None,
            };
            let has_work = lane.has_work();
            let retry_at = lane.take(Room::alone(RECORDS_PER_WRITE), hand);
            if hand.taken.is_empty() {
                let wake_at = retry_at.into_iter().chain(chore_at).min();
                tokio::select! {
                    () = has_work => {}
                    () = wait_until(wake_at) => {}
                    () = shutdown.drain.cancelled() => {}
                }
                continue;
            }
            let is_full = hand.taken.len() == RECORDS_PER_WRITE;
            let written = self.write(&hand.taken).await;
            // It is never the record's fault, so the lane parks and the record keeps its place.
            let attempt = || match &written {
                Ok(()) => Attempt::Sent,
                Err(cause) => Attempt::Fault(Fault::Unreachable, cause.to_string()),
            };
            hand.tried
                .extend(hand.taken.drain(..).map(|ticket| (ticket, attempt())));
            lane.settle(hand);
            if !is_full {
                sleep(GATHER_TIME).await;
            }
        }
        if let Sink::Files(files) = &mut self.sink {
            files.finish().await;
        }
    }

    async fn write(&mut self, tickets: &[Ticket]) -> io::Result<()> {
        let lines = Lines::of(tickets, self.format)?;
        #[cfg(feature = "simulation")]
        if let Some(stream) = mmsc_net::simulated::connect("charging") {
            return mmsc_net::simulated::hand_over(stream?, &lines.0).await;
        }
        match &mut self.sink {
            Sink::Files(files) => files.with(move |files| files.append(&lines)).await,
            Sink::Topic(producer) => {
                let records: Vec<_> = tickets.iter().map(Ticket::name).zip(lines.iter()).collect();
                producer.write(&records).await.map_err(io::Error::other)
            }
        }
    }
}

impl FileSink {
    /// Returns when there will be more to do.
    async fn do_chores(&mut self) -> Instant {
        let now = Instant::now();
        if self.finish_at.is_some_and(|at| at <= now) {
            self.finish().await;
        }
        if self.tidy_at <= now {
            self.tidy_at = now + TIDY_INTERVAL;
            // A folder that cannot be used is reported when there is a record for it.
            if let Err(error) = self.with(|files| files.tidy()).await {
                tracing::debug!(%error, "cannot read the charging folder");
            }
        }
        self.finish_at
            .map_or(self.tidy_at, |at| at.min(self.tidy_at))
    }

    async fn finish(&mut self) {
        if let Err(error) = self.with(Files::finish).await {
            tracing::warn!(%error, "cannot finish a charging file");
        }
    }

    async fn with(
        &mut self,
        change: impl FnOnce(&mut Files) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let files = self.files.clone();
        let changed = spawn_blocking(move || {
            let mut files = files.lock();
            (change(&mut files), files.due_at())
        });
        let result;
        (result, self.finish_at) = changed.await?;
        result
    }
}
