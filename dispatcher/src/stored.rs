//! Reads a message with its content, for a peer that is sent all of it. A job holds only headers.

use bytes::Bytes;
use mmsc_proto::{Message, MessageId};
use mmsc_store::{ContentKey, Store, StoreError};

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("the message is cancelled or gone")]
    Gone,
    #[error("part {0} of the message is missing from the content store")]
    MissingPart(usize),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// The message, and the bytes of each of its parts.
pub async fn load(store: &Store, id: MessageId) -> Result<(Message, Vec<Bytes>), LoadError> {
    let message = store.state.get::<Message>(&id).await?.map(|row| row.value);
    let message = message
        .filter(|message| !message.is_cancelled())
        .ok_or(LoadError::Gone)?;
    let mut bodies = Vec::new();
    if let Some(content) = &message.content {
        for (number, part) in (1..).zip(&content.parts) {
            let hash = part.hash[..]
                .try_into()
                .map_err(|_| LoadError::MissingPart(number))?;
            let key = ContentKey {
                group: content.group,
                hash,
            };
            let body = store.content.get(key, part.size_bytes as usize).await?;
            bodies.push(body.ok_or(LoadError::MissingPart(number))?);
        }
    }
    Ok((message, bodies))
}
