use std::fmt;

use crate::{
    Address, AddressList, BatchKey, ChargingLane, Content, Control, Event, EventKind, Lane,
    LaneKind, Message, MessageId, Part, Priority, Recipients, Withdrawal,
};

impl Withdrawal {
    /// Where `address` is among sorted withdrawals, or would go.
    fn place(all: &[Self], address: &Address) -> Result<usize, usize> {
        all.binary_search_by_key(&Some(address), |it| it.address.as_ref())
    }

    pub fn time_of(all: &[Self], address: &Address) -> Option<u64> {
        Self::place(all, address).ok().map(|index| all[index].at)
    }
}

impl Message {
    pub fn message_id(&self) -> MessageId {
        self.id.unwrap_or_default()
    }

    pub fn vasp_id(&self) -> &str {
        self.origin.as_ref().map_or("", |origin| &origin.vasp_id)
    }

    /// The handset of this network that sent it, hidden or not.
    pub fn subscriber(&self) -> Option<&Address> {
        self.origin.as_ref()?.subscriber.as_ref()
    }

    /// What has been done to it since it was accepted.
    pub fn controls(&self) -> Control {
        self.control.unwrap_or_default()
    }

    pub fn is_cancelled(&self) -> bool {
        self.controls().cancelled_at.is_some()
    }

    /// When it was cancelled for this recipient, alone or with all others.
    pub fn cancelled_for(&self, address: &Address) -> Option<u64> {
        Withdrawal::time_of(&self.withdrawals, address).or(self.controls().cancelled_at)
    }

    /// Cancels it for one recipient.
    pub fn withdraw(&mut self, address: &Address, at: u64) {
        if let Err(index) = Withdrawal::place(&self.withdrawals, address) {
            let address = Some(address.clone());
            self.withdrawals.insert(index, Withdrawal { address, at });
        }
    }

    pub fn expires_at(&self) -> u64 {
        self.headers
            .as_ref()
            .map_or(0, |headers| headers.expires_at)
    }

    pub fn size_bytes(&self) -> u64 {
        match &self.sms {
            Some(sms) => sms.size_bytes(),
            None => self.content.as_ref().map_or(0, Content::size_bytes),
        }
    }

    /// The recipients of a message that is a single batch.
    pub fn inline_recipients(&self) -> Option<&AddressList> {
        match &self.recipients {
            Some(Recipients::Inline(list)) => Some(list),
            _ => None,
        }
    }

    /// The addresses that it was sent to, where one in several lists counts once for each.
    /// Those of a message to [`Recipients::Retrievers`] are not known here.
    pub fn recipient_count(&self) -> u64 {
        let listed: u64 = self.lists.iter().map(|list| list.count).sum();
        listed
            + match &self.recipients {
                Some(Recipients::Inline(list)) => list.len() as u64,
                Some(Recipients::Stored(set)) => set.count,
                Some(Recipients::Retrievers(_)) | None => 0,
            }
    }
}

impl Content {
    pub fn size_bytes(&self) -> u64 {
        self.parts.iter().map(|part| part.size_bytes).sum()
    }
}

impl Part {
    pub fn parameter(&self, name: &str) -> Option<&str> {
        let found = self
            .parameters
            .iter()
            .find(|parameter| parameter.name == name);
        found.map(|parameter| parameter.value.as_str())
    }
}

impl Priority {
    pub const MOST_URGENT_FIRST: [Self; 3] = [Self::High, Self::Normal, Self::Low];

    /// The position in [`Self::MOST_URGENT_FIRST`].
    pub fn rank(self) -> usize {
        match self {
            Self::High => 0,
            Self::Normal => 1,
            Self::Low => 2,
        }
    }
}

impl Lane {
    pub fn link(name: impl Into<String>) -> Self {
        Self {
            kind: Some(LaneKind::Link(name.into())),
        }
    }

    pub fn callback(vasp_id: impl Into<String>) -> Self {
        Self {
            kind: Some(LaneKind::Callback(vasp_id.into())),
        }
    }

    pub fn charging() -> Self {
        Self {
            kind: Some(LaneKind::Charging(ChargingLane {})),
        }
    }
}

impl fmt::Display for Lane {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Some(LaneKind::Link(name)) => write!(formatter, "link:{name}"),
            Some(LaneKind::Callback(vasp_id)) => write!(formatter, "callback:{vasp_id}"),
            Some(LaneKind::Charging(_)) => formatter.write_str("charging"),
            None => Ok(()),
        }
    }
}

impl Event {
    /// The batch that the event is about; for a new message, its first.
    pub fn batch_key(&self) -> BatchKey {
        match &self.kind {
            Some(EventKind::Accepted(message)) => message.message_id().batch(0),
            Some(EventKind::Expanded(batch) | EventKind::RetryReports(batch)) => *batch,
            Some(EventKind::Recipient(event)) => event.recipient.unwrap_or_default().batch_key(),
            Some(EventKind::Outcome(outcome)) => outcome.batch.unwrap_or_default(),
            Some(EventKind::Revised(revised)) => revised.batch.unwrap_or_default(),
            Some(EventKind::PeerAnswer(answer)) => answer.batch.unwrap_or_default(),
            None => BatchKey::default(),
        }
    }
}

impl From<EventKind> for Event {
    fn from(kind: EventKind) -> Self {
        Self { kind: Some(kind) }
    }
}
