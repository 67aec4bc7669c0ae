//! Puts a message's parts into the content group that it needs.

use futures_util::future::try_join_all;
use mmsc_proto::{Content, Part};
use mmsc_store::{ContentKey, Result, Store, StoreError};
use mmsc_wire::Chunks;

pub(super) fn hash_of(prefix: &[u8], chunks: &Chunks) -> [u8; 32] {
    let mut hasher = blake3::Hasher::new();
    hasher.update(prefix);
    for chunk in chunks.iter() {
        hasher.update(chunk);
    }
    hasher.finalize().into()
}

/// `bodies` has one entry for each part, in order.
pub(crate) fn hash_parts(content: &mut Content, bodies: &[Chunks]) {
    for (part, body) in content.parts.iter_mut().zip(bodies) {
        part.hash = hash_of(&[], body).to_vec().into();
    }
}

fn key(part: &Part, group: u64) -> Result<ContentKey> {
    let hash = part.hash[..].try_into();
    let hash = hash.map_err(|_| StoreError::Corrupt("the hash of a part".into()))?;
    Ok(ContentKey { group, hash })
}

/// Returns once parts that have their hashes are durable in the content's group.
pub(crate) async fn put_parts(store: &Store, content: &Content, bodies: &[Chunks]) -> Result<()> {
    let mut puts = Vec::new();
    for (part, body) in content.parts.iter().zip(bodies) {
        let key = key(part, content.group)?;
        if !store.content.is_written(&key) {
            puts.push(store.content.put(key, body.iter().cloned().collect()));
        }
    }
    try_join_all(puts).await.map(drop)
}

/// Returns once content that is stored is durable in `group` too, and names that group.
pub(crate) async fn copy_content(store: &Store, content: &mut Content, group: u64) -> Result<()> {
    let source = content.group;
    if source != group {
        let copies = content.parts.iter();
        try_join_all(copies.map(|part| copy_part(store, part, source, group))).await?;
        content.group = group;
    }
    Ok(())
}

async fn copy_part(store: &Store, part: &Part, source: u64, group: u64) -> Result<()> {
    let copy = key(part, group)?;
    if store.content.is_written(&copy) {
        return Ok(());
    }
    let original = key(part, source)?;
    let bytes = store
        .content
        .get(original, part.size_bytes as usize)
        .await?;
    let missing = || StoreError::Corrupt(format!("content group {source}, which lacks a part,"));
    store
        .content
        .put(copy, vec![bytes.ok_or_else(missing)?])
        .await
}
