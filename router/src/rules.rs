//! The life of one recipient.
//!
//! Every function may be applied twice to the same input without harm, and none
//! changes a final status.

use mmsc_config::Config;
use mmsc_proto::{
    Headers, Message, Mm7Dialect, Reason, RecipientEvent, RecipientEventKind, Report, ReportState,
    Slot, Status, TaskKind, TaskOutcome, Verdict,
};

/// What the router needs of a message.
#[derive(Debug)]
pub(crate) struct Terms {
    pub headers: Headers,
    pub vasp_id: String,
    pub dialect: Option<Mm7Dialect>,
    pub size_bytes: u64,
    pub earliest_delivery: u64,
    /// Whether the message is its one batch, and so has no expansion and no tallies.
    pub is_inline: bool,
}

impl From<&Message> for Terms {
    fn from(message: &Message) -> Self {
        Self {
            headers: message.headers.clone().unwrap_or_default(),
            vasp_id: message.vasp_id().to_owned(),
            dialect: message.origin.as_ref().and_then(|origin| origin.dialect),
            size_bytes: message.size_bytes(),
            earliest_delivery: message.earliest_delivery(),
            is_inline: message.inline_recipients().is_some(),
        }
    }
}

impl Terms {
    pub(crate) fn new_slot(&self, now: u64) -> Slot {
        let due_at = self.earliest_delivery.max(now);
        let status = if due_at > now {
            Status::Scheduled
        } else {
            Status::Queued
        };
        Slot {
            status,
            due_at: Some(due_at),
            ..Slot::default()
        }
    }
}

/// The two times of a step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Clock {
    pub now: u64,
    /// All news from before this is in, and it is not after `now`. Whatever is concluded
    /// from a handset's silence waits for it, or an acknowledgement in the queue would come too late.
    pub heard_until: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    pub config: &'a Config,
    pub terms: &'a Terms,
    now: u64,
    heard_until: u64,
}

impl<'a> Rules<'a> {
    pub(crate) fn new(
        config: &'a Config,
        terms: &'a Terms,
        Clock { now, heard_until }: Clock,
    ) -> Self {
        Self {
            config,
            terms,
            now,
            heard_until,
        }
    }

    /// Does what has become due with time.
    pub(crate) fn advance(self, slot: &mut Slot) {
        let expired = self.heard_until >= self.terms.headers.expires_at;
        let grace_is_over = slot.due_at.is_some_and(|at| at <= self.heard_until);
        match slot.status {
            status if status.is_final() => {}
            Status::Fetched if grace_is_over || expired => {
                let fetched_at = slot.changed_at.unwrap_or(self.now);
                self.finish(
                    slot,
                    Status::Retrieved,
                    Reason::NeverAcknowledged,
                    fetched_at,
                );
            }
            Status::Scheduled | Status::Queued if expired && slot.reason == Reason::None => {
                self.finish(
                    slot,
                    Status::Expired,
                    Reason::NeverNotified,
                    self.terms.headers.expires_at,
                );
            }
            _ if expired => self.finish(
                slot,
                Status::Expired,
                slot.reason,
                self.terms.headers.expires_at,
            ),
            Status::Scheduled if self.has_come(slot.due_at) => slot.status = Status::Queued,
            _ => {}
        }
        for report in [&mut slot.delivery_report, &mut slot.read_report] {
            if report.state == ReportState::Owed && self.has_come(self.gives_up_at(report)) {
                *report = Report {
                    state: ReportState::Abandoned,
                    failures: report.failures,
                    ..Report::default()
                };
            }
        }
    }

    pub(crate) fn hear(self, slot: &mut Slot, event: &RecipientEvent) {
        let report = &mut slot.delivery_report;
        if event.report_forbidden && matches!(report.state, ReportState::None | ReportState::Owed) {
            *report = Report {
                state: ReportState::Forbidden,
                ..Report::default()
            };
        }
        match event.kind {
            Some(RecipientEventKind::Status(code)) => {
                self.hear_status(slot, code.try_into().unwrap_or_default(), event.at);
            }
            Some(RecipientEventKind::Read(code)) if slot.read_status.is_none() => {
                self.hear_status(slot, Status::Fetched, event.at);
                slot.read_status = code.try_into().ok();
                slot.read_at = Some(event.at);
                if self.terms.headers.read_report && slot.read_status.is_some() {
                    slot.read_report = self.owed_report();
                }
            }
            Some(RecipientEventKind::Receipt(code)) => {
                self.hear_receipt(slot, code.try_into().unwrap_or_default(), event.at);
            }
            Some(RecipientEventKind::Read(_)) | None => {}
        }
    }

    fn hear_status(self, slot: &mut Slot, status: Status, at: u64) {
        let due_at = match status {
            // Statuses only move forward, in whatever order the news comes.
            _ if slot.status.is_final() || status == slot.status => return,
            Status::Deferred if slot.status != Status::Fetched => None,
            Status::Fetched => Some(at + self.config.mm1.acknowledge_grace.seconds()),
            _ if status.is_final() => return self.finish(slot, status, Reason::None, at),
            _ => return,
        };
        *slot = Slot {
            status,
            reason: Reason::None,
            changed_at: Some(at),
            due_at,
            ..*slot
        };
    }

    fn hear_receipt(self, slot: &mut Slot, result: Reason, at: u64) {
        if !awaits_handset(slot) {
            return;
        }
        match result {
            Reason::SmsDelivered => {
                self.mark_notified(slot);
                (slot.reason, slot.due_at) = (result, None);
            }
            Reason::SmsUndeliverable => self.finish(slot, Status::Undeliverable, result, at),
            _ => slot.reason = result,
        }
    }

    pub(crate) fn take_outcome(self, slot: &mut Slot, outcome: &TaskOutcome) {
        let report = match outcome.kind() {
            TaskKind::Notification => return self.take_notification_outcome(slot, outcome),
            TaskKind::DeliveryReport => &mut slot.delivery_report,
            TaskKind::ReadReport => &mut slot.read_report,
        };
        let done = |state| Report {
            state,
            failures: report.failures,
            ..Report::default()
        };
        match (report.state, outcome.verdict()) {
            (ReportState::Owed | ReportState::Abandoned, Verdict::Sent) => {
                *report = done(ReportState::Sent)
            }
            (ReportState::Owed, Verdict::Refused) => *report = done(ReportState::Refused),
            (ReportState::Owed, Verdict::Failed) if self.owes_report(report) => {
                report.retry_at = Some(self.after_backoff(report.failures));
                report.failures += 1;
            }
            _ => {}
        }
    }

    fn take_notification_outcome(self, slot: &mut Slot, outcome: &TaskOutcome) {
        if outcome.sequence != slot.notifications {
            return;
        }
        match outcome.verdict() {
            Verdict::Sent => {
                let intervals = &self.config.delivery.notification_intervals;
                let interval = intervals.get(slot.notifications as usize);
                (slot.notifications, slot.failures) = (slot.notifications + 1, 0);
                if awaits_handset(slot) {
                    self.mark_notified(slot);
                    // One more second makes up for the part of this one that has passed.
                    slot.due_at = interval.map(|interval| self.now + interval.seconds() + 1);
                    if slot.reason != Reason::SmsLost {
                        slot.reason = Reason::None;
                    }
                }
            }
            _ if !self.owes(slot, TaskKind::Notification) => {}
            Verdict::Failed => {
                (slot.reason, slot.due_at) =
                    (Reason::LinkFailed, Some(self.after_backoff(slot.failures)));
                slot.failures += 1;
            }
            Verdict::Refused if slot.status == Status::Queued => {
                self.finish(slot, Status::Undeliverable, Reason::LinkRefused, self.now);
            }
            // An earlier notification is out, so the handset may still come.
            Verdict::Refused => (slot.reason, slot.due_at) = (Reason::LinkRefused, None),
            Verdict::Unsent => {}
        }
    }

    /// The route was there when the message was accepted, so it may well come back.
    pub(crate) fn wait_for_route(self, slot: &mut Slot) {
        slot.reason = Reason::NoRoute;
        slot.due_at = Some(self.now + self.config.delivery.max_backoff.seconds());
    }

    pub(crate) fn owes(self, slot: &Slot, kind: TaskKind) -> bool {
        match kind {
            TaskKind::Notification => {
                awaits_handset(slot)
                    && self.has_come(slot.due_at)
                    && self.now < self.terms.headers.expires_at
            }
            TaskKind::DeliveryReport => self.owes_report(&slot.delivery_report),
            TaskKind::ReadReport => self.owes_report(&slot.read_report),
        }
    }

    /// The next time at which something becomes due. `None` when the slot is finished.
    pub(crate) fn next_due(self, slot: &Slot) -> Option<u64> {
        let mut next = u64::MAX;
        let mut consider = |at: Option<u64>, reached: u64| {
            next = next.min(at.filter(|at| *at > reached).unwrap_or(u64::MAX));
        };
        if !slot.status.is_final() {
            consider(Some(self.terms.headers.expires_at), self.heard_until);
            consider(
                slot.due_at,
                if slot.status == Status::Fetched {
                    self.heard_until
                } else {
                    self.now
                },
            );
        }
        for report in [&slot.delivery_report, &slot.read_report] {
            if report.state == ReportState::Owed {
                consider(report.retry_at, self.now);
                consider(self.gives_up_at(report), self.now);
            }
        }
        (next != u64::MAX).then_some(next)
    }

    fn finish(self, slot: &mut Slot, status: Status, reason: Reason, at: u64) {
        *slot = Slot {
            status,
            reason,
            changed_at: Some(at),
            due_at: None,
            ..*slot
        };
        if self.terms.headers.delivery_report && slot.delivery_report.state == ReportState::None {
            slot.delivery_report = self.owed_report();
        }
    }

    fn mark_notified(self, slot: &mut Slot) {
        if slot.status != Status::Notified {
            (slot.status, slot.changed_at) = (Status::Notified, Some(self.now));
        }
    }

    fn owed_report(self) -> Report {
        Report {
            state: ReportState::Owed,
            owed_since: Some(self.now),
            ..Report::default()
        }
    }

    fn owes_report(self, report: &Report) -> bool {
        report.state == ReportState::Owed && report.retry_at.is_none_or(|at| at <= self.now)
    }

    fn gives_up_at(self, report: &Report) -> Option<u64> {
        Some(report.owed_since.unwrap_or_default() + self.config.reports.retry_for.seconds())
    }

    fn after_backoff(self, failures: u32) -> u64 {
        let delivery = &self.config.delivery;
        let doubled = delivery
            .first_backoff
            .seconds()
            .saturating_mul(2u64.saturating_pow(failures));
        self.now + doubled.min(delivery.max_backoff.seconds())
    }

    fn has_come(self, time: Option<u64>) -> bool {
        time.is_some_and(|time| time <= self.now)
    }
}

/// Whether there is no sign yet that the handset has the notification.
fn awaits_handset(slot: &Slot) -> bool {
    matches!(slot.status, Status::Queued | Status::Notified) && slot.reason != Reason::SmsDelivered
}
