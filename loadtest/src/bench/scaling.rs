//! scaling: what one request costs as its recipients, parts or size grow tenfold, and tenfold again.

use std::{
    fmt,
    hash::{BuildHasher, RandomState},
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use bytes::Bytes;
use indicatif::HumanCount;
use mmsc_wire::mm1::ResponseStatus;

use super::{
    Bench,
    figures::{percentile, print_against},
    mmap,
    options::Scaling,
};
use crate::{Expectation, Letter, MailPeer, Number, Outgoing, Part, Submit, SubmitAnswer, Vasp};

/// What "about ten times" allows for noise, and for caches that a larger request outgrows.
const STEEPEST: f64 = 13.0;
const FIRST_RECIPIENT: usize = 100_000_000;
const SMALL_PART_BYTES: usize = 1000;
const LEAST_REQUESTS: usize = 3;

pub(super) const KEYS: &str = "[handsets]\nmax_recipients = 256\n";

#[derive(Clone, Copy, Debug)]
enum Interface {
    Mm7,
    Mmap,
    Mm1,
    Mm4,
}

#[derive(Clone, Copy, Debug)]
enum Dimension {
    Recipients,
    Parts,
    Bytes,
}

#[derive(Clone, Copy)]
struct Case(Interface, Dimension);

impl Case {
    /// A hundred times this is at or near the default limit.
    fn least(self) -> usize {
        match self {
            Self(Interface::Mm7 | Interface::Mmap, Dimension::Recipients) => 1000,
            Self(_, Dimension::Recipients | Dimension::Parts) => 2,
            Self(_, Dimension::Bytes) => 50_000,
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (interface, dimension) = (format!("{:?}", self.0), format!("{:?}", self.1));
        let (interface, dimension) = (interface.to_uppercase(), dimension.to_lowercase());
        formatter.pad(&format!("{interface} {dimension}"))
    }
}

/// Of one request.
struct Cost {
    /// The median.
    answer_time: Duration,
    /// The server's, until all are notified.
    cpu: Duration,
}

struct Sender<'a> {
    bench: &'a Bench<'a>,
    vasp: Vasp,
    application: mmap::Application,
    next_recipient: usize,
    noise: Vec<u8>,
}

impl Bench<'_> {
    pub(super) async fn scaling(&self, plan: &Scaling) -> Result<()> {
        let (mm7_url, account) = (self.target.mm7_url()?, self.options.account());
        self.network.handsets.set_mm1_url(self.target.mm1_url()?)?;
        let mut sender = Sender {
            bench: self,
            vasp: self.vasp()?,
            application: mmap::Application::new(mm7_url, &account, self.patience),
            next_recipient: FIRST_RECIPIENT,
            noise: Vec::new(),
        };
        println!(
            "{:<16}{:>10}{:>18}{:>18}",
            "", "", "answer time", "server CPU"
        );
        let mut steepest = (0.0, String::new());
        for interface in [
            Interface::Mm7,
            Interface::Mmap,
            Interface::Mm1,
            Interface::Mm4,
        ] {
            for dimension in [Dimension::Recipients, Dimension::Parts, Dimension::Bytes] {
                let (case, mut smaller) = (Case(interface, dimension), None::<[Duration; 2]>);
                for amount in (0..plan.sizes).map(|step| case.least() * 10usize.pow(step)) {
                    let cost = sender.measure(case, amount, plan).await?;
                    let costs = [cost.answer_time, cost.cpu];
                    let mut row =
                        format!("{case:<16}{:>10}", HumanCount(amount as u64).to_string());
                    for (column, cost) in costs.iter().enumerate() {
                        let ratio = smaller.map(|smaller| cost.div_duration_f64(smaller[column]));
                        let times = ratio.map(|ratio| format!("×{ratio:.1}"));
                        row += &format!("{cost:>11.2?} {:<6}", times.unwrap_or_default());
                        if let Some(ratio) = ratio.filter(|ratio| *ratio > steepest.0) {
                            steepest = (ratio, case.to_string());
                        }
                    }
                    println!("{}", row.trim_end());
                    smaller = Some(costs);
                }
            }
        }
        let (ratio, case) = steepest;
        if plan.sizes > 1 {
            let (figure, target) = (format!("×{ratio:.1}, {case}"), format!("×{STEEPEST}"));
            print_against("steepest", figure, &target, ratio <= STEEPEST);
        }
        Ok(())
    }
}

impl Sender<'_> {
    async fn measure(&mut self, case: Case, amount: usize, plan: &Scaling) -> Result<Cost> {
        let (recipients, parts, part_bytes) = match case.1 {
            Dimension::Recipients => (amount, 2, SMALL_PART_BYTES),
            Dimension::Parts => (1, amount, SMALL_PART_BYTES),
            Dimension::Bytes => (1, 2, amount / 2),
        };
        let bench = self.bench;
        let (started, cpu, mut times) = (Instant::now(), bench.target.cpu()?, Vec::new());
        while times.len() < LEAST_REQUESTS || started.elapsed().as_millis() < plan.millis.into() {
            let first = self.next_recipient;
            self.next_recipient += recipients;
            let numbers: Vec<_> = (first..self.next_recipient).map(Number::nth).collect();
            let parts: Vec<_> = (0..parts).map(|at| self.part(at, part_bytes)).collect();
            times.push(self.send(case.0, &numbers, parts).await?);
            // Or the next request would be timed against this one's notifications.
            if recipients > 1 {
                bench.network.settle(bench.patience).await?;
            }
        }
        bench.network.settle(bench.patience).await?;
        times.sort_unstable();
        Ok(Cost {
            answer_time: percentile(&times, 50),
            cpu: (bench.target.cpu()? - cpu) / times.len() as u32,
        })
    }

    /// No two are the same, so that each is stored.
    fn part(&mut self, position: usize, size_bytes: usize) -> Part {
        let random = RandomState::new();
        while self.noise.len() < size_bytes {
            let word = random.hash_one(self.noise.len());
            self.noise.extend(word.to_be_bytes());
        }
        self.noise[..8].copy_from_slice(&random.hash_one(0).to_be_bytes());
        let bytes = Bytes::copy_from_slice(&self.noise[..size_bytes]);
        Part::new(
            "application/octet-stream",
            &format!("{position}.bin"),
            bytes,
        )
    }

    /// Gives the answer time, without that of writing the request.
    async fn send(&self, way: Interface, numbers: &[Number], parts: Vec<Part>) -> Result<Duration> {
        let (bench, recipients) = (self.bench, || numbers.iter().copied());
        let ledger = &bench.network.ledger;
        ledger.submit(recipients(), &Expectation::default());
        let started;
        match way {
            Interface::Mm7 => {
                let submit = recipients().fold(Submit::new().parts(parts), Submit::to);
                let body = submit.encode(&bench.options.account());
                started = Instant::now();
                let answer = self.vasp.post(Submit::CONTENT_TYPE, body).await?;
                SubmitAnswer::from(answer).accepted()?;
            }
            Interface::Mmap => {
                let submit = mmap::Submit::multimedia(&mmap::destinations(recipients()), &parts);
                started = Instant::now();
                self.application.submit(&submit).await?;
            }
            Interface::Mm1 => {
                let outgoing = recipients().fold(Outgoing::new().parts(parts), Outgoing::to);
                let pdu = outgoing.encode();
                started = Instant::now();
                let answer = bench.network.handsets.post(Number::nth(0), pdu).await?;
                let status = answer.response_status();
                ensure!(
                    status == Some(ResponseStatus::Ok),
                    "a handset got {status:?}"
                );
            }
            Interface::Mm4 => {
                let mut addresses = recipients().map(|to| format!("{to}/TYPE=PLMN@localhost"));
                let first = addresses.next().unwrap_or_default();
                let letter = Letter::forward(MailPeer::number(0), &first, "");
                let letter = addresses.fold(letter, Letter::also_to).parts(&parts);
                let letter = letter.with("X-Mms-Ack-Request", "No");
                started = Instant::now();
                let reply = bench.peer()?.send(&letter).await?;
                ensure!(reply.starts_with('2'), "the peer got {reply}");
            }
        }
        let answer_time = started.elapsed();
        ledger.acknowledge(recipients(), None);
        Ok(answer_time)
    }
}
