//! soak: mixed traffic for a long time, with a kill after each round.
//!
//! Unlike a benchmark it fails when it misses: by the ledger, or by a resource that is not level.

mod level;
mod traffic;

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail, ensure};
use indicatif::HumanCount;
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use self::{
    level::Resource,
    traffic::{Supply, Traffic},
};
use super::{
    Bench,
    figures::print,
    mmap::Application,
    options::Soak,
    process::{Usage, open_files},
};
use crate::{Ledger, MailPeer, Sms, SmscAnswer, Stage};

/// A content period, the expiry and the retention are over within five minutes.
const KEYS: &str = "\
[log]\nlevel = 'warn'\n\
[delivery]\ndefault_expiry = '3m'\nnotification_intervals = ['20s']\n\
[retention]\nfinished = '1m'\ncontent_period = '15s'\n\
[smtp]\nrepeat_window = '10m'\n";
/// In a shorter run, the middle third is still warming up.
const SHORTEST_JUDGED: Duration = Duration::from_secs(24 * 60);
const SAMPLE_INTERVAL: Duration = Duration::from_millis(500);

/// The highest of each round.
struct Series {
    /// The process, where there are several.
    owner: String,
    resource: Resource,
    peaks: Vec<u64>,
}

pub(super) fn tables(peer: &MailPeer) -> String {
    KEYS.to_owned() + &peer.config_tables(MailPeer::PREFIX, "resend_interval = '20s'")
}

impl Bench<'_> {
    pub(super) async fn soak(&mut self, plan: Soak) -> Result<()> {
        ensure!(
            plan.requests() < Ledger::MAX_CONTENTS * 9 / 10,
            "the ledger cannot tell so many contents apart; lower --rate or --rounds"
        );
        let traffic = Arc::new(self.traffic(plan)?);
        let mut senders = AbortOnDropHandle::new(tokio::spawn(traffic.clone().run()));
        let (started, mut series) = (Instant::now(), self.sample().await?);
        series.iter_mut().for_each(|series| series.peaks.clear());
        let names = series.iter().map(Series::name);
        print_row(
            "round",
            ["accepted", "waiting", "CPU"].map(String::from),
            names,
        );
        let mut has_ended = false;
        for round in 1..=plan.rounds.get() {
            let (began, cpu) = (Instant::now(), self.target.cpu()?);
            let end = started + plan.round() * round.into();
            series.iter_mut().for_each(|series| series.peaks.push(0));
            loop {
                self.raise(&mut series).await?;
                if !has_ended && senders.is_finished() {
                    has_ended = true;
                    (&mut senders).await??;
                }
                if Instant::now() >= end {
                    break;
                }
                sleep(SAMPLE_INTERVAL.min(end - Instant::now())).await;
            }
            let cores = (self.target.cpu()? - cpu).div_duration_f64(began.elapsed());
            self.print_round(round, cores, &series).await?;
            if !plan.no_kills {
                let victim = usize::from(round) % self.target.members.len();
                self.target.kill_and_start(victim).await?;
            }
        }
        if !has_ended {
            senders.await??;
        }
        let length = plan.round() * plan.rounds.get().into();
        let delay = started.elapsed().saturating_sub(length);
        self.network.settle(self.patience + plan.round()).await?;
        traffic.check_statuses()?;
        print("ledger", "clean");
        if length < SHORTEST_JUDGED {
            print("levels", "not judged in a run of under 24 minutes");
            return Ok(());
        }
        ensure!(
            delay < plan.round(),
            "the senders ended {delay:.0?} late, and a load that falls hides growth"
        );
        judge(&series)
    }

    fn traffic(&self, plan: Soak) -> Result<Traffic> {
        let (network, account) = (self.network, self.options.account());
        network.handsets.behave_by(traffic::behaviour);
        network.handsets.set_mm1_url(self.target.mm1_url()?)?;
        let ledger = network.ledger.clone();
        // Handsets do nothing with a text.
        network.smsc.answer_with(move |sms: &Sms| {
            if !sms.is_push() {
                ledger.notified(sms.destination);
            }
            SmscAnswer::Accept
        });
        Ok(Traffic {
            plan,
            ledger: network.ledger.clone(),
            vasp: self.vasp()?.retrying_for(self.patience),
            application: Application::new(self.target.mm7_url()?, &account, self.patience),
            vasp_id: account.id,
            short_code: account.short_code,
            operator: self.target.operator()?.clone(),
            handsets: network.handsets.clone(),
            peer: self.peer()?.clone(),
            picture: self.parts.to_vec(),
            patience: self.patience,
            supply: Supply::new(plan.requests()),
        })
    }

    /// Each series with its present value alone.
    async fn sample(&self) -> Result<Vec<Series>> {
        let series = |owner: &str, resource, value| Series {
            owner: owner.to_owned(),
            resource,
            peaks: vec![value],
        };
        let mut all = Vec::new();
        for member in &self.target.members {
            let owner = member.admin.map_or("", |_| member.name);
            let resident_bytes = Usage::of(member.pid)?.resident_bytes;
            all.push(series(owner, Resource::Memory, resident_bytes));
            all.push(series(owner, Resource::OpenFiles, open_files(member.pid)?));
        }
        let stored = self.target.stored().await?;
        all.push(series("", Resource::Tables, stored.table_bytes));
        if !self.options.cluster {
            all.push(series("", Resource::Content, stored.content_bytes));
            all.push(series("", Resource::Journal, stored.journal_bytes));
        }
        Ok(all)
    }

    async fn raise(&mut self, series: &mut [Series]) -> Result<()> {
        self.target.check_running()?;
        for (series, now) in series.iter_mut().zip(self.sample().await?) {
            if let Some(peak) = series.peaks.last_mut() {
                *peak = now.latest().max(*peak);
            }
        }
        Ok(())
    }

    /// Fails on a fault, so that nobody waits for the end of a run that is lost.
    async fn print_round(&self, round: u16, cores: f64, series: &[Series]) -> Result<()> {
        let ledger = &self.network.ledger;
        let totals = ledger.totals();
        let counts = [
            HumanCount(totals.reached(Stage::Acknowledged)).to_string(),
            HumanCount(totals.outstanding(Stage::Reported)).to_string(),
            format!("{cores:.2}"),
        ];
        let peak = |series: &Series| series.resource.show(series.latest());
        print_row(&round.to_string(), counts, series.iter().map(peak));
        if totals.faults > 0 {
            ledger.settle(Duration::ZERO).await?;
        }
        Ok(())
    }
}

impl Series {
    fn name(&self) -> String {
        format!("{:.4} {}", self.owner, self.resource).trim().into()
    }

    fn latest(&self) -> u64 {
        self.peaks.last().copied().unwrap_or_default()
    }
}

fn print_row(round: &str, counts: [String; 3], peaks: impl Iterator<Item = String>) {
    let cells = counts.into_iter().chain(peaks);
    let cells: String = cells.map(|cell| format!("{cell:>11}")).collect();
    println!("{round:>5}{cells}");
}

fn judge(all: &[Series]) -> Result<()> {
    let mut growing = Vec::new();
    for series in all {
        let verdict = series.resource.judge(&series.peaks);
        let amounts = [verdict.figure, verdict.allowed];
        let [figure, allowed] = amounts.map(|amount| series.resource.show(amount));
        let word = if verdict.is_level() {
            "level"
        } else {
            "GROWING"
        };
        print(
            &series.name(),
            format!("{figure}, of {allowed} allowed: {word}"),
        );
        growing.extend((!verdict.is_level()).then(|| series.name()));
    }
    if !growing.is_empty() {
        bail!("not level: {}", growing.join(", "));
    }
    Ok(())
}
