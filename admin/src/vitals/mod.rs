//! How the whole server is doing, as any one of its processes can tell.
//!
//! Each process takes its own heartbeat. In a cluster it also stores it in an expiring row and
//! reads the others'. The history is in memory, so it begins when the process does.

mod gauges;
mod readings;

use std::{
    collections::VecDeque,
    ops::Bound,
    time::{Duration, Instant},
};

use mmsc_control::lanes::{self, Board};
use mmsc_proto::{Heartbeat, Lane, LaneState, LaneVitals, Rates, unix_seconds};
use mmsc_store::{Commit, Result, State, Store};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

use self::readings::Reading;
use crate::Exporter;

const INTERVAL: Duration = Duration::from_secs(2);
/// A process that has been silent for longer is taken to be gone.
const HEARTBEAT_SECONDS: u64 = 8;
const SAMPLES: usize = 300;
const MOST_PROCESSES: usize = 1024;

pub struct Vitals {
    board: Board,
    is_cluster: bool,
    view: Mutex<View>,
}

struct View {
    own: Heartbeat,
    others: Vec<Heartbeat>,
    samples: VecDeque<Sample>,
}

#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub at: u64,
    pub rates: Rates,
    pub backlog: u64,
}

impl Vitals {
    pub fn new(roles: Vec<String>, board: Board, is_cluster: bool) -> Self {
        let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
        let own = Heartbeat {
            name: format!("{}/{}", host.trim(), std::process::id()),
            roles,
            version: env!("CARGO_PKG_VERSION").into(),
            started_at: unix_seconds(),
            ..Heartbeat::default()
        };
        let view = Mutex::new(View {
            own,
            others: Vec::new(),
            samples: VecDeque::new(),
        });
        Self {
            board,
            is_cluster,
            view,
        }
    }

    /// It never returns.
    pub(crate) async fn keep_up(&self, exporter: &Exporter, store: &Store) {
        let read = || Reading::new(&exporter.render(store), Instant::now());
        let (mut earlier, mut shown) = (read(), Vec::new());
        loop {
            shown = gauges::show(&self.board, &shown, &store.state).await;
            sleep(INTERVAL).await;
            let reading = read();
            let (rates, lanes) = reading.since(&earlier);
            earlier = reading;
            {
                let own = &mut self.view.lock().own;
                (own.rates, own.lanes) = (Some(rates), lanes);
            }
            if self.is_cluster {
                let others = timeout(2 * INTERVAL, exchange(&store.state, self.own(store))).await;
                self.view.lock().others = others.ok().and_then(Result::ok).unwrap_or_default();
            }
            self.take_sample(store);
        }
    }

    fn own(&self, store: &Store) -> Heartbeat {
        let mut own = self.view.lock().own.clone();
        own.problem = store.readiness().err().map(|cause| cause.to_string());
        let age = store.events.backlog().age.max(store.jobs.backlog().age);
        own.queue_age_seconds = age.as_secs();
        own.lanes = merge(own.lanes.iter().chain(&self.board.read()));
        own
    }

    /// This process first.
    pub(crate) fn processes(&self, store: &Store) -> Vec<Heartbeat> {
        let others = self.view.lock().others.clone();
        std::iter::once(self.own(store)).chain(others).collect()
    }

    pub(crate) fn samples(&self) -> Vec<Sample> {
        self.view.lock().samples.iter().copied().collect()
    }

    /// Every lane of which some process knows anything.
    pub(crate) async fn lanes(&self, store: &Store) -> Result<Vec<LaneVitals>> {
        let suspensions = lanes::suspensions(&store.state).await?.into_iter();
        let suspended = suspensions.map(|(name, suspension)| LaneVitals {
            lane: Some(Lane::link(name)),
            state: LaneState::Suspended.into(),
            since: Some(suspension.at),
            ..LaneVitals::default()
        });
        let lanes = self.heard_lanes(store).into_iter().chain(suspended);
        Ok(merge(lanes.collect::<Vec<_>>().iter()))
    }

    /// Without suspensions, which need the store.
    pub(crate) fn heard_lanes(&self, store: &Store) -> Vec<LaneVitals> {
        let processes = self.processes(store);
        merge(processes.iter().flat_map(|process| &process.lanes))
    }

    fn take_sample(&self, store: &Store) {
        let (mut rates, mut backlog) = (Rates::default(), 0);
        for process in self.processes(store) {
            let share = process.rates.unwrap_or_default();
            rates.accepted += share.accepted;
            rates.notified += share.notified;
            rates.retrieved += share.retrieved;
            rates.reported += share.reported;
            backlog += process.lanes.iter().map(|lane| lane.waiting).sum::<u64>();
        }
        let samples = &mut self.view.lock().samples;
        if samples.len() == SAMPLES {
            samples.pop_front();
        }
        let at = unix_seconds();
        samples.push_back(Sample { at, rates, backlog });
    }
}

/// Stores this process's heartbeat, and returns those of the others.
async fn exchange(state: &State, own: Heartbeat) -> Result<Vec<Heartbeat>> {
    let mut commit = Commit::default();
    commit.put_expiring(&own.name, &own, unix_seconds() + HEARTBEAT_SECONDS);
    state.commit(commit).await?;
    let (first, last) = (Bound::Included(String::new()), char::MAX.into());
    let rows = state.scan::<Heartbeat>(first, last, MOST_PROCESSES).await?;
    let others = rows.into_iter().filter(|(name, _)| *name != own.name);
    Ok(others.map(|(_, heartbeat)| heartbeat).collect())
}

/// One for each lane. A link that one dispatcher cannot use is down, since that one holds it up.
fn merge<'a>(shares: impl Iterator<Item = &'a LaneVitals>) -> Vec<LaneVitals> {
    let mut lanes = foldhash::HashMap::<&Option<Lane>, LaneVitals>::default();
    for share in shares {
        let whole = lanes.entry(&share.lane).or_default();
        whole.lane.clone_from(&share.lane);
        if share.state > whole.state {
            (whole.state, whole.since) = (share.state, share.since);
        }
        let is_telling = share.state() == LaneState::Down || whole.last_error.is_none();
        if is_telling && share.last_error.is_some() {
            whole.last_error.clone_from(&share.last_error);
        }
        whole.sent_per_second += share.sent_per_second;
        whole.waiting += share.waiting;
        whole.oldest_seconds = whole.oldest_seconds.max(share.oldest_seconds);
    }
    lanes.into_values().collect()
}
