//! Lanes and the routines that serve them, which start and stop together.

use std::{pin::Pin, sync::Arc, time::Duration};

use mmsc_config::{Config, Live};
use mmsc_control::lanes::Board;
use mmsc_proto::Lane as LaneName;
use mmsc_store::Store;
use tokio::task::{JoinError, JoinSet};
use tokio_util::sync::CancellationToken;

use crate::{
    bulletin::Bulletin,
    lane::{Lane, Rate},
    meters::LaneMeters,
    outcomes::Outcomes,
    shutdown::Shutdown,
};

pub type Routine = Pin<Box<dyn Future<Output = ()> + Send>>;

/// What outlasts every reload.
#[derive(Clone)]
pub struct Base {
    pub config: Live<Config>,
    pub store: Store,
    pub outcomes: Arc<Outcomes>,
    pub bulletin: Arc<Bulletin>,
    pub board: Board,
}

#[derive(Default)]
pub struct Crew {
    pub lanes: Vec<Arc<Lane>>,
    pub shutdown: Shutdown,
    /// Cancelled once every task that it held has an outcome.
    pub ended: CancellationToken,
    /// Each ends by itself after the drain has begun.
    senders: Vec<Routine>,
    /// These never end.
    timers: Vec<Routine>,
}

impl Crew {
    pub fn add_lane(
        &mut self,
        base: &Base,
        name: LaneName,
        rate: Option<Rate>,
        longest_pause: Duration,
        meters: LaneMeters,
    ) -> Arc<Lane> {
        let (outcomes, bulletin) = (base.outcomes.clone(), base.bulletin.clone());
        let lane = Lane::new(name, rate, longest_pause, meters, outcomes, bulletin);
        let lane = Arc::new(lane);
        self.lanes.push(lane.clone());
        let watched = lane.clone();
        self.add_timer(async move { watched.expire().await });
        lane
    }

    /// A lane with no peer of its own.
    pub fn add_waiting_room(&mut self, base: &Base, meters: LaneMeters) -> Arc<Lane> {
        self.add_lane(base, LaneName::default(), None, Duration::ZERO, meters)
    }

    pub fn add_sender(&mut self, sender: impl Future<Output = ()> + Send + 'static) {
        self.senders.push(Box::pin(sender));
    }

    pub fn add_timer(&mut self, timer: impl Future<Output = ()> + Send + 'static) {
        self.timers.push(Box::pin(timer));
    }

    /// Runs what has been added, until after [`Self::dismiss`]. The senders wait until
    /// `predecessor` has ended, so that a peer never has the connections of both.
    pub fn start(&mut self, base: &Base, predecessor: Option<Routine>) -> Routine {
        let senders = std::mem::take(&mut self.senders);
        let timers = std::mem::take(&mut self.timers);
        let (shutdown, ended) = (self.shutdown.clone(), self.ended.clone());
        let config = base.config.clone();
        Box::pin(async move {
            let mut timers: JoinSet<()> = timers.into_iter().collect();
            if let Some(predecessor) = predecessor {
                predecessor.await;
            }
            let mut senders: JoinSet<()> = senders.into_iter().collect();
            shutdown.drain.cancelled().await;
            let drain_time = config.get().server.drain_time.duration();
            if tokio::time::timeout(drain_time, join(&mut senders))
                .await
                .is_err()
            {
                tracing::warn!(
                    "the drain time is over: tasks that are not answered will be repeated"
                );
                shutdown.give_up.cancel();
                join(&mut senders).await;
            }
            timers.shutdown().await;
            ended.cancel();
        })
    }

    /// Hands back what waits, and lets the senders finish what is in flight.
    pub fn dismiss(&self) {
        self.lanes.iter().for_each(|lane| lane.close());
        self.shutdown.drain.cancel();
    }
}

pub async fn join(tasks: &mut JoinSet<()>) {
    while let Some(result) = tasks.join_next().await {
        pass_on_panic(result);
    }
}

pub fn pass_on_panic(result: Result<(), JoinError>) {
    if let Err(Ok(panic)) = result.map_err(JoinError::try_into_panic) {
        std::panic::resume_unwind(panic);
    }
}
