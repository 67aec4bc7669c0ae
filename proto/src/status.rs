use crate::{Reason, Status, StatusCount, Tally};

impl Status {
    pub const ALL: [Self; 10] = [
        Self::Scheduled,
        Self::Queued,
        Self::Notified,
        Self::Deferred,
        Self::Fetched,
        Self::Retrieved,
        Self::Rejected,
        Self::Unrecognised,
        Self::Expired,
        Self::Undeliverable,
    ];

    pub fn is_final(self) -> bool {
        self >= Self::Retrieved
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
        }
    }
}

impl Reason {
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
        })
    }
}

impl Tally {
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
