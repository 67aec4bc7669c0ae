//! What a lane decides: which task goes when, and what becomes of one that was tried.

use std::{sync::Arc, time::Duration};

use mmsc_control::lanes::Health;
use mmsc_proto::{Lane as LaneName, LaneKind, Reason, Verdict, unix_seconds};
use tokio::time::Instant;

use super::{
    Hand, Room,
    fair_queue::FairQueue,
    gate::Gate,
    rate::{Rate, RateLimiter, Tokens},
    suspects::{Finding, Suspects},
};
use crate::{
    bulletin::Bulletin,
    meters::LaneMeters,
    outcomes::Outcomes,
    work::{Attempt, Fault, Ruling, TaskKey, Ticket, Work},
};

/// A peer that throttles or flaps changes the lane's state many times a second.
const QUIET_TIME_AFTER_WARNING: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct Now {
    instant: Instant,
    unix_seconds: u64,
}

impl Now {
    pub fn read() -> Self {
        Self {
            instant: Instant::now(),
            unix_seconds: unix_seconds(),
        }
    }
}

pub struct Schedule {
    pub health: Arc<Health>,
    name: LaneName,
    queue: FairQueue,
    /// No task in the queue has an earlier one.
    next_deadline: Option<u64>,
    gate: Gate,
    limiter: Option<RateLimiter>,
    suspects: Suspects,
    /// All final answers and accepted segments so far.
    answers: u64,
    /// The task that timed out last, if nothing has been answered since it was sent.
    timed_out: Option<(TaskKey, u64)>,
    is_closed: bool,
    /// What was unsent at the close and would be released by no router.
    pub leftovers: Vec<Ticket>,
    is_logged_as_paused: bool,
    warned_at: Option<Instant>,
    verdicts: Vec<(Ticket, Ruling)>,
    bulletin: Arc<Bulletin>,
    meters: LaneMeters,
}

impl Schedule {
    pub fn new(
        name: LaneName,
        rate: Option<Rate>,
        longest_pause: Duration,
        meters: LaneMeters,
        bulletin: Arc<Bulletin>,
    ) -> Self {
        Self {
            health: Arc::default(),
            name,
            queue: FairQueue::default(),
            next_deadline: None,
            gate: Gate::new(longest_pause),
            limiter: rate.map(|rate| RateLimiter::new(rate, Instant::now())),
            suspects: Suspects::default(),
            answers: 0,
            timed_out: None,
            is_closed: false,
            leftovers: Vec::new(),
            is_logged_as_paused: false,
            warned_at: None,
            verdicts: Vec::new(),
            bulletin,
            meters,
        }
    }

    pub fn has_work(&self) -> bool {
        !self.queue.is_empty()
    }

    pub fn has_permit(&self) -> bool {
        self.gate.has_permit()
    }

    pub fn is_asked_for_tokens(&self) -> bool {
        self.limiter.as_ref().is_some_and(RateLimiter::is_asked)
    }

    pub fn take_demand(&mut self, now: Now) -> Option<u32> {
        self.limiter
            .as_mut()?
            .take_demand(self.queue.len(), now.instant)
    }

    pub fn grant(&mut self, tokens: Tokens) {
        if let Some(limiter) = &mut self.limiter {
            limiter.grant(tokens);
        }
    }

    pub fn next_deadline(&self) -> Option<u64> {
        self.next_deadline
    }

    pub fn push(&mut self, work: Arc<Work>) {
        if self.bulletin.read().may_concern(&work) {
            let tickets = Ticket::all(&work).map(|ticket| (ticket, None));
            return self.admit(tickets, Now::read());
        }
        self.watch_deadline(&work);
        self.queue.push(work);
        if self.is_closed {
            self.close();
        }
    }

    pub fn admit(&mut self, tickets: impl Iterator<Item = (Ticket, Option<Ruling>)>, now: Now) {
        for (ticket, ruling) in tickets {
            match ruling {
                Some(ruling) => self.verdicts.push((ticket, ruling)),
                None => self.requeue(ticket, now, FairQueue::put_last),
            }
        }
    }

    pub fn review(&mut self) {
        let notices = self.bulletin.read();
        let mut keep = |ticket| match notices.ruling(&ticket) {
            Some(ruling) => {
                self.verdicts.push((ticket, ruling));
                None
            }
            None => Some(ticket),
        };
        self.queue.sift(|work| notices.may_concern(work), &mut keep);
    }

    pub fn take_unowed(&mut self) -> Vec<Ticket> {
        let mut unowed = Vec::new();
        let mut keep = |ticket: Ticket| {
            if !ticket.is_unowed() {
                return Some(ticket);
            }
            unowed.push(ticket);
            None
        };
        self.queue.sift(|_| true, &mut keep);
        unowed
    }

    pub fn close(&mut self) {
        self.is_closed = true;
        self.expire(u64::MAX);
    }

    /// Returns the next deadline.
    pub fn expire(&mut self, unix_seconds: u64) -> Option<u64> {
        if self
            .next_deadline
            .is_some_and(|deadline| deadline <= unix_seconds)
        {
            let mut unsent = |ticket| self.verdicts.push((ticket, Verdict::Unsent.into()));
            self.next_deadline = self.queue.remove_overdue(unix_seconds, &mut unsent);
        }
        self.next_deadline
    }

    pub fn take(&mut self, room: Room, hand: &mut Hand, now: Now) -> Option<Instant> {
        let is_link = matches!(self.name.kind, Some(LaneKind::Link(_)));
        if is_link && self.bulletin.read().is_suspended(&self.name) {
            self.release(hand, now);
            return None;
        }
        let closed_until = self.gate.closed_until(now.instant);
        if closed_until.is_some() || !self.gate.has_permit() {
            // The wait may be long, and only the queue watches deadlines.
            self.release(hand, now);
            return closed_until.filter(|_| self.has_work());
        }
        while hand.taken.len() < room.tickets && self.gate.has_permit() {
            if !hand.has_reserved() && !self.has_work() {
                break;
            }
            if let Some(until) = self
                .limiter
                .as_mut()
                .and_then(|limiter| limiter.blocked_until(now.instant))
            {
                return Some(until);
            }
            let mut ticket = hand.reserved.pop_front().or_else(|| self.queue.pop())?;
            if ticket.is_too_late(now.unix_seconds) || self.is_closed && !ticket.continues {
                self.verdicts.push((ticket, Verdict::Unsent.into()));
                continue;
            }
            let goes_alone = ticket.goes_alone;
            // It may have waited with its sender, where no review finds it.
            if goes_alone && let Some(ruling) = self.bulletin.read().ruling(&ticket) {
                self.verdicts.push((ticket, ruling));
                continue;
            }
            if goes_alone && !(room.is_idle && hand.taken.is_empty()) {
                hand.reserved.push_front(ticket);
                break;
            }
            if let Some(limiter) = &mut self.limiter {
                limiter.spend(now.instant);
            }
            (ticket.round, ticket.answers_before) = (self.gate.pass(), self.answers);
            let has_company = room.companions > 0 && ticket.is_notification() && !goes_alone;
            let (work, round) = (has_company.then(|| ticket.work.clone()), ticket.round);
            hand.taken.push(ticket);
            if goes_alone {
                break;
            }
            // They go in one transaction, which the gate counts once and the rate pays for afterwards.
            for mut companion in work
                .iter()
                .flat_map(|work| self.queue.pop_alike(work, room.companions))
            {
                self.limiter
                    .iter_mut()
                    .for_each(|limiter| limiter.spend(now.instant));
                (companion.round, companion.answers_before) = (round, self.answers);
                hand.taken.push(companion);
            }
        }
        None
    }

    pub fn release(&mut self, hand: &mut Hand, now: Now) {
        while let Some(ticket) = hand.reserved.pop_back() {
            self.requeue(ticket, now, FairQueue::put_first);
        }
    }

    pub fn settle(&mut self, hand: &mut Hand, now: Now) {
        let mut accepted = 0;
        for (mut ticket, attempt) in hand.tried.drain(..) {
            match attempt {
                Attempt::Sent => {
                    accepted += 1;
                    self.answered(&ticket);
                    let mut ruling = Ruling::from(Verdict::Sent);
                    if ticket.goes_as_link() {
                        ruling.reason = Reason::SentAsLink;
                    }
                    self.finish(ticket, ruling);
                }
                Attempt::Transferred { resend_seconds } => {
                    accepted += 1;
                    self.answered(&ticket);
                    self.finish(
                        ticket,
                        Ruling {
                            resend_seconds,
                            ..Verdict::Transferred.into()
                        },
                    );
                }
                Attempt::HandedOff => {
                    accepted += u64::from(ticket.is_notification());
                    self.answered(&ticket);
                    self.finish(ticket, Verdict::HandedOff);
                }
                Attempt::Outdated => {
                    self.gate.give_back(ticket.round);
                    self.finish(ticket, Verdict::Stale);
                }
                Attempt::SegmentSent => {
                    accepted += 1;
                    self.answered(&ticket);
                    ticket.segment += 1;
                    ticket.continues = true;
                    hand.reserved.push_back(ticket);
                }
                Attempt::Refused(cause) => {
                    self.answered(&ticket);
                    self.finish_with_problem(ticket, Verdict::Refused, &cause);
                }
                Attempt::Failed(cause) => {
                    if self.gate.failed(ticket.round, now.instant) {
                        let cause = format!("every task fails, the last with {cause}");
                        self.health.failed(&cause);
                        self.log_pause(&cause, now);
                    }
                    self.finish_with_problem(ticket, Verdict::Failed, &cause);
                }
                Attempt::Returned => {
                    self.gate.give_back(ticket.round);
                    self.requeue(ticket, now, FairQueue::put_first);
                }
                Attempt::Fault(fault, cause) => self.fault(ticket, fault, &cause, now),
            }
        }
        self.meters.sms_sent.increment(accepted);
    }

    /// Passes on the verdicts that the last change gave.
    pub fn report(&mut self, outcomes: &Outcomes) {
        self.meters.queued_tasks.set(self.queue.len() as f64);
        if self.is_closed {
            let is_left = |(ticket, ruling): &mut (Ticket, Ruling)| {
                ruling.verdict == Verdict::Unsent && ticket.is_unowed()
            };
            let left = self.verdicts.extract_if(.., is_left);
            self.leftovers.extend(left.map(|(ticket, _)| ticket));
        }
        for run in self.verdicts.chunk_by(|first, second| first.1 == second.1) {
            self.meters
                .tasks(run[0].1.verdict)
                .increment(run.len() as u64);
        }
        if !self.verdicts.is_empty() {
            outcomes.record(self.verdicts.drain(..));
        }
    }

    fn answered(&mut self, ticket: &Ticket) {
        self.answers += 1;
        if self.gate.answered(ticket.round) {
            self.health.answered();
            if std::mem::take(&mut self.is_logged_as_paused) {
                tracing::info!(lane = %self.name, "sending again");
            }
        }
    }

    fn fault(&mut self, mut ticket: Ticket, fault: Fault, cause: &str, now: Now) {
        match fault {
            Fault::Throttled => self.meters.throttles.increment(1),
            _ => self.meters.faults.increment(1),
        }
        if fault == Fault::TimedOut && !self.is_peer_silent(&ticket) {
            self.gate.give_back(ticket.round);
        } else if self.gate.fault(ticket.round, now.instant) {
            if fault != Fault::Throttled {
                self.health.failed(cause);
            }
            self.log_pause(cause, now);
        }
        if fault == Fault::Unreachable {
            return self.requeue(ticket, now, FairQueue::put_first);
        }
        let finding = self.suspects.accuse(ticket.key(), fault, self.answers);
        if finding == Finding::Guilty {
            let cause = format!("it keeps meeting faults, the last being {cause}");
            return self.finish_with_problem(ticket, Verdict::Failed, &cause);
        }
        ticket.goes_alone = finding == Finding::TryAlone;
        // Another task should be the probe, unless a handset is waiting for the rest of this one.
        let put = if ticket.segment > 0 {
            FairQueue::put_first
        } else {
            FairQueue::put_last
        };
        self.requeue(ticket, now, put);
    }

    /// Whether two tasks have now timed out with no answer to any. One alone shows nothing,
    /// and as the probe it would hold up the lane for another time-out.
    fn is_peer_silent(&mut self, ticket: &Ticket) -> bool {
        ticket.answers_before == self.answers
            && self
                .timed_out
                .replace((ticket.key(), self.answers))
                .is_some_and(|(other, answers)| other != ticket.key() && answers == self.answers)
    }

    fn requeue(&mut self, mut ticket: Ticket, now: Now, put: fn(&mut FairQueue, Ticket)) {
        ticket.continues = false;
        if self.is_closed || ticket.is_too_late(now.unix_seconds) {
            return self.verdicts.push((ticket, Verdict::Unsent.into()));
        }
        if let Some(ruling) = self.bulletin.read().ruling(&ticket) {
            return self.verdicts.push((ticket, ruling));
        }
        self.watch_deadline(&ticket.work);
        put(&mut self.queue, ticket);
    }

    fn watch_deadline(&mut self, work: &Work) {
        self.next_deadline = Some(
            self.next_deadline
                .unwrap_or(u64::MAX)
                .min(work.job.deadline),
        );
    }

    fn finish(&mut self, ticket: Ticket, ruling: impl Into<Ruling>) {
        self.suspects.acquit(|| ticket.key());
        self.verdicts.push((ticket, ruling.into()));
    }

    /// A job's first problem is a warning. A campaign may have a million more like it.
    fn finish_with_problem(&mut self, ticket: Ticket, verdict: Verdict, cause: &str) {
        let (lane, message_id, kind) = (&self.name, ticket.work.message_id(), ticket.task().kind());
        let (batch, slot) = (ticket.recipient().batch_key().number, ticket.task().slot);
        if ticket.work.note_problem() {
            tracing::warn!(%lane, %message_id, batch, slot, ?kind, ?verdict, cause, "not sent");
        } else {
            tracing::debug!(%lane, %message_id, batch, slot, ?kind, ?verdict, cause, "not sent");
        }
        let reason = match (&ticket.remark, verdict) {
            (None, _) => Reason::None,
            (_, Verdict::Refused) => Reason::PeerRefused,
            _ => Reason::PeerFailed,
        };
        self.finish(
            ticket,
            Ruling {
                reason,
                ..verdict.into()
            },
        );
    }

    fn log_pause(&mut self, cause: &str, now: Now) {
        let is_recent = self
            .warned_at
            .is_some_and(|at| now.instant < at + QUIET_TIME_AFTER_WARNING);
        if self.is_logged_as_paused || is_recent {
            tracing::debug!(lane = %self.name, cause, "backing off");
        } else {
            (self.is_logged_as_paused, self.warned_at) = (true, Some(now.instant));
            tracing::warn!(lane = %self.name, cause, "backing off");
        }
    }
}
