//! overload: the work of submit at a multiple of the server's capacity, on a fixed schedule.
//!
//! No request waits for another's answer, and a refused one is not sent again. One that finds
//! every connection waiting is never sent: the server has then buffered, not refused.

use std::{io, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use indicatif::{DecimalBytes, HumanCount};
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, timeout},
};

use super::{
    Bench,
    blaster::{Connection, resolve},
    figures::{Meter, per_second, print, print_against, spread},
    options::{Load, Overload},
    process::Usage,
    template::Template,
};
use crate::{Expectation, Ledger, http};

const TICK: Duration = Duration::from_millis(1);
/// Past the numbers of the run that measures the capacity.
const FIRST_INDEX: usize = 100_000_000;
const KEPT_PERCENT: f64 = 80.0;
const ANSWERED_PERCENT: f64 = 95.0;
const RESIDENT_BYTES: u64 = 512_000_000;

#[derive(Default)]
struct Answers {
    accepted: Vec<Duration>,
    refused: Vec<Duration>,
    /// The connection ended first, so the message may or may not have been taken.
    unanswered: u64,
    idle: Vec<Connection>,
}

struct Answer {
    connection: Connection,
    is_accepted: Option<bool>,
    time: Duration,
}

impl Answers {
    fn add(&mut self, answer: Answer) {
        match answer.is_accepted {
            Some(true) => self.accepted.push(answer.time),
            Some(false) => self.refused.push(answer.time),
            None => self.unanswered += 1,
        }
        self.idle.push(answer.connection);
    }
}

impl Bench<'_> {
    pub(super) async fn overload(&self, plan: &Overload) -> Result<()> {
        let load = Load {
            seconds: plan.seconds,
            connections: plan.capacity_connections,
        };
        let capacity = self.submits(&load, false).await?;
        let rate = capacity * f64::from(plan.times.get());
        println!();
        print(
            "due",
            format!("{} ({} times that)", per_second(rate), plan.times),
        );

        let meter = Meter::start(&self.target.members).await?;
        let (mut answers, due) = self.offer(plan, rate).await?;
        let (accepted, refused) = (answers.accepted.len(), answers.refused.len());
        ensure!(accepted > 0, "the server accepted nothing");
        self.network.settle(self.patience).await?;
        let kept = 100.0 * meter.finish(accepted as u64, "message").await? / capacity;

        let answered = 100.0 * (accepted + refused) as f64 / due as f64;
        let connections = HumanCount(answers.idle.len() as u64);
        let figure = format!("{answered:.1}% of what was due, on {connections} connections");
        print_against("answered", figure, "95%", answered >= ANSWERED_PERCENT);
        for (name, times) in [
            ("accepted", &mut answers.accepted),
            ("refused (busy)", &mut answers.refused),
        ] {
            let count = HumanCount(times.len() as u64);
            print(name, format!("{count}: {}", spread(times)));
        }
        let unanswered = answers.unanswered;
        print_against("unanswered", HumanCount(unanswered), "0", unanswered == 0);
        let figure = format!("{kept:.1}% of the capacity");
        print_against("throughput", figure, "80%", kept >= KEPT_PERCENT);
        for member in &self.target.members {
            let peak = Usage::of(member.pid)?.peak_resident_bytes;
            let name = format!("{} RSS", member.name);
            print_against(&name, DecimalBytes(peak), "512 MB", peak <= RESIDENT_BYTES);
        }
        Ok(())
    }

    /// Also gives how many requests were due.
    async fn offer(&self, plan: &Overload, rate: f64) -> Result<(Answers, usize)> {
        let url = http::endpoint(self.target.mm7_url()?, "/mm7")?;
        let template = Template::submit(&url, &self.options.account(), self.parts, false)?;
        let address = resolve(&url).await?;
        let total = (rate * f64::from(plan.seconds.get())).ceil() as usize;
        let (mut answers, mut waiting) = (Answers::default(), JoinSet::new());
        let (started, mut next) = (Instant::now(), 0);
        while next < total {
            sleep(TICK).await;
            while let Some(answer) = waiting.try_join_next() {
                answers.add(answer??);
            }
            let due = total.min((rate * started.elapsed().as_secs_f64()) as usize);
            let room = usize::from(plan.connections.get()) - waiting.len();
            for index in (next..due).take(room) {
                let open = || Connection::new(address, template.clone());
                let connection = answers.idle.pop().unwrap_or_else(open);
                let due_at = started + Duration::from_secs_f64(index as f64 / rate);
                let ledger = self.network.ledger.clone();
                waiting.spawn(ask(connection, FIRST_INDEX + index, due_at, ledger));
            }
            next = due;
        }
        let last = timeout(self.patience, waiting.join_all()).await;
        for answer in last.context("a submit was never answered")? {
            answers.add(answer?);
        }
        Ok((answers, total))
    }
}

/// A refusal that is not temporary is an error, and a notification after a refusal is a fault.
async fn ask(
    mut connection: Connection,
    index: usize,
    due_at: Instant,
    ledger: Arc<Ledger>,
) -> Result<Answer> {
    let number = connection.template.patch(index)?;
    ledger.submit([number], &Expectation::default());
    let is_accepted = match connection.post().await {
        Err(error) if error.is::<io::Error>() => None,
        answer => Some(answer.with_context(|| format!("the submit for {number} failed"))?),
    };
    match is_accepted {
        Some(true) => ledger.acknowledge([number], None),
        Some(false) => ledger.withhold([number]),
        None => {}
    }
    Ok(Answer {
        connection,
        is_accepted,
        time: due_at.elapsed(),
    })
}
