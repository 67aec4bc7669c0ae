//! What a handset or an SMSC says about a recipient.

use mmsc_proto::{Reason, RecipientEvent, RecipientEventKind, Report, ReportState, Slot, Status};

use super::{Rules, awaits_handset, fallback::has_push_and_link};

impl Rules<'_> {
    pub(crate) fn hear(self, slot: &mut Slot, event: &RecipientEvent) {
        let report = &mut slot.delivery_report;
        if event.report_forbidden && matches!(report.state, ReportState::None | ReportState::Owed) {
            *report = Report {
                state: ReportState::Forbidden,
                ..Report::default()
            };
        }
        slot.fetched_revision = slot.fetched_revision.max(event.revision);
        match event.kind {
            Some(RecipientEventKind::Status(code)) => {
                self.hear_status(slot, code.try_into().unwrap_or_default(), event);
            }
            Some(RecipientEventKind::Read(code)) if slot.read_status.is_none() => {
                self.hear_status(slot, Status::Fetched, event);
                slot.read_status = code.try_into().ok();
                slot.read_at = Some(event.at);
                if self.terms.headers.read_report && slot.read_status.is_some() {
                    slot.read_report = self.owed_report();
                }
            }
            Some(RecipientEventKind::Receipt(code)) => {
                self.hear_receipt(slot, code.try_into().unwrap_or_default(), event.at);
            }
            Some(RecipientEventKind::Recalled(was_read)) if slot.recall != ReportState::None => {
                slot.recall = if was_read {
                    ReportState::Sent
                } else {
                    ReportState::Refused
                };
            }
            Some(RecipientEventKind::Sms(news)) => self.hear_sms(slot, &news, event.at),
            Some(RecipientEventKind::Adapted(code)) => {
                slot.adaptation = code.try_into().unwrap_or_default();
            }
            Some(RecipientEventKind::Read(_) | RecipientEventKind::Recalled(_)) | None => {}
        }
    }

    fn hear_status(self, slot: &mut Slot, status: Status, event: &RecipientEvent) {
        let at = event.at;
        let is_after_cancel = self
            .cancelled_at()
            .is_some_and(|cancelled_at| at >= cancelled_at);
        let due_at = match status {
            Status::Fetched if slot.status == Status::Cancelled => return self.recall(slot),

            // Statuses only move forward, in whatever order the news comes.
            _ if slot.status.is_final() || status == slot.status => return,
            Status::Deferred if slot.status == Status::Transferred => return slot.due_at = None,
            Status::Deferred if slot.status != Status::Fetched => None,
            Status::Fetched => Some(at + self.config.mm1.acknowledge_grace.seconds()),
            // Handsets also acknowledge a refusal, so after a cancel only a fetch shows anything.
            _ if is_after_cancel && slot.status < Status::Fetched => return,
            _ if status.is_final() => return self.finish(slot, status, event.reason(), at),
            _ => return,
        };
        *slot = Slot {
            status,
            notified_at: slot.notification_time(),
            reason: Reason::None,
            changed_at: Some(at),
            due_at,
            ..*slot
        };
    }

    fn hear_receipt(self, slot: &mut Slot, result: Reason, at: u64) {
        if !awaits_handset(slot) || has_push_and_link(slot) || self.cancelled_at().is_some() {
            return;
        }
        match result {
            Reason::SmsDelivered if slot.fallback == ReportState::Sent => {}
            Reason::SmsDelivered => {
                self.mark_notified(slot);
                (slot.reason, slot.due_at) = (result, None);
            }
            Reason::SmsUndeliverable => self.finish(slot, Status::Undeliverable, result, at),
            _ => slot.reason = result,
        }
    }
}
