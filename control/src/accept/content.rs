//! Puts a message's parts into the content group that it needs.

use futures_util::future::try_join_all;
use mmsc_proto::Content;
use mmsc_store::{Result, Store};
use mmsc_wire::Chunks;

use crate::content::key;

/// Returns once parts that have their hashes are durable in the content's group.
pub async fn put_parts(store: &Store, content: &Content, bodies: &[Chunks]) -> Result<()> {
    let mut puts = Vec::new();
    for (part, body) in content.parts.iter().zip(bodies) {
        let key = key(part, content.group)?;
        if !store.content.is_written(&key) {
            puts.push(store.content.put(key, body.iter().cloned().collect()));
        }
    }
    try_join_all(puts).await.map(drop)
}
