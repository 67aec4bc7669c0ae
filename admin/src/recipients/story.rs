//! A recipient's state in words.

use mmsc_control::recipients::Standing;
use mmsc_proto::{Lane, LaneKind, LaneVitals, Message, Reason, Status, unix_seconds};
use serde_json::{Value, json};

use super::Viewer;

/// What the recipients of one message have in common, at one moment.
pub(crate) struct Story<'a> {
    pub(super) viewer: &'a Viewer,
    pub(super) message: &'a Message,
    pub(super) lanes: &'a [LaneVitals],
    pub(super) now: u64,
    pub(super) quiet_until: Option<u64>,
}

impl<'a> Story<'a> {
    pub(crate) fn new(viewer: &'a Viewer, message: &'a Message, lanes: &'a [LaneVitals]) -> Self {
        let now = unix_seconds();
        let class = message.headers.as_ref().map(|headers| headers.class());
        let vasp = viewer.config.vasps.get(message.vasp_id());
        let all_hours = vasp.iter().flat_map(|vasp| &vasp.quiet_hours);
        let quiet_until = all_hours
            .filter(|hours| hours.apply_to(class.unwrap_or_default()))
            .filter_map(|hours| hours.next_span(now))
            .filter_map(|(start, end)| (start <= now).then_some(end))
            .max();
        Self {
            viewer,
            message,
            lanes,
            now,
            quiet_until,
        }
    }

    pub(crate) fn describe(&self, standing: &Standing) -> Value {
        let slot = &standing.slot;
        json!({
            "address": self.viewer.show(&standing.address),
            "status": slot.status.name(),
            "final": slot.status.is_final(),
            "reason": slot.reason.name(),
            "explanation": self.explanation(standing),
            "waiting_for": self.waiting_for(standing),
            "link": self.link(standing),
            "history": self.history(standing),
        })
    }

    pub(super) fn explanation(&self, standing: &Standing) -> String {
        let slot = &standing.slot;
        let mut text = explain(self.message, slot.status, slot.reason).to_owned();
        if let Some(words) = standing
            .peer_text
            .as_ref()
            .filter(|_| self.viewer.is_operator)
        {
            text += &format!(". The other side said: {words}");
        }
        if let Some(error) = slot.sms.network_error() {
            text += &format!(" (network error {})", error.code);
        }
        text
    }

    /// Where its message leaves by today's routes, which may not be where it left.
    pub(super) fn lane(&self, standing: &Standing) -> Option<Lane> {
        let mut addressees = self.message.addressees.iter();
        if let Some(found) = addressees.find(|it| it.address.as_ref() == Some(&standing.address)) {
            return Some(Lane::callback(&found.vasp_id));
        }
        let config = &self.viewer.config;
        let ported_to = standing
            .link
            .as_ref()
            .and_then(|name| config.link_named(name));
        let link = ported_to.or_else(|| config.link_for(&standing.address));
        link.map(|link| Lane::link(&link.name))
    }

    pub(super) fn link(&self, standing: &Standing) -> Option<String> {
        match self.lane(standing)?.kind? {
            LaneKind::Link(name) if self.viewer.is_operator => Some(name),
            _ => None,
        }
    }
}

/// The reason's words, or where there is none those of the status.
pub(crate) fn explain(message: &Message, status: Status, reason: Reason) -> &'static str {
    let is_sms = message.sms.is_some();
    match (status, reason) {
        // These say only how far it had come.
        (Status::Expired, Reason::SmsDelivered) => {
            "The notification reached the handset, which did not fetch the message before it expired"
        }
        (Status::Expired, Reason::SentAsLink) => {
            "The message expired before the link in the text was opened"
        }
        (_, Reason::NeverNotified) if is_sms => "The message expired before it was sent",
        (_, Reason::LinkRefused) if is_sms => "The SMSC refused the message",
        (_, Reason::LinkFailed) if is_sms => "The SMSC could not take the message",
        (Status::Expired, Reason::None) if is_sms => "The message expired before it was delivered",
        (_, reason) if let Some(text) = reason.text() => text,
        (Status::Scheduled, _) => "The message is scheduled",
        (Status::Queued, _) => "Nothing has been sent yet",
        (Status::Notified, _) => "The SMSC has taken a notification",
        (Status::Deferred, _) => {
            "The handset has the notification and will fetch the message later"
        }
        (Status::Fetched, _) => "The handset has fetched the message",
        (Status::Transferred, _) if is_sms => "The SMSC has taken the message",
        (Status::Transferred, _) => "The recipient's network has taken the message",
        (Status::Retrieved, _) => "The recipient has the message",
        (Status::Rejected, _) => "The recipient rejected the message",
        (Status::Unrecognised, _) => "The handset could not read the message",
        (Status::Expired, _) => "The message expired before the recipient fetched it",
        (Status::Undeliverable, _) => "The message cannot be delivered to this address",
        (Status::Cancelled, _) => "The message was cancelled",
        (Status::ConditionNotMet, _) => "A delivery condition did not hold",
        (Status::Forwarded, _) => "The recipient forwarded the message without fetching it",
        (Status::Indeterminate, _) => "The message was handed on, and no more will be heard",
    }
}
