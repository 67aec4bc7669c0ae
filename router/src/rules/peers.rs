//! A recipient whose message goes to another carrier or to a mail server.
//!
//! The peer's RES may be heard before the outcome of the transfer that it answers.

use mmsc_proto::{PeerAnswer, Reason, Slot, Status, TaskKind, TaskOutcome, Verdict};

use super::{Rules, fallback::give_up_link};

/// The wait for a RES doubles up to this many times.
const RESEND_DOUBLINGS: u32 = 5;

impl Rules<'_> {
    pub(super) fn transfer(self, slot: &mut Slot, outcome: &TaskOutcome) {
        let is_unanswered = slot.status < Status::Deferred
            || slot.status == Status::Transferred && slot.due_at.is_some();
        if is_unanswered && outcome.verdict() == Verdict::HandedOff {
            self.finish(slot, Status::Indeterminate, Reason::None, self.now);
        } else if is_unanswered {
            self.mark_transferred(slot);
            slot.due_at =
                (outcome.resend_seconds > 0).then(|| self.resend_at(outcome, slot.notifications));
        }
        slot.notifications += 1;
        give_up_link(slot);
    }

    pub(crate) fn hear_answer(self, slot: &mut Slot, answer: &PeerAnswer) {
        let is_open = slot.status < Status::Deferred || slot.status == Status::Transferred;
        match (answer.kind(), answer.verdict()) {
            // A report that the peer could not take is sent again when its RES would have been overdue.
            (TaskKind::DeliveryReport | TaskKind::ReadReport, _) => {
                let outcome = TaskOutcome {
                    kind: answer.kind,
                    verdict: answer.verdict,
                    ..TaskOutcome::default()
                };
                self.take_outcome(slot, &outcome);
            }
            (kind, _) if kind != TaskKind::Notification || !is_open => {}
            (_, Verdict::Sent) if answer.awaits_report => {
                self.mark_transferred(slot);
                slot.due_at = None;
            }
            (_, Verdict::Sent) => self.finish(slot, Status::Indeterminate, Reason::None, self.now),
            (_, Verdict::Refused) => {
                self.finish(slot, Status::Undeliverable, Reason::PeerRefused, self.now)
            }
            // A temporary error counts as no answer.
            _ => slot.reason = Reason::PeerFailed,
        }
    }

    pub(super) fn resend_at(self, outcome: &TaskOutcome, earlier_tries: u32) -> u64 {
        // One more second makes up for the part of this one that has passed.
        self.now + (u64::from(outcome.resend_seconds) << earlier_tries.min(RESEND_DOUBLINGS)) + 1
    }

    fn mark_transferred(self, slot: &mut Slot) {
        if slot.status != Status::Transferred {
            (slot.status, slot.changed_at) = (Status::Transferred, Some(self.now));
            slot.fetched_revision = self.terms.control.revision;
        }
        (slot.reason, slot.failures) = (Reason::None, 0);
    }
}
