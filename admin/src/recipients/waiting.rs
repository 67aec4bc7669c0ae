//! Why a recipient is not final: the first thing that stands in its way.

use mmsc_control::recipients::Standing;
use mmsc_proto::{Lane, LaneKind, LaneState, Reason, ReportState, Slot, Status};

use super::Story;
use crate::answer::time;

fn at(unix_seconds: u64) -> String {
    time(unix_seconds).unwrap_or_default()
}

impl Story<'_> {
    pub(super) fn waiting_for(&self, standing: &Standing) -> Option<String> {
        let (slot, message) = (&standing.slot, self.message);
        let is_sms = message.sms.is_some();
        Some(match slot.status {
            status if status.is_final() => return None,
            Status::Fetched => "The handset has fetched the message and has yet to acknowledge it".into(),
            Status::Transferred if slot.due_at.is_none() && is_sms => {
                "The SMSC has the message and has yet to send its receipt".into()
            }
            Status::Transferred if slot.due_at.is_none() => {
                "The recipient's network has the message and has yet to report on it".into()
            }
            Status::Transferred => match self.obstacle(standing) {
                Some(obstacle) => obstacle,
                None => "The recipient's network has yet to confirm the message, which will be sent again".into(),
            },
            _ if message.cancelled_for(&standing.address).is_some() => {
                "The message has been cancelled, and this recipient is about to be".into()
            }
            _ if message.expires_at() <= self.now => {
                "The message has expired, and this recipient is about to".into()
            }
            Status::Scheduled | Status::Queued => {
                self.obstacle(standing).unwrap_or_else(|| self.turn(standing))
            }
            _ => self.silence(standing),
        })
    }

    /// Whatever keeps anything from being sent to it now.
    fn obstacle(&self, standing: &Standing) -> Option<String> {
        let (slot, message) = (&standing.slot, self.message);
        let control = message.controls();
        if control.paused {
            let who = if control.paused_by_sender {
                "its sender"
            } else {
                "the operator"
            };
            return Some(format!("The message has been paused by {who}"));
        }
        if message.earliest_delivery() > self.now {
            return Some(format!(
                "The message is scheduled for {}",
                at(message.earliest_delivery())
            ));
        }
        if let Some(end) = self.quiet_until {
            return Some(format!("The sender's quiet hours last until {}", at(end)));
        }
        let Some(lane) = self.lane(standing) else {
            return Some("No route leads to the recipient".into());
        };
        let name = self.name_of(&lane);
        let vitals = self.lanes.iter().find(|it| it.lane.as_ref() == Some(&lane));
        let error =
            vitals.and_then(|it| it.last_error.as_ref().filter(|_| self.viewer.is_operator));
        match (vitals.map(|vitals| vitals.state()), error) {
            (Some(LaneState::Suspended), _) => Some(format!("The operator has suspended {name}")),
            (Some(LaneState::Down), Some(error)) => {
                Some(format!("It waits for {name}, which is down: {error}"))
            }
            (Some(LaneState::Down), None) => Some(format!("It waits for {name}, which is down")),
            _ => self.back_off(slot),
        }
    }

    fn back_off(&self, slot: &Slot) -> Option<String> {
        let due_at = slot.due_at.filter(|_| slot.failures > 0)?;
        let cause = slot.reason.text().unwrap_or("The last try failed");
        Some(match due_at > self.now {
            true => format!("{cause}. The next try is at {}", at(due_at)),
            false => format!("{cause}. The next try is due"),
        })
    }

    /// For one that nothing holds back but those before it.
    fn turn(&self, standing: &Standing) -> String {
        let lane = self.lane(standing).unwrap_or_default();
        let mut text = format!("It waits for its turn on {}", self.name_of(&lane));
        if let Some(pace) = self.message.controls().pace {
            text += &format!(", at the message's pace of {pace} a second");
        }
        text
    }

    /// For one that has been notified.
    fn silence(&self, standing: &Standing) -> String {
        let slot = &standing.slot;
        let state = match (slot.status, slot.reason) {
            (_, Reason::SentAsLink) => {
                "The recipient has not opened the link that it was sent as a text"
            }
            (Status::Deferred, _) => "The handset has put off fetching the message",
            (_, Reason::SmsDelivered) => {
                "The notification reached the handset, which has not fetched the message"
            }
            (_, Reason::SmsLost) => "The notification did not reach the handset",
            _ => {
                "The handset has not answered its notification: it may be off, or have no mobile data"
            }
        };
        let next = match slot.fallback {
            ReportState::Owed => "A text with a link",
            _ => "The next notification",
        };
        let expires_at = self.message.expires_at();
        match slot.due_at.filter(|due_at| *due_at < expires_at) {
            None => format!(
                "{state}. The message can be fetched until {}",
                at(expires_at)
            ),
            Some(due_at) if due_at > self.now && slot.failures == 0 => {
                format!("{state}. {next} is due at {}", at(due_at))
            }
            Some(_) => match self.obstacle(standing) {
                Some(obstacle) => format!("{state}. {next} is held up. {obstacle}"),
                None => format!("{state}. {next} is due"),
            },
        }
    }

    fn name_of(&self, lane: &Lane) -> String {
        match &lane.kind {
            Some(LaneKind::Link(name)) if self.viewer.is_operator => format!("the link {name}"),
            Some(LaneKind::Callback(id)) if self.viewer.is_operator => {
                format!("the callback of {id}")
            }
            _ => "the link to the recipient".into(),
        }
    }
}
