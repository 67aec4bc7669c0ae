//! The text with a link that stands in for a message which a handset does not fetch.
//!
//! It goes as one more notification, so pauses, opt-outs and retries treat it like any other.

use mmsc_proto::{Reason, ReportState, Slot, Status};

use super::Rules;

impl Rules<'_> {
    /// When the text becomes owed, if that is still to come.
    pub(super) fn fallback_at(self, slot: &Slot) -> Option<u64> {
        let seconds = self.terms.fallback_after_seconds?;
        let is_waiting = has_not_fetched(slot) && slot.fallback == ReportState::None;
        // One more second makes up for the part of the first that had passed.
        Some(slot.changed_at.filter(|_| is_waiting)? + seconds + 1)
    }

    pub(super) fn advance_fallback(self, slot: &mut Slot) {
        if self
            .fallback_at(slot)
            .is_some_and(|at| at <= self.heard_until)
        {
            (slot.fallback, slot.due_at) = (ReportState::Owed, Some(self.now));
        } else if slot.fallback == ReportState::Owed {
            match slot.due_at {
                _ if !has_not_fetched(slot) => slot.fallback = ReportState::None,
                _ if self.terms.fallback_after_seconds.is_none() => {
                    slot.fallback = ReportState::None
                }
                // A deferral has ended the pushes, and not the need for the text.
                None => slot.due_at = Some(self.now),
                Some(_) => {}
            }
        }
    }

    pub(super) fn take_sent_link(self, slot: &mut Slot) {
        (slot.notifications, slot.failures) = (slot.notifications + 1, 0);
        slot.fallback = ReportState::Sent;
        if slot.status == Status::Queued {
            self.mark_notified(slot);
        }
        if has_not_fetched(slot) {
            (slot.reason, slot.due_at) = (Reason::SentAsLink, None);
        }
    }
}

pub(super) fn owes_link(slot: &Slot) -> bool {
    slot.fallback == ReportState::Owed && has_not_fetched(slot)
}

/// A receipt does not say which of the two it is for, and the other may well have arrived.
pub(super) fn has_push_and_link(slot: &Slot) -> bool {
    slot.fallback == ReportState::Owed
        || slot.fallback == ReportState::Sent && slot.notifications > 1
}

/// The link refused the text, or the recipient must not have it.
pub(super) fn give_up_link(slot: &mut Slot) {
    if slot.fallback == ReportState::Owed {
        slot.fallback = ReportState::Refused;
    }
}

fn has_not_fetched(slot: &Slot) -> bool {
    matches!(slot.status, Status::Notified | Status::Deferred)
}
