//! The senders of a soak. Each repeats a request until it has an answer that is final.

use std::{
    hash::{BuildHasher, RandomState},
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::{Result, ensure};
use bytes::Bytes;
use mmsc_wire::mm1::ResponseStatus;
use tokio::{
    task::JoinSet,
    time::{Instant, interval},
};

use crate::{
    Behaviour, Expectation, Handsets, Ledger, Letter, MailPeer, Number, Outgoing, Part, Replace,
    ReportStatus, Stage, Submit, Vasp,
    bench::{mmap, options::Soak},
    campaign,
    http::Retries,
    operator::{List, Operator},
};

/// Requests that are under way at once. The schedule catches up after an outage.
const SENDERS: usize = 16;
const ATTACHMENT_BYTES: usize = 4096;
/// A campaign has as many recipients as there are requests in this time.
const CAMPAIGN_SECONDS: usize = 10;
const CAMPAIGNS_A_ROUND: u32 = 4;
/// Where each kind of handset begins in the plan.
const ACTIVE: usize = 100_000_000;
const SILENT: usize = 200_000_000;
const UNREPORTED: usize = 300_000_000;
const SUBSCRIBERS: usize = 400_000_000;

#[derive(Clone, Copy)]
enum Kind {
    Single,
    Lapsing,
    Text,
    HandsetToHandset,
    HandsetToVasp,
    ToPeer,
    FromPeer,
    Cancelled,
    Replaced,
}

const MIX: [Kind; 20] = {
    use Kind::*;
    [
        Single,
        Text,
        Single,
        HandsetToHandset,
        Single,
        Lapsing,
        Single,
        ToPeer,
        Single,
        Cancelled,
        Single,
        Text,
        HandsetToVasp,
        HandsetToHandset,
        Single,
        Lapsing,
        Single,
        FromPeer,
        Single,
        Replaced,
    ]
};

pub(super) struct Traffic {
    pub plan: Soak,
    pub ledger: Arc<Ledger>,
    pub vasp: Vasp,
    pub vasp_id: String,
    pub short_code: String,
    pub application: mmap::Application,
    pub operator: Operator,
    pub handsets: Handsets,
    pub peer: Arc<MailPeer>,
    pub picture: Vec<Part>,
    pub patience: Duration,
    pub supply: Supply,
}

/// Numbers and content that no request has had.
pub(super) struct Supply {
    active: AtomicUsize,
    silent: AtomicUsize,
    /// Attachments are slices of it, so the ledger keeps them all at no cost.
    noise: Bytes,
}

impl Supply {
    pub fn new(requests: usize) -> Self {
        let random = RandomState::new();
        let words = 0..(requests + ATTACHMENT_BYTES).div_ceil(8);
        let noise = words.flat_map(|word| random.hash_one(word).to_be_bytes());
        Self {
            active: ACTIVE.into(),
            silent: SILENT.into(),
            noise: noise.collect(),
        }
    }

    fn content(&self, serial: usize, text: &str) -> Vec<Part> {
        let attachment = self.noise.slice(serial..serial + ATTACHMENT_BYTES);
        vec![
            Part::text("note.txt", &format!("{text} {serial}")),
            Part::new("application/octet-stream", "ticket.bin", attachment),
        ]
    }
}

fn take(next: &AtomicUsize, count: usize) -> Range<usize> {
    let first = next.fetch_add(count, Relaxed);
    first..first + count
}

pub(super) fn behaviour(number: Number) -> Behaviour {
    match number.index().unwrap_or_default() {
        SILENT..UNREPORTED => Behaviour::Ignore,
        index if index % 10 == 0 => Behaviour::Reject,
        index if index % 10 == 1 => Behaviour::DeferThenFetch,
        _ => Behaviour::RetrieveAndRead,
    }
}

impl Traffic {
    /// Returns when every request of the plan has its answer.
    pub async fn run(self: Arc<Self>) -> Result<()> {
        tokio::try_join!(self.requests(), self.campaigns()).map(drop)
    }

    /// The ledger takes a report with any status. This holds each to what its handset did.
    pub fn check_statuses(&self) -> Result<()> {
        let supply = &self.supply;
        let used = (ACTIVE..supply.active.load(Relaxed)).chain(SILENT..supply.silent.load(Relaxed));
        for number in used.map(Number::nth) {
            let due = match behaviour(number) {
                Behaviour::Ignore => ReportStatus::Expired,
                Behaviour::Reject => ReportStatus::Rejected,
                _ => ReportStatus::Retrieved,
            };
            let status = self.ledger.report_status(number);
            ensure!(
                status == Some(due),
                "{number} was reported as {status:?}, and not as {due:?}"
            );
        }
        Ok(())
    }

    async fn requests(self: &Arc<Self>) -> Result<()> {
        let mut schedule = interval(Duration::from_secs(1) / u32::from(self.plan.rate.get()));
        let mut senders = JoinSet::new();
        for serial in 0..self.plan.requests() {
            schedule.tick().await;
            if senders.len() >= SENDERS
                && let Some(outcome) = senders.join_next().await
            {
                outcome??;
            }
            senders.spawn(self.clone().request(serial));
        }
        senders.join_all().await.into_iter().collect()
    }

    async fn request(self: Arc<Self>, serial: usize) -> Result<()> {
        let parts = self.supply.content(serial, "Your ticket");
        let submit = Submit::new().parts(&parts[..]).delivery_report();
        let outgoing = Outgoing::new().parts(parts);
        let active = || Number::nth(self.supply.active.fetch_add(1, Relaxed));
        let unreported = Number::nth(UNREPORTED + serial);
        match MIX[serial % MIX.len()] {
            Kind::Single => self.submit(submit.to(active()).read_report()).await?,
            Kind::Lapsing => {
                let silent = take(&self.supply.silent, 1);
                self.let_lapse(submit.to_range(silent.clone()), silent)
                    .await?
            }
            Kind::ToPeer => {
                let submit = submit.to(MailPeer::number(serial)).read_report();
                self.submit(submit).await?
            }
            Kind::HandsetToHandset => {
                let outgoing = outgoing.to(active()).delivery_report().read_report();
                self.send(serial, outgoing).await?
            }
            Kind::HandsetToVasp => self.send(serial, outgoing.to(&self.short_code)).await?,
            Kind::Text => self.text(unreported).await?,
            Kind::FromPeer => self.forward(MailPeer::number(serial), unreported).await?,
            Kind::Cancelled => self.cancel(submit, unreported).await?,
            Kind::Replaced => self.replace(submit.to(active()), serial).await?,
        }
        Ok(())
    }

    /// Each goes to a new version of one list. Nobody fetches every second one.
    async fn campaigns(&self) -> Result<()> {
        let mut schedule = interval(self.plan.round() / CAMPAIGNS_A_ROUND);
        let size = usize::from(self.plan.rate.get()) * CAMPAIGN_SECONDS;
        for serial in 0..u32::from(self.plan.rounds.get()) * CAMPAIGNS_A_ROUND {
            schedule.tick().await;
            let lapses = serial % 2 == 1;
            let members = match lapses {
                true => take(&self.supply.silent, size),
                false => take(&self.supply.active, size),
            };
            let upload = || {
                let list = List::shuffled(size, |row| Number::nth(members.start + row));
                self.operator.put_list(&self.vasp_id, "customers", list)
            };
            let address = self.insist(upload).await?;
            let submit = campaign::request(&self.picture).delivery_report();
            let submit = submit.to_list(&address, members.clone().map(Number::nth));
            match lapses {
                true => self.let_lapse(submit, members).await?,
                false => self.submit(submit).await?,
            }
        }
        Ok(())
    }

    async fn submit(&self, submit: Submit) -> Result<()> {
        self.vasp.submit(&submit).await?.accepted().map(drop)
    }

    /// It may expire while the server is down, and so is owed only its report.
    async fn let_lapse(&self, submit: Submit, silent: Range<usize>) -> Result<()> {
        self.submit(submit.expiry(self.plan.round() / 2)).await?;
        for number in silent.map(Number::nth) {
            self.ledger.excuse(number, Stage::Notified);
            self.ledger.excuse(number, Stage::Retrieved);
        }
        Ok(())
    }

    async fn send(&self, serial: usize, outgoing: Outgoing) -> Result<()> {
        let sender = Number::nth(SUBSCRIBERS + serial);
        let status = self
            .handsets
            .send(sender, &outgoing)
            .await?
            .response_status();
        ensure!(
            status == Some(ResponseStatus::Ok),
            "{sender} got {status:?}"
        );
        Ok(())
    }

    async fn text(&self, number: Number) -> Result<()> {
        self.ledger.submit([number], &Expectation::default());
        self.ledger.excuse(number, Stage::Retrieved);
        let request = mmap::Submit::text(&mmap::destinations([number]), "Your code is 1234.");
        self.insist(|| self.application.submit(&request)).await?;
        self.ledger.acknowledge([number], None);
        Ok(())
    }

    async fn forward(&self, sender: Number, number: Number) -> Result<()> {
        self.ledger.submit([number], &Expectation::default());
        let letter = Letter::forward(sender, &format!("{number}/TYPE=PLMN@localhost"), "Hello");
        let reply = self.peer.send(&letter).await?;
        ensure!(reply.starts_with('2'), "the peer's message got {reply}");
        self.ledger.acknowledge([number], None);
        Ok(())
    }

    async fn cancel(&self, submit: Submit, number: Number) -> Result<()> {
        let (id, deadline) = self.schedule(submit.to(number)).await?;
        let answer = self.vasp.cancel(&id).await?;
        if Instant::now() < deadline {
            ensure!(answer.is_accepted(), "the cancel of {id} got {answer:?}");
            self.ledger.cancel([number]);
        }
        Ok(())
    }

    async fn replace(&self, submit: Submit, serial: usize) -> Result<()> {
        let (id, deadline) = self.schedule(submit).await?;
        let replace = Replace::new(&id).parts(self.supply.content(serial, "Your new ticket"));
        let answer = self.vasp.replace(&replace).await?;
        ensure!(
            answer.is_accepted() || Instant::now() >= deadline,
            "the replace of {id} got {answer:?}"
        );
        Ok(())
    }

    /// Gives the MessageID, and until when the message is sure to wait.
    async fn schedule(&self, submit: Submit) -> Result<(String, Instant)> {
        let delay = self.plan.round() / 4;
        // The delay and the server's clock are both cut to whole seconds.
        let deadline = Instant::now() + delay.saturating_sub(Duration::from_secs(2));
        let answer = self.vasp.submit(&submit.earliest_delivery(delay)).await?;
        Ok((answer.accepted()?, deadline))
    }

    async fn insist<T, F: Future<Output = Result<T>>>(&self, attempt: impl Fn() -> F) -> Result<T> {
        let mut retries = Retries::lasting(self.patience);
        loop {
            let outcome = attempt().await;
            if outcome.is_ok() || !retries.wait().await {
                return outcome;
            }
        }
    }
}
