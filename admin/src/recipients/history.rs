//! What has happened to a recipient, as far as its slot tells. A slot keeps few times.

use mmsc_control::recipients::Standing;
use mmsc_proto::{ReadStatus, Report, ReportState, Slot, Status};
use serde_json::{Value, json};

use super::Story;
use crate::answer::time;

fn step(at: Option<u64>, event: &str, text: &str) -> Value {
    json!({ "at": at.and_then(time), "event": event, "text": text })
}

impl Story<'_> {
    pub(super) fn history(&self, standing: &Standing) -> Vec<Value> {
        let (slot, message) = (&standing.slot, self.message);
        let accepted_at = message.message_id().accepted_at();
        let mut steps = vec![step(
            Some(accepted_at),
            "accepted",
            "The message was accepted",
        )];
        if let Some(until) = message.earliest_delivery.and_then(time) {
            let text = format!("It was scheduled for {until}");
            steps.push(step(None, "scheduled", &text));
        }
        if slot.was_notified() {
            steps.push(step(
                slot.notification_time(),
                "notified",
                &self.sending(slot),
            ));
        }
        if slot.failures > 0 && slot.recall == ReportState::None {
            let text = format!("Tries that failed in a row: {}", slot.failures);
            steps.push(step(None, "retried", &text));
        }
        steps.extend(match slot.fallback {
            ReportState::Sent => Some(step(None, "fallback", "A text with a link was sent")),
            ReportState::Refused => Some(step(
                None,
                "fallback",
                "A text with a link could not be sent",
            )),
            _ => None,
        });
        steps.extend(
            slot.adaptation
                .text()
                .map(|text| step(None, "adapted", text)),
        );
        if slot.status > Status::Notified {
            steps.push(step(
                slot.changed_at,
                slot.status.name(),
                &self.explanation(standing),
            ));
        }
        steps.extend(report(
            "delivery_report",
            "delivery report",
            &slot.delivery_report,
        ));
        steps.extend(slot.read_status.map(|status| match status {
            ReadStatus::Read => step(slot.read_at, "read", "The recipient read the message"),
            ReadStatus::Deleted => step(
                slot.read_at,
                "deleted",
                "The recipient deleted the message unread",
            ),
        }));
        steps.extend(report("read_report", "read report", &slot.read_report));
        let recall = Report {
            state: slot.recall,
            ..Report::default()
        };
        steps.extend(report("recall", "recall from the handset", &recall));
        steps
    }

    fn sending(&self, slot: &Slot) -> String {
        match slot.notifications {
            0 | 1 if self.message.sms.is_some() => "The message was given to the SMSC".into(),
            0 | 1 => "The message, or its notification, was sent".into(),
            count => format!(
                "The message, or its notification, was sent {count} times, first at this time"
            ),
        }
    }
}

fn report(event: &str, name: &str, report: &Report) -> Option<Value> {
    let text = match (report.state, report.retry_at.and_then(time)) {
        (ReportState::None, _) => return None,
        (ReportState::Owed, Some(at)) => {
            format!("The {name} has not been taken. The next try is at {at}")
        }
        (ReportState::Owed, None) => format!("The {name} is waiting to be sent"),
        (ReportState::Sent, _) => format!("The {name} was sent"),
        (ReportState::Refused, _) => format!("The {name} was refused"),
        (ReportState::Abandoned, _) => format!("The {name} was given up when its retries ran out"),
        (ReportState::Forbidden, _) => format!("The recipient did not allow a {name}"),
    };
    Some(step(report.owed_since, event, &text))
}
