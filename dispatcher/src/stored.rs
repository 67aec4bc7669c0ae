//! Reads a message with its content, for a peer that is sent all of it. A job holds only headers.

use bytes::Bytes;
use mmsc_control::content;
use mmsc_proto::{Address, Message, MessageId};
use mmsc_store::{Store, StoreError};

use crate::work::{Attempt, Ticket};

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("the message is cancelled or gone")]
    Gone,
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// The message, and the bytes of each of its parts.
pub async fn load(store: &Store, id: MessageId) -> Result<(Message, Vec<Bytes>), LoadError> {
    let message = store.state.get::<Message>(&id).await?.map(|row| row.value);
    let message = message
        .filter(|message| !message.is_cancelled())
        .ok_or(LoadError::Gone)?;
    let bodies = content::read(store, &message).await?;
    Ok((message, bodies))
}

/// A message on its way to a VASP.
pub struct ForVasp<'a> {
    pub message: Message,
    /// The VASP's address that it was sent to.
    pub recipient: &'a Address,
    pub bodies: Vec<Bytes>,
}

impl<'a> ForVasp<'a> {
    /// An error is the result of the try.
    pub async fn load(ticket: &'a Ticket, store: &Store) -> Result<Self, Attempt> {
        let recipient = ticket.task().recipient.as_ref();
        let recipient =
            recipient.ok_or_else(|| Attempt::Refused("the task has no recipient".into()))?;
        let loaded = load(store, ticket.work.message_id()).await;
        let (message, bodies) = loaded.map_err(|error| Attempt::Failed(error.to_string()))?;
        Ok(Self {
            message,
            recipient,
            bodies,
        })
    }
}
