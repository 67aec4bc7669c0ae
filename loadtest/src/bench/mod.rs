//! The benchmarks. Each measures its floor first, while the server is not yet at work.
//!
//! A run fails when a recipient is lost, and never because a figure misses its target.
//! Only the soak also fails on its figures.

mod backlog;
mod blaster;
mod campaigns;
mod connection;
mod control;
mod figures;
mod floor;
mod mmap;
mod options;
mod overload;
mod peer;
mod process;
mod scaling;
mod schedule;
mod soak;
mod storage;
mod submits;
mod target;
mod template;
mod tls;
mod urgent;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use tokio::time::sleep;

pub use self::options::Options;
use self::{
    figures::{per_second, print, print_against},
    options::Benchmark,
    target::Target,
};
use crate::{
    LinkKind, MailPeer, Network, Number, Part, PeerSettings, Stage, Vasp,
    content::padded_picture_message, operator::Progress,
};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);
/// Each question costs the server a row per shard.
const ASK_INTERVAL: Duration = Duration::from_millis(50);

/// Prints the figures. Fails if the ledger does.
pub async fn run(options: &Options) -> Result<()> {
    options.check()?;
    let benchmark = &options.benchmark;
    let parts = padded_picture_message(1_000 * usize::from(options.picture_kb))?;
    let mut floor = None;
    if let Benchmark::Handset(load) = benchmark
        && options.server.is_some()
        && load.rate.is_none()
        && !options.no_floor
    {
        print("benchmark", "unique, as the floor");
        let rate = measure(options, &Benchmark::Unique(*load), &parts, None).await?;
        floor = rate.map(|rate| (rate, "unique, on a server of its own".to_owned()));
        println!();
    }
    print("benchmark", benchmark.name());
    let floor = floor.or(measure_floor(options, &parts).await?);
    if let Some((floor, method)) = &floor {
        print("floor", format!("{} ({method})", per_second(*floor)));
    }
    let floor = floor.map(|(rate, _)| rate);
    measure(options, benchmark, &parts, floor).await.map(drop)
}

/// The rate, and what was measured.
async fn measure_floor(options: &Options, parts: &[Part]) -> Result<Option<(f64, String)>> {
    let nginx = |rate| (rate, "nginx dropping the same requests".to_owned());
    Ok(Some(match &options.benchmark {
        _ if options.no_floor => return Ok(None),
        // A rate that is given says nothing beside a floor.
        benchmark if benchmark.load().is_some_and(|load| load.rate.is_some()) => return Ok(None),
        Benchmark::Submit(load) => nginx(floor::http(options, load, parts, false).await?),
        Benchmark::Unique(load) => nginx(floor::http(options, load, parts, true).await?),
        Benchmark::FanOut { recipients, .. } | Benchmark::Text { recipients }
            if options.link == LinkKind::Smpp =>
        {
            let (binds, window) = (options.binds, options.window);
            let method = format!("ready-made submit_sm, {binds} binds, window {window}");
            (floor::smpp(options, *recipients as usize).await?, method)
        }
        Benchmark::Peer(plan) => {
            let (connections, recipients) = (plan.connections, plan.per_transaction);
            let method =
                format!("ready-made transactions of up to {recipients}, {connections} connections");
            (peer::floor(plan, parts).await?, method)
        }
        _ => return Ok(None),
    }))
}

/// Gives the rate of a benchmark that may be compared with a floor.
async fn measure(
    options: &Options,
    benchmark: &Benchmark,
    parts: &[Part],
    floor: Option<f64>,
) -> Result<Option<f64>> {
    let mut settings = options.settings();
    if let Benchmark::Cycle { connections, .. } | Benchmark::Adaptation { connections, .. } =
        benchmark
    {
        settings.notifications_only = false;
        settings.handset_connections = connections.get().into();
    }
    if let Benchmark::Soak(_) = benchmark {
        settings.notifications_only = false;
    }
    let network = Network::start(settings).await?;
    let (peer, peer_tables) = start_peer(benchmark, &network).await?.unzip();
    let peer_tables = peer_tables.unwrap_or_default();
    let target = Target::prepare(options, benchmark, &network, &peer_tables).await?;
    if let Some(peer) = &peer {
        peer.connect(&network.ledger, target.smtp);
    }
    let mut bench = Bench {
        options,
        parts,
        network: &network,
        peer: peer.map(Arc::new),
        target,
        patience: Duration::from_secs(options.patience_seconds.get().into()),
    };
    let rate = bench.perform(benchmark).await;
    if let (Ok(Some(rate)), Some(floor)) = (&rate, floor) {
        let percent = 100.0 * rate / floor;
        let figure = format!("{percent:.1}% of the floor");
        match benchmark.target_percent() {
            Some(least) => print_against("ratio", figure, &format!("{least}%"), percent >= least),
            None => print("ratio", figure),
        }
    }
    println!("\n{}", network.ledger.totals());
    bench.target.check_running()?;
    bench.target.stop().await?;
    rate
}

/// The other carrier of a benchmark that has one, and the tables that go with it.
async fn start_peer(
    benchmark: &Benchmark,
    network: &Network,
) -> Result<Option<(MailPeer, String)>> {
    let settings = PeerSettings {
        record: false,
        ..PeerSettings::default()
    };
    let (tables, peer);
    match benchmark {
        Benchmark::Peer(plan) => {
            peer = peer::start_sink(&network.ledger).await?;
            tables = peer::link_tables(&peer, plan);
        }
        Benchmark::Scaling(_) => {
            peer = MailPeer::start(settings).await?;
            tables = peer.config_tables(MailPeer::PREFIX, "");
        }
        Benchmark::Soak(_) => {
            peer = MailPeer::start(settings).await?;
            tables = soak::tables(&peer);
        }
        _ => return Ok(None),
    }
    Ok(Some((peer, tables)))
}

struct Bench<'a> {
    options: &'a Options,
    parts: &'a [Part],
    network: &'a Network,
    peer: Option<Arc<MailPeer>>,
    target: Target,
    patience: Duration,
}

impl Bench<'_> {
    async fn perform(&mut self, benchmark: &Benchmark) -> Result<Option<f64>> {
        match *benchmark {
            Benchmark::Submit(load) => return self.submits(&load, false).await.map(Some),
            Benchmark::Unique(load) => return self.submits(&load, true).await.map(Some),
            Benchmark::Handset(load) => return self.handset(&load).await.map(Some),
            Benchmark::FanOut {
                recipients,
                no_list,
            } => {
                return Ok(Some(match no_list {
                    true => self.fan_out_in_requests(recipients as usize).await?,
                    false => self.fan_out(recipients as usize, Number::nth).await?,
                }));
            }
            Benchmark::Text { recipients } => {
                return self.text(recipients as usize).await.map(Some);
            }
            Benchmark::Peer(plan) => {
                return self
                    .fan_out(plan.recipients as usize, MailPeer::number)
                    .await
                    .map(Some);
            }
            Benchmark::Cycle { recipients, .. } => {
                return self.cycle(recipients as usize).await.map(Some);
            }
            Benchmark::Adaptation { recipients, .. } => {
                self.adaptation(recipients as usize).await?
            }
            Benchmark::Overload(plan) => self.overload(&plan).await?,
            Benchmark::Scaling(plan) => self.scaling(&plan).await?,
            Benchmark::Soak(plan) => self.soak(plan).await?,
            Benchmark::Urgent(plan) => self.urgent(&plan).await?,
            Benchmark::Control { recipients } => self.control(recipients as usize).await?,
            Benchmark::Backlog {
                recipients,
                campaigns,
            } => {
                self.backlog(recipients as usize, campaigns.get().into())
                    .await?;
            }
        }
        Ok(None)
    }

    fn vasp(&self) -> Result<Vasp> {
        let ledger = self.network.ledger.clone();
        Vasp::new(self.target.mm7_url()?, self.options.account(), ledger)
    }

    fn peer(&self) -> Result<&Arc<MailPeer>> {
        self.peer.as_ref().context("this benchmark has no peer")
    }

    fn notified(&self) -> u64 {
        self.network.ledger.totals().reached(Stage::Notified)
    }

    async fn wait_for_notifications(&self, least: u64) -> Result<()> {
        let (mut count, mut moved_at) = (self.notified(), Instant::now());
        while count < least {
            ensure!(
                moved_at.elapsed() < self.patience,
                "the notifications stopped at {count}, before {least}"
            );
            sleep(SAMPLE_INTERVAL).await;
            if self.notified() != count {
                (count, moved_at) = (self.notified(), Instant::now());
            }
        }
        Ok(())
    }

    async fn wait_until_expanded(&self, message_id: &str) -> Result<Progress> {
        self.wait_for(message_id, |progress| progress.is_expanded)
            .await
    }

    /// Asks the server about a message until it is as wanted.
    async fn wait_for(&self, message_id: &str, is_done: fn(&Progress) -> bool) -> Result<Progress> {
        let (mut queued, mut moved_at) = (0, Instant::now());
        loop {
            let progress = self.target.operator()?.progress(message_id).await?;
            if is_done(&progress) {
                return Ok(progress);
            }
            if progress.queued != queued {
                (queued, moved_at) = (progress.queued, Instant::now());
            }
            ensure!(
                moved_at.elapsed() < self.patience,
                "{message_id} stands still, with {queued} of {} queued",
                progress.total
            );
            sleep(ASK_INTERVAL).await;
        }
    }

    /// The audit of a campaign that is not to be finished: whoever is no longer in the server's
    /// queue must have been notified. `others` were notified of other messages. Gives how many wait.
    async fn audit_queue(&self, message_id: &str, others: u64) -> Result<u64> {
        let queued = self.target.operator()?.progress(message_id).await?.queued;
        let totals = self.network.ledger.totals();
        let submitted = totals.reached(Stage::Acknowledged) - others;
        let notified = totals.reached(Stage::Notified) - others;
        ensure!(
            notified + queued >= submitted,
            "recipients are lost: of {submitted}, {notified} were notified and {queued} are queued"
        );
        Ok(queued)
    }
}
