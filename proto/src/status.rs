use crate::{Adaptation, FailureCount, Reason, Status, StatusCount, Tally};

impl Status {
    pub const ALL: [Self; 15] = [
        Self::Scheduled,
        Self::Queued,
        Self::Notified,
        Self::Deferred,
        Self::Fetched,
        Self::Transferred,
        Self::Retrieved,
        Self::Rejected,
        Self::Unrecognised,
        Self::Expired,
        Self::Undeliverable,
        Self::Cancelled,
        Self::ConditionNotMet,
        Self::Forwarded,
        Self::Indeterminate,
    ];

    pub fn is_final(self) -> bool {
        self >= Self::Retrieved
    }

    /// Whether it is final and says that the recipient did not get the message.
    pub fn is_failure(self) -> bool {
        self.is_final()
            && !matches!(
                self,
                Self::Retrieved | Self::Forwarded | Self::Indeterminate
            )
    }

    /// The operator's word for it, in the API and in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Scheduled => "scheduled",
            Self::Queued => "queued",
            Self::Notified => "notified",
            Self::Deferred => "deferred",
            Self::Fetched => "fetched",
            Self::Retrieved => "retrieved",
            Self::Rejected => "rejected",
            Self::Unrecognised => "unrecognised",
            Self::Expired => "expired",
            Self::Undeliverable => "undeliverable",
            Self::Cancelled => "cancelled",
            Self::ConditionNotMet => "condition_not_met",
            Self::Forwarded => "forwarded",
            Self::Transferred => "transferred",
            Self::Indeterminate => "indeterminate",
        }
    }
}

impl Reason {
    /// Its word in the API.
    pub fn name(self) -> Option<String> {
        let name = self.as_str_name().trim_start_matches("REASON_");
        (self != Self::None).then(|| name.to_lowercase())
    }

    /// The explanation that goes into a report.
    pub fn text(self) -> Option<&'static str> {
        Some(match self {
            Self::None => return None,
            Self::NoRoute => "No route leads to the recipient",
            Self::LinkRefused => "The SMSC refused the notification",
            Self::LinkFailed => "The SMSC could not take the notification",
            Self::SmsDelivered => "The notification reached the handset",
            Self::SmsUndeliverable => "The SMSC cannot deliver to the recipient",
            Self::SmsLost => "The notification did not reach the handset",
            Self::NeverAcknowledged => "The handset fetched the message and did not acknowledge it",
            Self::NeverNotified => "The message expired before a notification was sent",
            Self::OptedOut => "The recipient has opted out",
            Self::SentAsLink => "A text with a link to the message was sent",
            Self::ViewedOnWeb => "The recipient viewed the message on the web",
            Self::Barred => "The recipient is barred",
            Self::NotMmsCapable => "The recipient's handset does not support MMS",
            Self::Roaming => "The recipient is not in the home network",
            Self::UnknownSubscriber => "Too little is known about the recipient",
            Self::LookupFailed => "The recipient could not be looked up",
            Self::VaspRefused => "The service refused the message",
            Self::VaspFailed => "The service could not take the message",
            Self::Deleted => "The recipient deleted the message without fetching it",
            Self::PeerRefused => "The recipient's network refused the message",
            Self::PeerFailed => "The recipient's network could not take the message",
            Self::PeerSilent => "The recipient's network took the message and sent no report",
            Self::SmsAccepted => "The SMSC took the message, and no receipt is to come",
            Self::SmsExpired => "The SMSC could not deliver the message in time",
            Self::SmsDeleted => "The SMSC deleted the message",
            Self::SmsRejected => "The SMSC refused the message",
            Self::SmsUnknown => "The SMSC does not know what became of the message",
            Self::SmsNotCarried => "The link to the recipient cannot carry this SMS",
        })
    }
}

impl Adaptation {
    /// The explanation that goes into a report.
    pub fn text(self) -> Option<&'static str> {
        Some(match self {
            Self::None => return None,
            Self::Adapted => "The content was adapted to the handset",
            Self::PartsLeftOut => "Content that could not be made to fit the handset was left out",
            Self::Forbidden => "The content does not fit the handset and must not be adapted",
        })
    }
}

impl Tally {
    /// Adds what the other says of failures and reads.
    pub fn add_funnel(&mut self, other: &Self) {
        for entry in &other.failures {
            self.add_failures(entry.status(), entry.reason(), entry.count);
        }
        self.failed_after_notification += other.failed_after_notification;
        self.read += other.read;
    }

    pub fn add_failures(&mut self, status: Status, reason: Reason, count: u64) {
        let (status, reason) = (status.into(), reason.into());
        let is_it = |entry: &&mut FailureCount| (entry.status, entry.reason) == (status, reason);
        match self.failures.iter_mut().find(is_it) {
            Some(entry) => entry.count += count,
            None => self.failures.push(FailureCount {
                status,
                reason,
                count,
            }),
        }
    }

    pub fn count(&self, status: Status) -> u64 {
        let entry = self.counts.iter().find(|entry| entry.status() == status);
        entry.map_or(0, |entry| entry.count)
    }

    pub fn total(&self) -> u64 {
        self.counts.iter().map(|entry| entry.count).sum()
    }

    pub fn add(&mut self, status: Status, change: i64) {
        match self
            .counts
            .iter_mut()
            .find(|entry| entry.status() == status)
        {
            Some(entry) => entry.count = entry.count.saturating_add_signed(change),
            None if change > 0 => {
                self.counts.push(StatusCount {
                    status: status.into(),
                    count: change as u64,
                });
            }
            None => {}
        }
    }
}
