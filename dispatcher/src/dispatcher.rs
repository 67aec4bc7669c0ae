//! Builds the lanes, feeds them jobs, and stops them in order.

use std::{num::NonZeroU32, pin::Pin, sync::Arc, time::Duration};

use foldhash::{HashMap, HashSet};
use mmsc_config::{Config, LinkKind};
use mmsc_proto::{Job, Lane as LaneName, TokenKey};
use mmsc_store::{Consumer, Received, Store};
use tokio::task::{JoinError, JoinSet};
use tokio_util::sync::CancellationToken;

use crate::{
    DispatcherError,
    http::{Callback, HttpSender, Sendsms, Trust},
    lane::{Lane, Rate, lease_tokens},
    meters::LaneMeters,
    outcomes::Outcomes,
    shutdown::Shutdown,
    smpp::SmppSender,
};

const JOBS_PER_RECEIVE: usize = 256;

pub struct Dispatcher {
    config: Arc<Config>,
    store: Store,
    jobs: Box<dyn Consumer<Job>>,
    outcomes: Arc<Outcomes>,
    lanes: Lanes,
    senders: Vec<Pin<Box<dyn Future<Output = ()> + Send>>>,
    shutdown: Shutdown,
}

/// Finds what would keep a dispatcher from starting, such as a CA file that does not load.
pub fn check(config: &Config) -> Result<(), DispatcherError> {
    plan(config, &TokenKey::from_secret(&[])).map(drop)
}

impl Dispatcher {
    /// Subscribes to the store's jobs. Metrics go to the recorder that is installed by now.
    pub fn new(config: Arc<Config>, store: Store) -> Result<Self, DispatcherError> {
        let (outcomes, shutdown) = (Arc::<Outcomes>::default(), Shutdown::default());
        let new_lane = |name, rate, longest_pause, meters| {
            Arc::new(Lane::new(
                name,
                rate,
                longest_pause,
                meters,
                outcomes.clone(),
            ))
        };
        let mut lanes = Lanes {
            configured: HashMap::default(),
            unconfigured: new_lane(
                String::new(),
                None,
                Duration::ZERO,
                LaneMeters::unconfigured(),
            ),
            missed: HashSet::default(),
        };
        let mut senders: Vec<Pin<Box<dyn Future<Output = ()> + Send>>> = Vec::new();
        for planned in plan(&config, &store.token_key)? {
            let lane = new_lane(
                planned.name.to_string(),
                planned.rate.map(|per_second| Rate {
                    per_second,
                    is_shared: config.cluster.is_some(),
                }),
                planned.longest_pause,
                planned.meters,
            );
            lanes.configured.insert(planned.name, lane.clone());
            let shutdown = shutdown.clone();
            senders.push(match planned.sender {
                Sender::Smpp(sender) => Box::pin(sender.run(lane, store.clone(), shutdown)),
                Sender::Http(sender) => Box::pin(sender.run(lane, shutdown)),
            });
        }
        let jobs = store.jobs.subscribe().map_err(DispatcherError::Subscribe)?;
        Ok(Self {
            config,
            store,
            jobs,
            outcomes,
            lanes,
            senders,
            shutdown,
        })
    }

    /// Sends until `stop`. Then it waits at most `server.drain_time` for answers, unbinds, and
    /// publishes an outcome for every task that it holds.
    pub async fn run(self, stop: CancellationToken) {
        let Self {
            config,
            store,
            mut jobs,
            outcomes,
            mut lanes,
            senders,
            shutdown,
        } = self;
        let mut senders: JoinSet<()> = senders.into_iter().collect();
        let mut timers: JoinSet<()> = lanes
            .all()
            .cloned()
            .map(|lane| async move { lane.expire().await })
            .collect();
        for link in config.links.iter().filter(|_| config.cluster.is_some()) {
            if let (Some(rate), Some(lane)) =
                (link.rate, lanes.configured.get(&LaneName::link(&link.name)))
            {
                let (lane, name, state) = (lane.clone(), link.name.clone(), store.state.clone());
                timers.spawn(async move { lease_tokens(&lane, name, rate, state).await });
            }
        }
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
            lanes.distribute(received);
            jobs.acknowledge();
        }

        lanes.all().for_each(|lane| lane.close());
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
            while !lanes.distribute(jobs.receive(usize::MAX).await) {}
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

struct Lanes {
    configured: HashMap<LaneName, Arc<Lane>>,
    /// Nothing takes from it, so its jobs wait for their deadlines.
    unconfigured: Arc<Lane>,
    /// The lanes that were asked for and are not configured.
    missed: HashSet<LaneName>,
}

impl Lanes {
    fn all(&self) -> impl Iterator<Item = &Arc<Lane>> {
        self.configured.values().chain([&self.unconfigured])
    }

    /// Returns whether there were jobs.
    fn distribute(&mut self, received: Received<Job>) -> bool {
        let Received::Records(jobs) = received else {
            return false;
        };
        let nameless = LaneName::default();
        for job in jobs {
            let name = job
                .flow
                .as_ref()
                .and_then(|flow| flow.lane.as_ref())
                .unwrap_or(&nameless);
            let lane = self.configured.get(name).unwrap_or_else(|| {
                if self.missed.insert(name.clone()) {
                    tracing::warn!(lane = %name, "there is work for a link or callback that is not configured");
                }
                &self.unconfigured
            });
            lane.push(job);
        }
        true
    }
}

enum Sender {
    Smpp(Box<SmppSender>),
    Http(HttpSender),
}

struct PlannedLane {
    name: LaneName,
    rate: Option<NonZeroU32>,
    longest_pause: Duration,
    meters: LaneMeters,
    sender: Sender,
}

/// Does all that can fail, and opens no connection.
fn plan(config: &Config, token_key: &TokenKey) -> Result<Vec<PlannedLane>, DispatcherError> {
    let mut trust = Trust::default();
    let mut lanes = Vec::new();
    for link in &config.links {
        let sender = match &link.kind {
            LinkKind::Smpp(smpp) => {
                Sender::Smpp(SmppSender::new(config, link, smpp, token_key)?.into())
            }
            LinkKind::Sendsms(sendsms) => Sender::Http(Sendsms::sender(
                config, link, sendsms, token_key, &mut trust,
            )?),
            LinkKind::Smtp => continue,
        };
        lanes.push(PlannedLane {
            name: LaneName::link(&link.name),
            rate: link.rate,
            longest_pause: link.max_reconnect_delay.duration(),
            meters: LaneMeters::link(&link.name),
            sender,
        });
    }
    for vasp in config.vasps.values() {
        let Some(url) = &vasp.callback_url else {
            continue;
        };
        lanes.push(PlannedLane {
            name: LaneName::callback(&vasp.id),
            rate: None,
            longest_pause: config.reports.max_reconnect_delay.duration(),
            meters: LaneMeters::callback(&vasp.id),
            sender: Sender::Http(Callback::sender(config, vasp, url, &mut trust)?),
        });
    }
    Ok(lanes)
}
