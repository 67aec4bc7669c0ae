//! Gathers verdicts into one event for each job, and publishes them.

use std::{mem, time::Duration};

use mmsc_proto::{
    Event, EventKind, Outcome, ServiceCode, SlotText, TaskOutcome, Verdict, hash::HashMap,
};
use mmsc_store::{Durability, Queue};
use parking_lot::Mutex;
use tokio::{
    sync::Notify,
    time::{Instant, sleep},
};
use tokio_util::sync::CancellationToken;

use crate::{
    backoff::Backoff,
    wait::wait_until,
    work::{Ruling, Ticket},
};

/// How long the verdicts of an unfinished job, or of a campaign, wait for others.
const GATHER_TIME: Duration = Duration::from_millis(5);
/// Each publishing costs a router a step and a sync, which this many verdicts are worth.
const GATHER_TASKS: usize = 2048;
const LONGEST_RETRY_WAIT: Duration = Duration::from_secs(2);
const TRIES_WHEN_STOPPING: u32 = 3;

#[derive(Default)]
pub struct Outcomes {
    pending: Mutex<Pending>,
    wake: Notify,
}

#[derive(Default)]
struct Pending {
    /// By the serial number of the job's `Work`.
    unfinished: HashMap<u64, Outcome>,
    finished: Vec<Outcome>,
    finished_tasks: usize,
    /// Whether `finished` is to be published without waiting.
    is_ripe: bool,
    /// When all is to be published, if there is anything.
    due_at: Option<Instant>,
}

impl Outcomes {
    pub fn record(&self, verdicts: impl Iterator<Item = (Ticket, Ruling)>) {
        let mut pending = self.pending.lock();
        for (ticket, ruling) in verdicts.filter(|(ticket, _)| !ticket.is_unowed()) {
            let (job, task) = (&ticket.work.job, ticket.task());
            let serial = ticket.work.serial;
            let empty = || Outcome {
                batch: job.batch,
                release: job.release,
                tasks: Vec::with_capacity(job.tasks.len()),
                ..Outcome::default()
            };
            let outcome = pending.unfinished.entry(serial).or_insert_with(empty);
            outcome.tasks.push(TaskOutcome {
                slot: task.slot,
                kind: task.kind,
                sequence: task.sequence,
                verdict: ruling.verdict.into(),
                reason: ruling.reason.into(),
                resend_seconds: ruling.resend_seconds,
            });
            if let Some(remark) = &ticket.remark {
                let texts = if ruling.verdict == Verdict::Rerouted {
                    &mut outcome.links
                } else {
                    &mut outcome.peer_texts
                };
                texts.push(SlotText {
                    slot: task.slot,
                    text: remark.to_string(),
                });
            }
            if let Some(code) = &ticket.service_code {
                outcome.service_codes.push(ServiceCode {
                    slot: task.slot,
                    code: code.to_string(),
                });
            }
            if ticket.work.finish_task() {
                let outcome = pending.unfinished.remove(&serial);
                pending.finished.extend(outcome);
                pending.finished_tasks += job.tasks.len();
                pending.is_ripe |= ticket.work.is_small() || pending.finished_tasks >= GATHER_TASKS;
            }
        }
        let mut has_news = pending.is_ripe;
        let holds_any = !pending.unfinished.is_empty() || !pending.finished.is_empty();
        if holds_any && pending.due_at.is_none() {
            pending.due_at = Some(Instant::now() + GATHER_TIME);
            has_news = true;
        }
        drop(pending);
        if has_news {
            self.wake.notify_one();
        }
    }

    /// Runs until `finish`, which comes after the last verdict.
    pub async fn publish(&self, queue: &dyn Queue<Event>, finish: &CancellationToken) {
        loop {
            let is_last = finish.is_cancelled();
            let (outcomes, due_at) = self.take(is_last);
            if !outcomes.is_empty() {
                publish_with_retries(queue, &outcomes, finish).await;
            }
            if is_last {
                return;
            }
            tokio::select! {
                biased;
                () = self.wake.notified() => {}
                () = wait_until(due_at) => {}
                () = finish.cancelled() => {}
            }
        }
    }

    fn take(&self, everything: bool) -> (Vec<Outcome>, Option<Instant>) {
        let mut pending = self.pending.lock();
        let is_due = everything || pending.due_at.is_some_and(|at| at <= Instant::now());
        if !is_due && !pending.is_ripe {
            return (Vec::new(), pending.due_at);
        }
        let mut outcomes = mem::take(&mut pending.finished);
        (pending.finished_tasks, pending.is_ripe) = (0, false);
        if is_due {
            outcomes.extend(pending.unfinished.drain().map(|(_, outcome)| outcome));
        }
        if pending.unfinished.is_empty() {
            pending.due_at = None;
        }
        (outcomes, pending.due_at)
    }
}

async fn publish_with_retries(
    queue: &dyn Queue<Event>,
    outcomes: &[Outcome],
    finish: &CancellationToken,
) {
    let mut backoff = Backoff::new(LONGEST_RETRY_WAIT);
    let (mut has_failed, mut tries_left) = (false, TRIES_WHEN_STOPPING);
    loop {
        let events = outcomes
            .iter()
            .map(|outcome| EventKind::Outcome(outcome.clone()).into());
        let Err(error) = queue
            .publish(events.collect(), Durability::Recoverable)
            .await
        else {
            if has_failed {
                tracing::info!("outcomes are published again");
            }
            return;
        };
        if !mem::replace(&mut has_failed, true) {
            tracing::warn!(%error, "cannot publish outcomes");
        }
        if !finish.is_cancelled() {
            finish.run_until_cancelled(sleep(backoff.next_wait())).await;
            continue;
        }
        tries_left -= 1;
        if tries_left == 0 {
            tracing::warn!(%error, "stopping with outcomes unpublished: their tasks will be repeated");
            return;
        }
        backoff.reset();
        sleep(backoff.next_wait()).await;
    }
}
