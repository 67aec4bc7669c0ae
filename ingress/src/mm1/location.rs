//! The URLs by which a handset names a message, and what it may reach through them.

use mmsc_proto::{Address, Message, MessageId, RecipientKey, Status, unix_seconds};
use mmsc_store::Result;

use super::{Endpoint, possible_tokens};

const BOX_SEGMENT: &str = "/box/";
const ID_CHARACTERS: usize = 16;

#[derive(Clone, Copy)]
pub(super) enum Location {
    /// The URL of a notification.
    Notified(RecipientKey),
    /// A message in the box of whoever asks, so the URL is of no use to anybody else.
    InBox(MessageId),
}

impl Location {
    /// A message keeps its ID in a box.
    pub(super) fn message_id(self) -> MessageId {
        match self {
            Self::Notified(recipient) => recipient.batch_key().message_id(),
            Self::InBox(id) => id,
        }
    }
}

/// Some handsets append a transaction ID to the URL.
pub(super) fn box_item(path: &str) -> Option<MessageId> {
    let (_, rest) = path.rsplit_once(BOX_SEGMENT)?;
    rest.get(..ID_CHARACTERS)?.parse().ok()
}

impl Endpoint {
    pub(super) fn locate(&self, url: &str) -> Option<Location> {
        let mut tokens = possible_tokens(url.trim());
        let recipient = tokens.find_map(|text| self.store.token_key.verify(text));
        recipient
            .map(Location::Notified)
            .or_else(|| box_item(url).map(Location::InBox))
    }

    pub(super) fn box_url(&self, id: MessageId) -> String {
        format!("{}{BOX_SEGMENT}{id}", self.config.public_url())
    }

    /// A message and its recipient's status, if that is `subscriber` and the records are there.
    pub(super) async fn received(
        &self,
        recipient: RecipientKey,
        subscriber: &Address,
    ) -> Result<Option<(Message, Status)>> {
        let found = self.look_up(recipient).await?;
        let Some((_, status)) = found.filter(|(address, _)| address == subscriber) else {
            return Ok(None);
        };
        let id = recipient.batch_key().message_id();
        let row = self.store.state.get::<Message>(&id).await?;
        Ok(row.map(|row| (row.value, status)))
    }

    /// The same, if its content is still the subscriber's to take.
    pub(super) async fn available(
        &self,
        recipient: RecipientKey,
        subscriber: &Address,
    ) -> Result<Option<(Message, Status)>> {
        let received = self.received(recipient, subscriber).await?;
        Ok(received.filter(|(message, status)| {
            // A handset may ask twice.
            let is_open =
                !status.is_final() || matches!(status, Status::Retrieved | Status::Forwarded);
            is_open
                && message.cancelled_for(subscriber).is_none()
                && message.expires_at() > unix_seconds()
        }))
    }
}
