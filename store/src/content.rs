//! The bytes of message parts, stored once per content group by their hash.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use quick_cache::{Weighter, sync::Cache};

use crate::{Result, StoreError};

const CACHE_BYTES: u64 = 32 << 20;
const REMEMBERED_WRITES: usize = 16_384;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ContentKey {
    /// The time, in Unix seconds, after which the whole group is dropped.
    pub group: u64,
    /// BLAKE3 of the bytes.
    pub hash: [u8; 32],
}

#[async_trait]
pub(crate) trait ContentBackend: Send + Sync {
    /// Returns once the bytes are durable. Writes nothing when the key is there already.
    async fn put(&self, key: ContentKey, chunks: Vec<Bytes>) -> Result<()>;

    async fn get(&self, key: ContentKey) -> Result<Option<Bytes>>;

    /// Drops every group whose time is before `now`, and says how many there were.
    async fn drop_groups(&self, now: u64) -> Result<usize>;
}

#[derive(Clone)]
struct ByLength;

impl Weighter<ContentKey, Bytes> for ByLength {
    fn weight(&self, _: &ContentKey, bytes: &Bytes) -> u64 {
        bytes.len() as u64 + 128
    }
}

/// A back end behind two bounded caches, so that each process writes and reads a shared part once.
#[derive(Clone)]
pub struct ContentStore {
    backend: Arc<dyn ContentBackend>,
    written: Arc<Cache<ContentKey, ()>>,
    read: Arc<Cache<ContentKey, Bytes, ByLength>>,
}

impl ContentStore {
    pub(crate) fn new(backend: Arc<dyn ContentBackend>) -> Self {
        // Few estimated items keep the cache in one shard, where a large part still fits.
        let read = Cache::with_weighter(32, CACHE_BYTES, ByLength);
        Self {
            backend,
            written: Arc::new(Cache::new(REMEMBERED_WRITES)),
            read: Arc::new(read),
        }
    }

    /// Whether this process knows the part to be durable. False says nothing.
    pub fn is_written(&self, key: &ContentKey) -> bool {
        self.written.get(key).is_some()
    }

    /// Returns once the part is durable, also when it is somebody else who is writing it.
    pub async fn put(&self, key: ContentKey, chunks: Vec<Bytes>) -> Result<()> {
        self.written
            .get_or_insert_async(&key, self.backend.put(key, chunks))
            .await
    }

    /// Bytes that do not match their hash are an error, never a result.
    pub async fn get(&self, key: ContentKey) -> Result<Option<Bytes>> {
        let guard = match self.read.get_value_or_guard_async(&key).await {
            Ok(bytes) => return Ok(Some(bytes)),
            Err(guard) => guard,
        };
        let Some(bytes) = self.backend.get(key).await? else {
            return Ok(None);
        };
        if blake3::hash(&bytes) != key.hash {
            let hash = blake3::Hash::from(key.hash);
            return Err(StoreError::Corrupt(format!(
                "part {hash} of content group {}",
                key.group
            )));
        }
        let _ = guard.insert(bytes.clone());
        Ok(Some(bytes))
    }

    pub async fn drop_groups(&self, now: u64) -> Result<usize> {
        let dropped = self.backend.drop_groups(now).await?;
        if dropped > 0 {
            self.written.retain(|key, ()| key.group >= now);
            self.read.retain(|key, _| key.group >= now);
        }
        Ok(dropped)
    }
}
