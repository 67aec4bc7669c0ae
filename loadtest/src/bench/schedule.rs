//! Submits on a fixed schedule, each timed from when it was due.
//!
//! No request waits for another's answer while a connection is free, and a refused one is not sent again.

use std::{io, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use indicatif::HumanCount;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep_until, timeout},
};

use super::{
    connection::{Client, Connection},
    figures::{print, print_against, spread},
};
use crate::{Expectation, Ledger};

/// Past the numbers of a run that has measured the capacity.
const FIRST_INDEX: usize = 100_000_000;

/// What becomes of a request that is due while every connection waits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Excess {
    SentLate,
    NeverSent,
}

pub(super) struct Schedule<'a> {
    pub client: &'a Client,
    pub ledger: &'a Arc<Ledger>,
    /// Requests a second.
    pub rate: f64,
    pub seconds: u32,
    /// The most that are opened.
    pub connections: usize,
    pub excess: Excess,
    /// How long an answer may take.
    pub patience: Duration,
}

#[derive(Default)]
pub(super) struct Answers {
    pub accepted: Vec<Duration>,
    pub refused: Vec<Duration>,
    /// How many were accepted by when the last request was due.
    pub accepted_in_time: usize,
    /// The connection ended first, so the message may or may not have been taken.
    unanswered: u64,
    /// The part of each time that passed before the request was sent.
    delays: Vec<Duration>,
    pub idle: Vec<Connection>,
}

struct Answer {
    connection: Connection,
    is_accepted: Option<bool>,
    delay: Duration,
    time: Duration,
}

impl Answers {
    fn add(&mut self, answer: Answer) {
        match answer.is_accepted {
            Some(true) => self.accepted.push(answer.time),
            Some(false) => self.refused.push(answer.time),
            None => self.unanswered += 1,
        }
        self.delays.push(answer.delay);
        self.idle.push(answer.connection);
    }

    pub fn print(&mut self) {
        for (name, times) in [
            ("sent, after due", &mut self.delays),
            ("accepted", &mut self.accepted),
            ("refused (busy)", &mut self.refused),
        ] {
            let count = HumanCount(times.len() as u64);
            print(name, format!("{count}: {}", spread(times)));
        }
        let unanswered = self.unanswered;
        print_against("unanswered", HumanCount(unanswered), "0", unanswered == 0);
    }
}

impl Schedule<'_> {
    pub fn requests(&self) -> usize {
        (self.rate * f64::from(self.seconds)).ceil() as usize
    }

    pub async fn run(&self) -> Result<Answers> {
        let (mut answers, mut waiting) = (Answers::default(), JoinSet::<Result<Answer>>::new());
        let started = Instant::now();
        let mut now = started;
        for index in 0..self.requests() {
            let due_at = started + Duration::from_secs_f64(index as f64 / self.rate);
            // The timer has steps of a millisecond, and all that are due by then go together.
            if due_at > now {
                sleep_until(due_at).await;
                now = Instant::now();
                while let Some(answer) = waiting.try_join_next() {
                    answers.add(answer??);
                }
            }
            if waiting.len() == self.connections {
                if self.excess == Excess::NeverSent {
                    continue;
                }
                self.take_next(&mut waiting, &mut answers).await?;
            }
            let connection = answers
                .idle
                .pop()
                .unwrap_or_else(|| self.client.connection());
            waiting.spawn(ask(
                connection,
                FIRST_INDEX + index,
                due_at,
                self.ledger.clone(),
            ));
        }
        answers.accepted_in_time = answers.accepted.len();
        while !waiting.is_empty() {
            self.take_next(&mut waiting, &mut answers).await?;
        }
        Ok(answers)
    }

    async fn take_next(
        &self,
        waiting: &mut JoinSet<Result<Answer>>,
        answers: &mut Answers,
    ) -> Result<()> {
        let answer = timeout(self.patience, waiting.join_next()).await;
        answers.add(
            answer
                .ok()
                .flatten()
                .context("a submit was never answered")???,
        );
        Ok(())
    }
}

/// A refusal that is not temporary is an error, and a notification after a refusal is a fault.
async fn ask(
    mut connection: Connection,
    index: usize,
    due_at: Instant,
    ledger: Arc<Ledger>,
) -> Result<Answer> {
    let number = connection.prepare(index)?;
    ledger.submit([number], &Expectation::default());
    let delay = due_at.elapsed();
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
        delay,
        time: due_at.elapsed(),
    })
}
