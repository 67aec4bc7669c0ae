//! A recipient whose message travels as SMS: the SMSC's receipts, and the signals owed to the sender.
//!
//! News may be heard before the outcome of the submit that it is about.

use mmsc_proto::{
    ReadStatus, Reason, ReportState, SignalKind, Slot, SmsNews, SmsSignal, SmsState, Status,
    TaskOutcome, Verdict,
};

use super::Rules;

fn bit(kind: u32) -> u8 {
    1 << (kind % u8::BITS)
}

/// `None` for a state that is not final.
fn meaning(state: SmsState) -> Option<(Status, Reason)> {
    Some(match state {
        SmsState::None | SmsState::Enroute | SmsState::Accepted => return None,
        SmsState::Delivered => (Status::Retrieved, Reason::None),
        SmsState::Deleted => (Status::Undeliverable, Reason::SmsDeleted),
        SmsState::Expired => (Status::Expired, Reason::SmsExpired),
        SmsState::Undeliverable => (Status::Undeliverable, Reason::SmsUndeliverable),
        SmsState::Rejected => (Status::Rejected, Reason::SmsRejected),
        SmsState::Unknown => (Status::Indeterminate, Reason::SmsUnknown),
    })
}

/// What a delivery report says.
pub(crate) fn reported(slot: &Slot) -> (Status, Reason) {
    meaning(slot.sms.late_state()).unwrap_or((slot.status, slot.reason))
}

/// The first of the signals that the sender is owed. They go one at a time.
pub(crate) fn owed_signal(slot: &Slot) -> SmsSignal {
    let mut signal = SmsSignal {
        kind: slot.sms.owed.trailing_zeros() as i32,
        at: slot.changed_at.unwrap_or_default(),
        ..SmsSignal::default()
    };
    match signal.kind() {
        SignalKind::Intermediate => signal.state = slot.sms.intermediate_state.into(),
        SignalKind::UserAcknowledgement => {
            signal.user_response_code = slot.sms.user_response_code.map(Into::into)
        }
        SignalKind::DeviceAcknowledgement => {}
    }
    signal
}

impl Rules<'_> {
    /// It is delivered when every segment is, and has failed with the first that has.
    pub(super) fn hear_sms(self, slot: &mut Slot, news: &SmsNews, at: u64) {
        if let Some(signal) = &news.signal {
            return self.hear_signal(slot, signal, at);
        }
        // A replace may ask for a receipt after all. It is reported, and changes no status.
        let is_late = slot.reason == Reason::SmsAccepted && slot.sms.late_state() == SmsState::None;
        let Some((mut status, mut reason)) = meaning(news.state()) else {
            return;
        };
        if slot.status.is_final() && !is_late {
            return;
        }
        if status == Status::Retrieved {
            slot.sms.delivered_segments |= 1 << (news.segment % u64::BITS);
            if slot.sms.delivered_segments.count_ones() < news.segments {
                return;
            }
        } else if reason == Reason::SmsDeleted && self.cancelled_at().is_some() {
            (status, reason) = (Status::Cancelled, Reason::None);
        } else {
            slot.sms.set_network_error(news.network_error);
        }
        slot.sms.delivered_segments = 0;
        if !is_late {
            return self.finish(slot, status, reason, at);
        }
        slot.sms.late_state = news.state() as u8;
        if self.terms.reports(status) && slot.delivery_report.state == ReportState::None {
            slot.delivery_report = self.owed_report();
        }
    }

    /// Each kind counts once, however many segments or repeats bring it.
    fn hear_signal(self, slot: &mut Slot, signal: &SmsSignal, at: u64) {
        let (kind, terms) = (signal.kind(), self.terms);
        let flag = bit(kind as u32);
        if slot.sms.heard & flag != 0 || kind == SignalKind::Intermediate && slot.status.is_final()
        {
            return;
        }
        // In SMPP a delivery acknowledgement says that the message has been read.
        if kind == SignalKind::DeviceAcknowledgement && slot.read_status.is_none() {
            (slot.read_status, slot.read_at) = (Some(ReadStatus::Read), Some(at));
            if terms.headers.read_report {
                slot.read_report = self.owed_report();
            }
        }
        let is_wanted = terms.sms.as_ref().is_some_and(|sms| sms.wants(kind))
            || kind == SignalKind::Intermediate && terms.reports(Status::Retrieved);
        if !is_wanted {
            return;
        }
        slot.sms.heard |= flag;
        slot.sms.owed |= flag;
        match kind {
            SignalKind::Intermediate => slot.sms.intermediate_state = signal.state() as u8,
            SignalKind::UserAcknowledgement => {
                let code = signal.user_response_code;
                slot.sms.user_response_code = code.and_then(|code| code.try_into().ok())
            }
            SignalKind::DeviceAcknowledgement => {}
        }
    }

    /// What the link says of the SMS itself, where that differs from a notification.
    /// Returns whether it does.
    pub(super) fn take_sms_outcome(self, slot: &mut Slot, outcome: &TaskOutcome) -> bool {
        let is_waiting = slot.status < Status::Transferred;
        let is_refused = match outcome.verdict() {
            Verdict::HandedOff if is_waiting => {
                self.finish(slot, Status::Indeterminate, Reason::SmsAccepted, self.now);
                slot.notifications += 1;
                return true;
            }
            Verdict::Refused => true,
            Verdict::Failed => self.terms.is_immediate(),
            _ => false,
        };
        if is_refused && is_waiting && self.cancelled_at().is_none() {
            let reason = match outcome.reason() {
                Reason::None => Reason::SmsRejected,
                reason => reason,
            };
            self.finish(slot, Status::Undeliverable, reason, self.now);
        }
        is_refused
    }

    pub(super) fn owes_signal(self, slot: &Slot) -> bool {
        slot.sms.owed != 0 && slot.sms.retry_at() <= self.now
    }

    pub(super) fn take_signal_outcome(self, slot: &mut Slot, outcome: &TaskOutcome) {
        let flag = bit(outcome.sequence);
        let (failures, retry_at) = match outcome.verdict() {
            _ if slot.sms.owed & flag == 0 => return,
            Verdict::Sent | Verdict::Refused => {
                slot.sms.owed &= !flag;
                (0, 0)
            }
            Verdict::Failed if self.owes_signal(slot) => (
                slot.sms.failures.saturating_add(1),
                self.after_backoff(slot.sms.failures.into()),
            ),
            _ => return,
        };
        slot.sms.failures = failures;
        slot.sms.set_retry_at(retry_at);
    }

    pub(super) fn signals_end_at(self) -> u64 {
        self.terms.headers.expires_at + self.config.reports.retry_for.seconds()
    }
}
