//! Reads a stored message's parts, and makes them last longer.

use bytes::Bytes;
use futures_util::future::try_join_all;
use mmsc_proto::{Content, Message, Part};
use mmsc_store::{ContentKey, Result, Store, StoreError};

/// Where a part that has its hash is, in a group.
pub fn key(part: &Part, group: u64) -> Result<ContentKey> {
    let hash = part.hash[..].try_into();
    let hash = hash.map_err(|_| StoreError::Corrupt("the hash of a part".into()))?;
    Ok(ContentKey { group, hash })
}

/// The bytes of each of the message's parts.
pub async fn read(store: &Store, message: &Message) -> Result<Vec<Bytes>> {
    let Some(content) = &message.content else {
        return Ok(Vec::new());
    };
    let parts = content.parts.iter();
    try_join_all(parts.map(|part| read_part(store, part, content.group))).await
}

pub async fn read_part(store: &Store, part: &Part, group: u64) -> Result<Bytes> {
    let size_bytes = part.size_bytes as usize;
    let body = store.content.get(key(part, group)?, size_bytes).await?;
    body.ok_or_else(|| StoreError::Corrupt(format!("content group {group}, which lacks a part,")))
}

/// Returns once content that is stored is durable in `group` too, and names that group.
pub async fn copy(store: &Store, content: &mut Content, group: u64) -> Result<()> {
    let source = content.group;
    if source != group {
        let parts = content.parts.iter();
        try_join_all(parts.map(|part| copy_part(store, part, source, group))).await?;
        content.group = group;
    }
    Ok(())
}

async fn copy_part(store: &Store, part: &Part, source: u64, group: u64) -> Result<()> {
    let copy = key(part, group)?;
    if store.content.is_written(&copy) {
        return Ok(());
    }
    let body = read_part(store, part, source).await?;
    store.content.put(copy, vec![body]).await
}
