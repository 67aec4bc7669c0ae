//! Builds the lanes, feeds them jobs, and stops them in order.

use std::{num::NonZeroU8, pin::Pin, sync::Arc, time::Duration};

use foldhash::HashMap;
use mmsc_config::Config;
use mmsc_net::Porting;
use mmsc_proto::{Job, LaneKind, TokenKey};
use mmsc_store::{Consumer, Received, Store};
use tokio::{
    sync::mpsc,
    task::{JoinError, JoinSet},
};
use tokio_util::sync::CancellationToken;

use crate::{
    DispatcherError,
    bulletin::Bulletin,
    lane::{Lane, Rate, lease_tokens},
    lanes::Lanes,
    meters::LaneMeters,
    outcomes::Outcomes,
    plan::{PlannedLane, Sender, plan},
    screening::{Directory, LookupSender, MailboxSender, Onward, PortingSender, Screener},
    shutdown::Shutdown,
    work::{Ticket, Work},
};

const JOBS_PER_RECEIVE: usize = 256;

type Routine = Pin<Box<dyn Future<Output = ()> + Send>>;

pub struct Dispatcher {
    parts: Parts,
    jobs: Box<dyn Consumer<Job>>,
    lanes: Arc<Lanes>,
    screening: mpsc::UnboundedSender<Arc<Work>>,
}

struct Parts {
    config: Arc<Config>,
    store: Store,
    outcomes: Arc<Outcomes>,
    bulletin: Arc<Bulletin>,
    shutdown: Shutdown,
    /// Those of screening too.
    every_lane: Vec<Arc<Lane>>,
    /// Each ends by itself after the drain has begun.
    senders: Vec<Routine>,
    /// These never end.
    timers: Vec<Routine>,
}

/// Finds what would keep a dispatcher from starting, such as a CA file that does not load.
pub fn check(config: &Config) -> Result<(), DispatcherError> {
    plan(config, &TokenKey::from_secret(&[])).map(drop)
}

impl Dispatcher {
    /// Subscribes to the store's jobs. Metrics go to the recorder that is installed by now.
    pub fn new(config: Arc<Config>, store: Store) -> Result<Self, DispatcherError> {
        let plan = plan(&config, &store.token_key)?;
        let mut parts = Parts {
            config,
            store,
            outcomes: Arc::default(),
            bulletin: Arc::default(),
            shutdown: Shutdown::default(),
            every_lane: Vec::new(),
            senders: Vec::new(),
            timers: Vec::new(),
        };
        let named = |planned: PlannedLane| (planned.name.clone(), parts.add_sender(planned));
        let configured: HashMap<_, _> = plan.lanes.into_iter().map(named).collect();
        let unconfigured = parts.add_waiting_room(LaneMeters::unconfigured());
        let lanes = Arc::new(Lanes::new(configured, unconfigured));
        let screening = parts.add_screening(&lanes, plan.directory, plan.porting);
        let jobs = parts.store.jobs.subscribe();
        Ok(Self {
            parts,
            jobs: jobs.map_err(DispatcherError::Subscribe)?,
            lanes,
            screening,
        })
    }

    /// Sends until `stop`. Then it waits at most `server.drain_time` for answers, unbinds, and
    /// publishes an outcome for every task that it holds.
    pub async fn run(self, stop: CancellationToken) {
        let Self {
            parts,
            mut jobs,
            lanes,
            screening,
        } = self;
        let Parts {
            config,
            store,
            outcomes,
            bulletin,
            shutdown,
            every_lane,
            senders,
            timers,
        } = parts;
        let mut senders: JoinSet<()> = senders.into_iter().collect();
        let mut timers: JoinSet<()> = timers.into_iter().collect();
        timers.spawn({
            let (config, state, every_lane) =
                (config.clone(), store.state.clone(), every_lane.clone());
            let review = move || every_lane.iter().for_each(|lane| lane.review());
            async move { bulletin.follow(&config, &state, review).await }
        });
        let finish = CancellationToken::new();
        let mut publisher = JoinSet::new();
        publisher.spawn({
            let finish = finish.clone();
            async move { outcomes.publish(&*store.events, &finish).await }
        });

        while let Some(received) = stop
            .run_until_cancelled(jobs.receive(JOBS_PER_RECEIVE))
            .await
        {
            if let Received::Records(received) = received {
                for job in received {
                    distribute(take_on(&config, job), &lanes, &screening);
                }
            }
            jobs.acknowledge();
        }

        every_lane.iter().for_each(|lane| lane.close());
        shutdown.drain.cancel();
        let drained = tokio::time::timeout(config.server.drain_time.duration(), join(&mut senders));
        if drained.await.is_err() {
            tracing::warn!("the drain time is over: tasks that are not answered will be repeated");
            shutdown.give_up.cancel();
            join(&mut senders).await;
        }
        timers.shutdown().await;
        // The router would take jobs that nobody received for begun, and wait out their time.
        // They are fetched once, since a router that still runs sends back what is handed back.
        let waiting = async {
            let received = loop {
                if let Received::Records(received) = jobs.receive(usize::MAX).await {
                    break received;
                }
            };
            for work in received.into_iter().map(|job| take_on(&config, job)) {
                lanes.of(&work).push(work);
            }
            jobs.acknowledge();
        };
        let _ = tokio::time::timeout(Duration::ZERO, waiting).await;
        finish.cancel();
        if tokio::time::timeout(config.server.drain_time.duration(), join(&mut publisher))
            .await
            .is_err()
        {
            tracing::warn!("the last outcomes are not published: their tasks will be repeated");
        }
    }
}

async fn join(tasks: &mut JoinSet<()>) {
    while let Some(result) = tasks.join_next().await {
        if let Err(Ok(panic)) = result.map_err(JoinError::try_into_panic) {
            std::panic::resume_unwind(panic);
        }
    }
}

fn take_on(config: &Config, job: Job) -> Arc<Work> {
    let vasp = job
        .flow
        .as_ref()
        .and_then(|flow| config.vasps.get(&flow.sender));
    Arc::new(Work::new(
        job,
        vasp.map_or(NonZeroU8::MIN, |vasp| vasp.weight),
    ))
}

/// Notifications on links are screened first. The job's other tasks do not wait for that.
fn distribute(work: Arc<Work>, lanes: &Lanes, screening: &mpsc::UnboundedSender<Arc<Work>>) {
    let notifications = work.notifications().count();
    if notifications == 0 || !matches!(work.lane().kind, Some(LaneKind::Link(_))) {
        return lanes.of(&work).push(work);
    }
    if notifications < work.job.tasks.len() {
        let others = Ticket::all(&work).filter(|ticket| !ticket.is_notification());
        lanes.of(&work).admit(others.map(|ticket| (ticket, None)));
    }
    // The screener listens until the drain, which comes after the last of these.
    let _ = screening.send(work);
}

impl Parts {
    fn add_lane(
        &mut self,
        name: String,
        rate: Option<Rate>,
        longest_pause: Duration,
        meters: LaneMeters,
    ) -> Arc<Lane> {
        let (outcomes, bulletin) = (self.outcomes.clone(), self.bulletin.clone());
        let lane = Arc::new(Lane::new(
            name,
            rate,
            longest_pause,
            meters,
            outcomes,
            bulletin,
        ));
        self.every_lane.push(lane.clone());
        let watched = lane.clone();
        self.timers
            .push(Box::pin(async move { watched.expire().await }));
        lane
    }

    /// A lane with no peer of its own.
    fn add_waiting_room(&mut self, meters: LaneMeters) -> Arc<Lane> {
        self.add_lane(String::new(), None, Duration::ZERO, meters)
    }

    fn add_sender(&mut self, planned: PlannedLane) -> Arc<Lane> {
        let is_shared = self.config.cluster.is_some();
        let rate = planned.rate.map(|per_second| Rate {
            per_second,
            is_shared,
        });
        let lane = self.add_lane(
            planned.name.to_string(),
            rate,
            planned.longest_pause,
            planned.meters,
        );
        if let (true, Some(rate), Some(LaneKind::Link(name))) =
            (is_shared, planned.rate, planned.name.kind)
        {
            let (lane, state) = (lane.clone(), self.store.state.clone());
            self.timers.push(Box::pin(async move {
                lease_tokens(&lane, name, rate, state).await
            }));
        }
        let shutdown = self.shutdown.clone();
        self.senders.push(match planned.sender {
            Sender::Smpp(sender) => {
                Box::pin(sender.run(lane.clone(), self.store.clone(), shutdown))
            }
            Sender::Http(sender) => {
                Box::pin(sender.run(lane.clone(), self.store.clone(), shutdown))
            }
            Sender::Smtp(sender) => {
                Box::pin(sender.run(lane.clone(), self.store.clone(), shutdown))
            }
            Sender::Charging(sender) => Box::pin(sender.run(lane.clone(), shutdown)),
        });
        lane
    }

    fn add_screening(
        &mut self,
        lanes: &Arc<Lanes>,
        directory: Option<Directory>,
        porting: Porting,
    ) -> mpsc::UnboundedSender<Arc<Work>> {
        let config = self.config.clone();
        let mut onward = Onward {
            lanes: lanes.clone(),
            mailbox: None,
            porting: None,
            config: config.clone(),
        };
        if config.mmbox.stores_incoming() {
            let lane = self.add_waiting_room(LaneMeters::screening("mmbox"));
            let sender = MailboxSender {
                config: config.clone(),
                store: self.store.clone(),
                onward: onward.clone(),
            };
            self.senders
                .push(Box::pin(sender.run(lane.clone(), self.shutdown.clone())));
            onward.mailbox = Some(lane);
        }
        if let Some(table) = &config.porting {
            let lane = self.add_waiting_room(LaneMeters::screening("porting"));
            let sender = Arc::new(PortingSender::new(config.clone(), porting, onward.clone()));
            for _ in 0..table.queries.get() {
                self.senders.push(Box::pin(
                    sender.clone().run(lane.clone(), self.shutdown.clone()),
                ));
            }
            onward.porting = Some(lane);
        }
        let lookup = directory
            .zip(config.subscribers.lookup.as_ref())
            .map(|(directory, table)| {
                let lookup = LookupSender {
                    config: config.clone(),
                    directory: directory.into(),
                    express: self.add_waiting_room(LaneMeters::screening("express_lookup")),
                    bulk: self.add_waiting_room(LaneMeters::screening("bulk_lookup")),
                    onward: onward.clone(),
                };
                for lane in [&lookup.express, &lookup.bulk].repeat(table.connections.get()) {
                    self.senders.push(Box::pin(
                        lookup.clone().run(lane.clone(), self.shutdown.clone()),
                    ));
                }
                lookup
            });
        let screener = Screener {
            config,
            state: self.store.state.clone(),
            bulletin: self.bulletin.clone(),
            lookup,
            onward,
        };
        let (screening, inbox) = mpsc::unbounded_channel();
        self.senders
            .push(Box::pin(screener.run(inbox, self.shutdown.clone())));
        screening
    }
}
