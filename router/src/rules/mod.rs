//! The life of one recipient.
//!
//! Every function may be applied twice to the same input without harm, and none
//! changes a final status.

mod fallback;
mod news;
mod outcomes;
mod peers;
mod sms;

use mmsc_config::Config;
use mmsc_proto::{Address, Reason, Report, ReportState, Slot, Status, TaskKind, Withdrawal};

pub(crate) use self::sms::{owed_signal, reported};
use crate::terms::{Terms, Window};

/// A download that began before a cancel has this long to be heard of.
const CANCEL_GRACE_SECONDS: u64 = 2;
/// A charging record is never given up, so its batch is merely looked at this often.
const CHARGE_CHECK_SECONDS: u64 = 86_400;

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
    pub window: Window,
    cancelled_at: Option<u64>,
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
            window: terms.window(now),
            cancelled_at: terms.control.cancelled_at,
            now,
            heard_until,
        }
    }

    /// As they hold for one recipient, for whom alone the message may have been cancelled.
    pub(crate) fn of(mut self, address: &Address) -> Self {
        if let Some(at) = Withdrawal::time_of(&self.terms.withdrawals, address) {
            (self.window, self.cancelled_at) = (Window::Closed { until: None }, Some(at));
        }
        self
    }

    /// Does what has become due with time.
    pub(crate) fn advance(self, slot: &mut Slot) {
        let expired = self.heard_until >= self.terms.headers.expires_at;
        let grace_is_over = slot.due_at.is_some_and(|at| at <= self.heard_until);
        let cancelled_at = self.cancelled_at();
        match slot.status {
            status if status.is_final() => {}
            Status::Fetched if grace_is_over || expired || cancelled_at.is_some() => {
                let fetched_at = slot.changed_at.unwrap_or(self.now);
                self.finish(
                    slot,
                    Status::Retrieved,
                    Reason::NeverAcknowledged,
                    fetched_at,
                );
            }
            // It is out of our hands, so neither cancel nor expiry says what became of it.
            Status::Transferred if self.heard_until >= self.peer_patience_ends_at() => {
                let (status, reason) = match self.terms.is_immediate() {
                    true => (Status::Expired, Reason::SmsExpired),
                    false => (Status::Indeterminate, Reason::PeerSilent),
                };
                self.finish(slot, status, reason, self.now);
            }
            Status::Transferred => {}
            _ if let Some(at) =
                cancelled_at.filter(|at| at + CANCEL_GRACE_SECONDS <= self.heard_until) =>
            {
                self.finish(slot, Status::Cancelled, Reason::None, at);
            }
            _ if cancelled_at.is_some() => {}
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
            // A replace may move the earliest delivery either way.
            Status::Scheduled | Status::Queued if self.terms.earliest_delivery > self.now => {
                (slot.status, slot.due_at) =
                    (Status::Scheduled, Some(self.terms.earliest_delivery));
            }
            Status::Scheduled => (slot.status, slot.due_at) = (Status::Queued, Some(self.now)),
            _ => {}
        }
        self.advance_fallback(slot);
        // A browser keeps no copy, and its phone may not know what to do with a push.
        if slot.status == Status::Retrieved && slot.reason != Reason::ViewedOnWeb {
            self.recall(slot);
        }
        if slot.recall == ReportState::Owed && self.has_come(self.recall_ends_at()) {
            (slot.recall, slot.due_at) = (ReportState::Abandoned, None);
        }
        if slot.sms.owed != 0 && self.signals_end_at() <= self.now {
            slot.sms.owed = 0;
        }
        if slot.charge == ReportState::Owed && self.config.charging.is_none() {
            slot.charge = ReportState::Abandoned;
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

    pub(crate) fn retry_reports(self, slot: &mut Slot) {
        for report in [&mut slot.delivery_report, &mut slot.read_report] {
            if report.state == ReportState::Abandoned {
                *report = self.owed_report();
            }
        }
    }

    /// The route was there when the message was accepted, so it may well come back.
    pub(crate) fn wait_for_route(self, slot: &mut Slot, kind: TaskKind) {
        let later = Some(self.now + self.config.delivery.max_backoff.seconds());
        match kind {
            TaskKind::Notification => (slot.reason, slot.due_at) = (Reason::NoRoute, later),
            TaskKind::DeliveryReport => slot.delivery_report.retry_at = later,
            TaskKind::ReadReport => slot.read_report.retry_at = later,
            TaskKind::Recall => slot.due_at = later,
            TaskKind::Signal | TaskKind::Charge | TaskKind::Mail | TaskKind::Command => {}
        }
    }

    /// Whether only the lack of a route has put off its first notification.
    pub(crate) fn waits_for_route(self, slot: &Slot) -> bool {
        slot.reason == Reason::NoRoute && slot.status == Status::Queued
    }

    pub(crate) fn owes(self, slot: &Slot, kind: TaskKind) -> bool {
        match kind {
            TaskKind::Notification => {
                matches!(self.window, Window::Open { .. }) && self.is_notification_due(slot)
            }
            TaskKind::DeliveryReport => self.owes_report(&slot.delivery_report),
            TaskKind::ReadReport => self.owes_report(&slot.read_report),
            TaskKind::Recall => {
                slot.recall == ReportState::Owed && slot.due_at.is_none_or(|at| at <= self.now)
            }
            TaskKind::Charge => slot.charge == ReportState::Owed,
            TaskKind::Signal => self.owes_signal(slot),
            TaskKind::Mail | TaskKind::Command => false,
        }
    }

    fn is_notification_due(self, slot: &Slot) -> bool {
        (awaits_handset(slot) || slot.status == Status::Transferred || fallback::owes_link(slot))
            && self.has_come(slot.due_at)
            && self.now < self.terms.headers.expires_at
    }

    /// The next time at which something becomes due. `None` when the slot is finished.
    pub(crate) fn next_due(self, slot: &Slot) -> Option<u64> {
        let mut next = u64::MAX;
        let mut consider = |at: Option<u64>, reached: u64| {
            next = next.min(at.filter(|at| *at > reached).unwrap_or(u64::MAX));
        };
        if !slot.status.is_final() {
            let cancel_ends_at = self.cancelled_at().map(|at| at + CANCEL_GRACE_SECONDS);
            let ends_at = match slot.status {
                Status::Transferred => self.peer_patience_ends_at(),
                _ => cancel_ends_at.unwrap_or(self.terms.headers.expires_at),
            };
            consider(Some(ends_at), self.heard_until);
            consider(self.fallback_at(slot), self.heard_until);
            if let Window::Closed { until } = self.window
                && self.is_notification_due(slot)
            {
                consider(until, self.now);
            }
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
        if slot.sms.owed != 0 {
            consider(Some(slot.sms.retry_at()), self.now);
            consider(Some(self.signals_end_at()), self.now);
        }
        if slot.recall == ReportState::Owed {
            consider(slot.due_at, self.now);
            consider(self.recall_ends_at(), self.now);
        }
        if slot.charge == ReportState::Owed {
            consider(
                Some((self.now + 1).next_multiple_of(CHARGE_CHECK_SECONDS)),
                self.now,
            );
        }
        (next != u64::MAX).then_some(next)
    }

    fn finish(self, slot: &mut Slot, status: Status, reason: Reason, at: u64) {
        if self.config.charging.is_some() {
            slot.charge = ReportState::Owed;
            slot.charged_revision = match slot.status {
                Status::Fetched | Status::Transferred => slot.fetched_revision,
                // An acknowledgement that overtakes the news of its fetch is only moments after it.
                _ => self.terms.control.revision,
            };
        }
        *slot = Slot {
            status,
            reason,
            notified_at: slot.notification_time(),
            changed_at: Some(at),
            due_at: None,
            ..*slot
        };
        if self.terms.reports(status) && slot.delivery_report.state == ReportState::None {
            slot.delivery_report = self.owed_report();
        }
    }

    /// Called for a handset that has the message.
    fn recall(self, slot: &mut Slot) {
        if self.terms.control.recalled_at.is_some() && slot.recall == ReportState::None {
            (slot.recall, slot.failures) = (ReportState::Owed, 0);
        }
    }

    fn peer_patience_ends_at(self) -> u64 {
        let grace = match self.terms.is_immediate() {
            true => 0,
            false => self.config.reports.peer_grace.seconds(),
        };
        self.terms.headers.expires_at + grace
    }

    fn recall_ends_at(self) -> Option<u64> {
        Some(
            self.terms.control.recalled_at.unwrap_or_default()
                + self.config.reports.retry_for.seconds(),
        )
    }

    /// A cancel after the expiry changes no status.
    fn cancelled_at(self) -> Option<u64> {
        self.cancelled_at
            .filter(|at| *at < self.terms.headers.expires_at)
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
