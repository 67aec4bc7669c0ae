//! What a dispatcher says of a task.

use mmsc_proto::{Reason, Report, ReportState, Slot, Status, TaskKind, TaskOutcome, Verdict};

use super::{
    Rules, awaits_handset,
    fallback::{give_up_link, owes_link},
};

impl Rules<'_> {
    pub(crate) fn take_outcome(self, slot: &mut Slot, outcome: &TaskOutcome) {
        let report = match outcome.kind() {
            TaskKind::Notification => return self.take_notification_outcome(slot, outcome),
            TaskKind::DeliveryReport => &mut slot.delivery_report,
            TaskKind::ReadReport => &mut slot.read_report,
            TaskKind::Recall => return self.take_recall_outcome(slot, outcome.verdict()),
            TaskKind::Signal => return self.take_signal_outcome(slot, outcome),
            TaskKind::Mail | TaskKind::Command => return,
            TaskKind::Charge => {
                if outcome.verdict() == Verdict::Sent {
                    slot.charge = ReportState::Sent;
                }
                return;
            }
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
            (ReportState::Owed, Verdict::Transferred) => {
                report.retry_at = Some(self.resend_at(outcome, report.failures));
                report.failures += 1;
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
        if self.terms.sms.is_some() && self.take_sms_outcome(slot, outcome) {
            return;
        }
        let reason_or = |usual| {
            Some(outcome.reason())
                .filter(|reason| *reason != Reason::None)
                .unwrap_or(usual)
        };
        match outcome.verdict() {
            Verdict::Sent if outcome.reason() == Reason::SentAsLink => self.take_sent_link(slot),
            // This push was on its way when the text became owed.
            Verdict::Sent if owes_link(slot) => slot.notifications += 1,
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
            Verdict::Transferred | Verdict::HandedOff => self.transfer(slot, outcome),
            _ if !self.is_notification_due(slot) || self.cancelled_at().is_some() => {}
            Verdict::Failed => {
                slot.reason = reason_or(Reason::LinkFailed);
                self.back_off(slot);
            }
            Verdict::Withheld => self.withhold(slot, outcome.reason()),
            Verdict::Refused if slot.status == Status::Queued => {
                self.finish(
                    slot,
                    Status::Undeliverable,
                    reason_or(Reason::LinkRefused),
                    self.now,
                );
            }
            // An earlier notification is out, so the handset may still come.
            Verdict::Refused => {
                (slot.reason, slot.due_at) = (reason_or(Reason::LinkRefused), None);
                give_up_link(slot);
            }
            Verdict::Unsent | Verdict::Stale | Verdict::Rerouted => {}
        }
    }

    /// The VASP's answer is what a handset's acknowledgement would be.
    pub(crate) fn take_deliver_outcome(self, slot: &mut Slot, outcome: &TaskOutcome) {
        match outcome.verdict() {
            _ if slot.status.is_final() => {}
            Verdict::Sent => self.finish(slot, Status::Retrieved, Reason::None, self.now),
            Verdict::Refused | Verdict::Withheld => {
                self.finish(slot, Status::Rejected, Reason::VaspRefused, self.now)
            }
            Verdict::Failed if self.is_notification_due(slot) => {
                slot.reason = Reason::VaspFailed;
                self.back_off(slot);
            }
            _ => {}
        }
    }

    fn take_recall_outcome(self, slot: &mut Slot, verdict: Verdict) {
        match verdict {
            _ if !self.owes(slot, TaskKind::Recall) => {}
            Verdict::Sent => (slot.recall, slot.due_at) = (ReportState::Sent, None),
            Verdict::Refused | Verdict::Withheld => {
                (slot.recall, slot.due_at) = (ReportState::Refused, None)
            }
            Verdict::Failed => self.back_off(slot),
            _ => {}
        }
    }

    fn withhold(self, slot: &mut Slot, reason: Reason) {
        match reason {
            Reason::OptedOut | Reason::Barred => {
                self.finish(slot, Status::Rejected, reason, self.now)
            }
            _ if slot.status == Status::Queued => {
                self.finish(slot, Status::ConditionNotMet, reason, self.now)
            }
            // The conditions held for an earlier notification, so the handset may still come.
            _ => {
                slot.due_at = None;
                give_up_link(slot);
            }
        }
    }

    pub(super) fn back_off(self, slot: &mut Slot) {
        slot.due_at = Some(self.after_backoff(slot.failures));
        slot.failures += 1;
    }
}
