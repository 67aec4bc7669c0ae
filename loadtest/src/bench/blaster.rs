//! Submits as fast as the server answers: each connection sends one request after another.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use tokio::{task::JoinSet, time::timeout};

use super::connection::{Client, Connection};
use crate::{Expectation, Ledger};

const BUSY_BACK_OFF: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Tally {
    /// For each accepted request, from its first attempt.
    pub answer_times: Vec<Duration>,
    /// Answers that said to try again.
    pub busy: u64,
}

pub(super) struct Blaster<'a> {
    pub client: &'a Client,
    pub ledger: &'a Arc<Ledger>,
    pub connections: usize,
    /// How long it may stand still.
    pub patience: Duration,
}

/// What the connections share. It ends at the last index or at the deadline.
struct Work {
    ledger: Arc<Ledger>,
    next_index: AtomicUsize,
    end_index: usize,
    deadline: Option<Instant>,
}

impl Blaster<'_> {
    pub async fn run_for(&self, duration: Duration) -> Result<Tally> {
        self.run(0..usize::MAX, Some(Instant::now() + duration))
            .await
    }

    /// Until each of these requests is accepted.
    pub async fn run_through(&self, indices: Range<usize>) -> Result<Tally> {
        self.run(indices, None).await
    }

    async fn run(&self, indices: Range<usize>, deadline: Option<Instant>) -> Result<Tally> {
        let work = Arc::new(Work {
            ledger: self.ledger.clone(),
            next_index: indices.start.into(),
            end_index: indices.end,
            deadline,
        });
        let mut connections = JoinSet::new();
        for _ in 0..self.connections {
            connections.spawn(work.clone().share(self.client.connection()));
        }
        let mut total = Tally::default();
        loop {
            let index = work.next_index.load(Relaxed);
            match timeout(self.patience, connections.join_next()).await {
                Ok(Some(tally)) => {
                    let tally = tally??;
                    total.answer_times.extend(tally.answer_times);
                    total.busy += tally.busy;
                }
                Ok(None) => return Ok(total),
                Err(_) => ensure!(
                    work.next_index.load(Relaxed) > index,
                    "no submit was accepted for {:?}",
                    self.patience
                ),
            }
        }
    }
}

impl Work {
    async fn share(self: Arc<Self>, mut connection: Connection) -> Result<Tally> {
        let has_time = |now| self.deadline.is_none_or(|deadline| now < deadline);
        let mut tally = Tally::default();
        let mut now = Instant::now();
        while has_time(now) {
            let (index, started) = (self.next_index.fetch_add(1, Relaxed), now);
            if index >= self.end_index {
                break;
            }
            let number = connection.prepare(index)?;
            self.ledger.submit([number], &Expectation::default());
            while has_time(now) {
                let accepted = connection.post().await;
                let accepted =
                    accepted.with_context(|| format!("the submit for {number} failed"))?;
                now = Instant::now();
                if accepted {
                    self.ledger.acknowledge([number], None);
                    tally.answer_times.push(now - started);
                    break;
                }
                tally.busy += 1;
                tokio::time::sleep(BUSY_BACK_OFF).await;
            }
        }
        Ok(tally)
    }
}
