//! Records that are too large for Kafka travel through the content store.
//!
//! In the topic is then a reference: a zero, which is no record's format, the content group
//! and the hash. Otherwise a router or a dispatcher would offer such a record for ever.

use std::sync::Arc;

use bytes::Bytes;
use mmsc_proto::unix_seconds;

use crate::{ContentKey, Key, Result, StoreError, content::ContentBackend};

const REFERENCE: u8 = 0;
const HOUR_SECONDS: u64 = 3600;
/// Only jobs and their outcomes grow so large, and the state owes those anew long before.
const KEPT_SECONDS: u64 = 24 * HOUR_SECONDS;

pub(super) struct Overflow(pub Arc<dyn ContentBackend>);

impl Overflow {
    /// Returns the reference, once the value is durable.
    pub(super) async fn put(&self, value: Vec<u8>) -> Result<Vec<u8>> {
        let key = ContentKey {
            group: (unix_seconds() + KEPT_SECONDS).next_multiple_of(HOUR_SECONDS),
            hash: blake3::hash(&value).into(),
        };
        self.0.put(key, vec![value.into()]).await?;
        Ok([&[REFERENCE][..], &key.group.to_bytes(), &key.hash].concat())
    }

    /// The inner error is for good: the value is gone or damaged.
    pub(super) async fn get(&self, key: ContentKey) -> Result<Result<Bytes>> {
        let value = self.0.get(key).await?;
        Ok(value
            .filter(|value| blake3::hash(value) == key.hash)
            .ok_or_else(|| StoreError::Corrupt("a large record in the content store".into())))
    }
}

/// `None` for a value that is the record itself.
pub(super) fn referred_to(value: &[u8]) -> Option<ContentKey> {
    let mut rest = value.strip_prefix(&[REFERENCE])?;
    Some(ContentKey {
        group: u64::read(&mut rest)?,
        hash: rest.try_into().ok()?,
    })
}
