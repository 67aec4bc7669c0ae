//! Feeds jobs to the lanes, takes up reloads, and stops in order.

use std::{num::NonZeroU8, sync::Arc, time::Duration};

use mmsc_config::{Config, Live, Swap};
use mmsc_control::lanes::Board;
use mmsc_proto::{Job, TokenKey};
use mmsc_store::{Consumer, Received, Store};
use tokio::{sync::mpsc, task::JoinSet, time::Instant};
use tokio_util::sync::CancellationToken;

use crate::{
    DispatcherError,
    crew::{Base, join, pass_on_panic},
    lineup::Lineup,
    plan::{Plan, plan},
    wait::wait_until,
    work::Work,
};

const JOBS_PER_RECEIVE: usize = 256;
/// When, after a reload, waiting tasks go back to the routers. A router may reload a little
/// later, and until then it releases them to the same lanes again.
const HAND_BACK_SECONDS: [u64; 4] = [0, 1, 3, 8];

pub struct Dispatcher {
    base: Base,
    lineup: Lineup,
    jobs: Box<dyn Consumer<Job>>,
    reloader: DispatcherReloader,
    reloads: mpsc::UnboundedReceiver<(Arc<Config>, Plan)>,
}

#[derive(Clone)]
pub struct DispatcherReloader {
    token_key: TokenKey,
    reloads: mpsc::UnboundedSender<(Arc<Config>, Plan)>,
}

/// Finds what would keep a dispatcher from starting, such as a CA file that does not load.
pub fn check(config: &Config) -> Result<(), DispatcherError> {
    plan(config, &TokenKey::from_secret(&[])).map(drop)
}

impl DispatcherReloader {
    pub fn prepare(&self, config: &Arc<Config>) -> Result<Swap, DispatcherError> {
        let reload = (config.clone(), plan(config, &self.token_key)?);
        let reloads = self.reloads.clone();
        // A dispatcher that has stopped has no use for it.
        Ok(Box::new(move || drop(reloads.send(reload))))
    }
}

impl Dispatcher {
    /// The health of its links and callbacks.
    pub fn board(&self) -> Board {
        self.lineup.board()
    }

    /// Subscribes to the store's jobs. Metrics go to the recorder that is installed by now.
    pub fn new(config: Arc<Config>, store: Store) -> Result<Self, DispatcherError> {
        let plan = plan(&config, &store.token_key)?;
        let (sender, reloads) = mpsc::unbounded_channel();
        let base = Base {
            config: Live::new(config),
            store,
            outcomes: Arc::default(),
            bulletin: Arc::default(),
            board: Board::default(),
        };
        let jobs = base.store.jobs.subscribe();
        Ok(Self {
            jobs: jobs.map_err(DispatcherError::Subscribe)?,
            lineup: Lineup::new(base.clone(), plan),
            reloader: DispatcherReloader {
                token_key: base.store.token_key.clone(),
                reloads: sender,
            },
            reloads,
            base,
        })
    }

    pub fn reloader(&self) -> DispatcherReloader {
        self.reloader.clone()
    }

    /// Sends until `stop`. Then it waits at most `server.drain_time` for answers, unbinds, and
    /// publishes an outcome for every task that it holds.
    pub async fn run(mut self, stop: CancellationToken) {
        let (mut follower, mut publisher) = (JoinSet::new(), JoinSet::new());
        follower.spawn({
            let (base, every_lane) = (self.base.clone(), self.lineup.every_lane.clone());
            let review = move || every_lane.get().iter().for_each(|lane| lane.review());
            async move {
                base.bulletin
                    .follow(&base.config, &base.store.state, review)
                    .await
            }
        });
        let finish = CancellationToken::new();
        publisher.spawn({
            let (base, finish) = (self.base.clone(), finish.clone());
            async move { base.outcomes.publish(&*base.store.events, &finish).await }
        });

        let mut crews = JoinSet::new();
        self.feed(&mut crews, &stop).await;
        self.lineup.dismiss_all();
        join(&mut crews).await;
        follower.shutdown().await;
        let _ = tokio::time::timeout(Duration::ZERO, self.hand_back_unreceived()).await;
        finish.cancel();
        let drain_time = self.lineup.config.server.drain_time.duration();
        if tokio::time::timeout(drain_time, join(&mut publisher))
            .await
            .is_err()
        {
            tracing::warn!("the last outcomes are not published: their tasks will be repeated");
        }
    }

    async fn feed(&mut self, crews: &mut JoinSet<()>, stop: &CancellationToken) {
        // The next is the last.
        let (mut hand_backs, mut routes_differ) = (Vec::<Instant>::new(), false);
        loop {
            for crew in self.lineup.started.drain(..) {
                crews.spawn(crew);
            }
            tokio::select! {
                biased;
                () = stop.cancelled() => return,
                Some((config, plan)) = self.reloads.recv() => {
                    routes_differ |= config.routes_differ(&self.lineup.config);
                    self.lineup.follow(config, plan);
                    let at = |seconds| Instant::now() + Duration::from_secs(seconds);
                    hand_backs = HAND_BACK_SECONDS.into_iter().rev().map(at).collect();
                }
                () = wait_until(hand_backs.last().copied()) => {
                    self.lineup.hand_back_strays(routes_differ);
                    hand_backs.pop();
                    routes_differ &= !hand_backs.is_empty();
                }
                Some(ended) = crews.join_next() => pass_on_panic(ended),
                received = self.jobs.receive(JOBS_PER_RECEIVE) => {
                    if let Received::Records(received) = received {
                        for job in received {
                            self.lineup.distribute(take_on(&self.lineup.config, job));
                        }
                    }
                    self.jobs.acknowledge();
                }
            }
        }
    }

    /// The router would take jobs that nobody received for begun, and wait out their time.
    /// They are fetched once, since a router that still runs sends back what is handed back.
    async fn hand_back_unreceived(&mut self) {
        let received = loop {
            if let Received::Records(received) = self.jobs.receive(usize::MAX).await {
                break received;
            }
        };
        for job in received {
            let work = take_on(&self.lineup.config, job);
            self.lineup.lanes.of(&work).push(work);
        }
        self.jobs.acknowledge();
    }
}

fn take_on(config: &Config, job: Job) -> Arc<Work> {
    let flow = job.flow.as_ref();
    let vasp = flow.and_then(|flow| config.vasps.get(&flow.sender));
    let weight = vasp.map_or(NonZeroU8::MIN, |vasp| vasp.weight);
    let mut work = Work::new(job, weight);
    let vasp = vasp.filter(|_| work.job.sms.is_none());
    work.fallback = vasp.and_then(|vasp| vasp.fallback_for(work.headers()).cloned());
    Arc::new(work)
}
