//! Expansion, scheduling, expiry and the decision to report. Internal to `mmsc`: no stable API.
//!
//! `rules`, `batch`, `flows` and `in_flight` do no I/O and take the time as an
//! argument. The worker feeds them a step at a time: it loads, applies, commits,
//! and only then publishes. All that is in memory can be rebuilt from the state.

mod batch;
mod expansion;
mod flows;
mod in_flight;
mod metrics;
mod old_lists;
mod pacing;
mod rerouting;
mod reviews;
mod rules;
mod terms;
mod timers;
mod worker;
mod working_set;

use std::{sync::Arc, time::Duration};

use mmsc_config::{Config, Live};
use mmsc_proto::{Event, unix_millis, unix_seconds};
use mmsc_store::{Consumer, Received, Store, StoreError};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::{rules::Clock, worker::Worker};

const EVENTS_PER_STEP: usize = 1024;
const RETRY_DELAY: Duration = Duration::from_millis(500);
const CONTENT_SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub struct Router {
    config: Live<Config>,
    store: Store,
    consumer: Box<dyn Consumer<Event>>,
    worker: Worker,
}

impl Router {
    pub fn new(config: Arc<Config>, store: Store) -> Result<Self, StoreError> {
        let consumer = store.events.subscribe()?;
        Ok(Self {
            worker: Worker::new(config.clone(), store.clone()),
            config: Live::new(config),
            store,
            consumer,
        })
    }

    /// What is set here holds from the next step, which is at most a second away.
    pub fn config(&self) -> Live<Config> {
        self.config.clone()
    }

    /// After `stop`, returns once the events that this process holds are applied.
    pub async fn run(mut self, stop: CancellationToken) {
        let sweeps = sweep_content(self.store.clone(), self.config.clone());
        tokio::select! {
            () = self.route(stop) => {}
            () = sweeps => {}
        }
    }

    async fn route(&mut self, stop: CancellationToken) {
        // In a cluster events never stop coming, and those that are left go to the next owner.
        let mut events_left = usize::MAX;
        while events_left > 0 {
            let events = self.receive(&stop).await;
            let mut failing = false;
            while let Err(error) = self.step(&events).await {
                if !std::mem::replace(&mut failing, true) {
                    tracing::warn!(%error, "routing waits for the store");
                }
                if stop.run_until_cancelled(sleep(RETRY_DELAY)).await.is_none() {
                    return;
                }
                // A conflict may mean that the shard is another router's now, and must not be taken back.
                self.worker.assign(self.consumer.assignment());
            }
            self.consumer.acknowledge();
            if stop.is_cancelled() {
                events_left = events_left
                    .saturating_sub(events.len())
                    .min(self.store.events.backlog().held);
            }
            tokio::task::yield_now().await;
        }
    }

    async fn step(&mut self, events: &[Event]) -> Result<(), StoreError> {
        self.worker.follow(self.config.get());
        let (heard_until, now) = (self.consumer.heard_until(), unix_seconds());
        self.worker
            .step(
                events,
                Clock {
                    now,
                    heard_until: heard_until.min(now),
                },
            )
            .await
    }

    /// Waits for events, but not past the next second, when timers may be due.
    async fn receive(&mut self, stop: &CancellationToken) -> Vec<Event> {
        let patience = Duration::from_millis(1000 - unix_millis() % 1000);
        let received = tokio::select! {
            biased;
            received = timeout(patience, self.consumer.receive(EVENTS_PER_STEP)) => received.ok(),
            () = std::future::ready(()), if self.worker.has_work() => None,
            () = stop.cancelled() => None,
        };
        match received {
            Some(Received::Records(events)) => return events,
            Some(Received::Assigned(shards)) => self.worker.assign(shards),
            None => {}
        }
        Vec::new()
    }
}

async fn sweep_content(store: Store, config: Live<Config>) {
    loop {
        match store.content.drop_groups(unix_seconds()).await {
            Ok(0) => {}
            Ok(groups) => tracing::info!(groups, "removed content past its retention"),
            Err(error) => tracing::warn!(%error, "old content stays for now"),
        }
        let content_period = config.get().retention.content_period.duration();
        sleep(content_period.min(CONTENT_SWEEP_INTERVAL)).await;
    }
}

#[cfg(test)]
mod tests;
