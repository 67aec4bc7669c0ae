//! The benchmarks. Each measures its floor first, while the server is not yet at work.

mod blaster;
mod figures;
mod floor;
mod options;
mod process;
mod target;
mod template;

use std::{convert::Infallible, time::Duration};

use anyhow::{Context, Result, ensure};
use indicatif::HumanCount;

pub use self::options::Options;
use self::{
    blaster::Blaster,
    figures::{Meter, per_second, print, spread},
    options::{Benchmark, Load},
    target::Target,
    template::Template,
};
use crate::{Behaviour, Network, Part, Stage, Submit, Vasp, campaign, http, picture_message};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);

/// Prints the figures. Fails if the ledger does.
pub async fn run(options: &Options) -> Result<()> {
    ensure!(
        options.server.is_some() || options.mm7_url.is_some(),
        "give --server, or the --mm7-url of a running MMSC"
    );
    let parts = picture_message()?;
    let mut settings = options.settings();
    let name = match &options.benchmark {
        Benchmark::Submit(_) => "submit",
        Benchmark::Unique(_) => "unique",
        Benchmark::FanOut { .. } => "fan-out",
        Benchmark::Cycle { connections, .. } => {
            settings.notifications_only = false;
            settings.handset_connections = connections.get().into();
            "cycle"
        }
    };
    print("benchmark", name);
    let network = Network::start(settings).await?;
    let floor = measure_floor(options, &parts).await?;
    if let Some((floor, method)) = &floor {
        print("floor", format!("{} ({method})", per_second(*floor)));
    }
    let mut target = Target::prepare(options, &network, name).await?;
    let bench = Bench {
        options,
        parts: &parts,
        network: &network,
        target: &target,
        patience: Duration::from_secs(options.patience_seconds.get().into()),
    };
    let rate = match &options.benchmark {
        Benchmark::Submit(load) => bench.submits(load, false).await,
        Benchmark::Unique(load) => bench.submits(load, true).await,
        Benchmark::FanOut { recipients } => bench.fan_out(recipients.get()).await,
        Benchmark::Cycle { recipients, .. } => bench.cycle(recipients.get()).await,
    };
    if let (Ok(rate), Some((floor, _))) = (&rate, floor) {
        print(
            "ratio",
            format!("{:.1}% of the floor", 100.0 * rate / floor),
        );
    }
    println!("\n{}", network.ledger.totals());
    target.check_running()?;
    target.stop().await?;
    rate.map(drop)
}

/// The rate, and what was measured.
async fn measure_floor(options: &Options, parts: &[Part]) -> Result<Option<(f64, String)>> {
    let nginx = |rate| (rate, "nginx dropping the same requests".to_owned());
    Ok(Some(match &options.benchmark {
        _ if options.no_floor => return Ok(None),
        Benchmark::Cycle { .. } => return Ok(None),
        Benchmark::Submit(load) => nginx(floor::http(options, load, parts, false).await?),
        Benchmark::Unique(load) => nginx(floor::http(options, load, parts, true).await?),
        Benchmark::FanOut { recipients } => {
            let (binds, window) = (options.binds, options.window);
            let method = format!("ready-made submit_sm, {binds} binds, window {window}");
            (floor::smpp(options, recipients.get()).await?, method)
        }
    }))
}

struct Bench<'a> {
    options: &'a Options,
    parts: &'a [Part],
    network: &'a Network,
    target: &'a Target,
    patience: Duration,
}

impl Bench<'_> {
    /// The clock runs until the last accepted message is notified, so a backlog earns nothing.
    async fn submits(&self, load: &Load, unique: bool) -> Result<f64> {
        let url = http::endpoint(&self.target.mm7_url, "/mm7")?;
        let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
        let mut addresses = tokio::net::lookup_host((host, url.port_u16().unwrap_or(80))).await?;
        let blaster = Blaster {
            address: addresses.next().context("the MM7 host has no address")?,
            template: Template::new(&url, &self.options.account(), self.parts, unique)?,
            ledger: self.network.ledger.clone(),
            connections: load.connections.get().into(),
            duration: Duration::from_secs(load.seconds.get().into()),
            patience: self.patience,
        };
        let meter = Meter::start(&self.target.members).await?;
        let mut tally = blaster.run().await?;
        let submitting = meter.started.elapsed();
        let accepted = tally.answer_times.len() as u64;
        ensure!(accepted > 0, "the server accepted nothing");
        self.network.settle(self.patience).await?;
        let draining = meter.started.elapsed() - submitting;

        let rate = meter.finish(accepted, "message").await?;
        let accepting = per_second(accepted as f64 / submitting.as_secs_f64());
        print(
            "accepted",
            format!("{accepting}, all notified {draining:.2?} after the last"),
        );
        print("answer time", spread(&mut tally.answer_times));
        print("retried (4006)", HumanCount(tally.busy));
        Ok(rate)
    }

    async fn fan_out(&self, recipients: usize) -> Result<f64> {
        self.campaign(recipients, Stage::Notified, |submit| submit)
            .await
    }

    async fn cycle(&self, recipients: usize) -> Result<f64> {
        let handsets = &self.network.handsets;
        let mm1_url = self.target.mm1_url.as_ref();
        handsets.set_mm1_url(mm1_url.context("cycle needs --mm1-url")?)?;
        handsets.behave_by(|_| Behaviour::Retrieve);
        self.campaign(recipients, Stage::Reported, Submit::delivery_report)
            .await
    }

    async fn campaign(
        &self,
        recipients: usize,
        last: Stage,
        options: fn(Submit) -> Submit,
    ) -> Result<f64> {
        let ledger = &self.network.ledger;
        let vasp = Vasp::new(&self.target.mm7_url, self.options.account(), ledger.clone())?;
        let meter = Meter::start(&self.target.members).await?;
        let campaign = async {
            let answer_times =
                campaign::send(&vasp, ledger, self.parts, recipients, options).await?;
            self.network.settle(self.patience).await?;
            anyhow::Ok(answer_times)
        };
        let mut marks = [(50, None), (99, None)];
        let mut answer_times = tokio::select! {
            answer_times = campaign => answer_times?,
            never = self.mark_progress(&meter, last, recipients, &mut marks) => match never {},
        };
        let elapsed = meter.started.elapsed();

        let rate = meter.finish(recipients as u64, "recipient").await?;
        let marks = marks.map(|(percent, at)| format!("p{percent} {:.2?}", at.unwrap_or(elapsed)));
        print(&format!("until {last}"), marks.join(", "));
        print("answer time", spread(&mut answer_times));
        Ok(rate)
    }

    /// Notes when each percentage of the recipients has reached the stage.
    async fn mark_progress(
        &self,
        meter: &Meter,
        stage: Stage,
        recipients: usize,
        marks: &mut [(u64, Option<Duration>)],
    ) -> Infallible {
        loop {
            let reached = self.network.ledger.totals().reached(stage);
            for (percent, at) in &mut *marks {
                if reached * 100 >= *percent * recipients as u64 {
                    at.get_or_insert_with(|| meter.started.elapsed());
                }
            }
            tokio::time::sleep(SAMPLE_INTERVAL).await;
        }
    }
}
