//! The bytes of message parts, stored once per content group by their hash.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Instant,
};

use async_trait::async_trait;
use bytes::Bytes;
use metrics::{counter, histogram};
use mmsc_config::{Limits, Live, Size};
use quick_cache::{Weighter, sync::Cache};

use crate::{Result, StoreError, meters::CallMeters};

const REMEMBERED_WRITES: usize = 16_384;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ContentKey {
    /// The time, in Unix seconds, after which the whole group is dropped.
    pub group: u64,
    /// BLAKE3 of the bytes.
    pub hash: [u8; 32],
}

#[async_trait]
pub trait ContentBackend: Send + Sync {
    /// Returns once the bytes are durable. It replaces a copy that is damaged.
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

/// A part that counts against the limit for as long as a cache or a download has it.
struct Counted {
    bytes: Bytes,
    size_bytes: usize,
    in_memory: Arc<AtomicUsize>,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.in_memory.fetch_sub(self.size_bytes, Ordering::Relaxed);
    }
}

/// A back end behind two bounded caches, so that each process writes and reads a shared part once.
#[derive(Clone)]
pub struct ContentStore {
    backend: Arc<dyn ContentBackend>,
    written: Arc<Cache<ContentKey, ()>>,
    read: Arc<Cache<ContentKey, Bytes, ByLength>>,
    in_memory: Arc<AtomicUsize>,
    memory_limit: Live<Size>,
    /// Behind one pointer, since the store is cloned often.
    meters: Arc<Meters>,
}

struct Meters {
    reads: CallMeters,
    writes: CallMeters,
}

impl Meters {
    fn new() -> Self {
        let [reads, writes] = ["read", "write"].map(|operation| CallMeters {
            duration: histogram!(
                description: "Time to read or durably write a part that no cache knew",
                "mmsc_content_duration_seconds", "operation" => operation
            ),
            errors: counter!(
                description: "Reads and writes of parts that failed",
                "mmsc_content_errors_total", "operation" => operation
            ),
        });
        Self { reads, writes }
    }
}

impl ContentStore {
    pub(crate) fn new(backend: Arc<dyn ContentBackend>, limits: &Limits) -> Self {
        // Few estimated items keep the cache in one shard, where a large part still fits.
        let read = Cache::with_weighter(32, limits.content_cache_bytes(), ByLength);
        Self {
            backend,
            written: Arc::new(Cache::new(REMEMBERED_WRITES)),
            read: Arc::new(read),
            in_memory: Arc::default(),
            memory_limit: Live::new(limits.content_in_memory),
            meters: Arc::new(Meters::new()),
        }
    }

    pub(crate) fn set_limits(&self, limits: &Limits) {
        self.read.set_capacity(limits.content_cache_bytes());
        self.memory_limit.set(limits.content_in_memory);
    }

    /// Whether this process knows the part to be durable. False says nothing.
    pub fn is_written(&self, key: &ContentKey) -> bool {
        self.written.get(key).is_some()
    }

    /// Returns once the part is durable, also when it is somebody else who is writing it.
    pub async fn put(&self, key: ContentKey, chunks: Vec<Bytes>) -> Result<()> {
        let write = async {
            let started = Instant::now();
            let written = self.backend.put(key, chunks).await;
            self.meters.writes.note(started, written)
        };
        self.written.get_or_insert_async(&key, write).await
    }

    /// Bytes that do not match their hash are an error, never a result.
    pub async fn get(&self, key: ContentKey, size_bytes: usize) -> Result<Option<Bytes>> {
        let guard = match self.read.get_value_or_guard_async(&key).await {
            Ok(bytes) => return Ok(Some(bytes)),
            Err(guard) => guard,
        };
        let held_bytes = self.in_memory.fetch_add(size_bytes, Ordering::Relaxed) + size_bytes;
        let mut counted = Counted {
            bytes: Bytes::new(),
            size_bytes,
            in_memory: self.in_memory.clone(),
        };
        let limit = *self.memory_limit.get();
        if held_bytes > limit.bytes() {
            return Err(StoreError::Unavailable(format!(
                "the server is at limits.content_in_memory ({limit})"
            )));
        }
        let started = Instant::now();
        let found = self.backend.get(key).await;
        let Some(bytes) = self.meters.reads.note(started, found)? else {
            self.written.remove(&key);
            return Ok(None);
        };
        if blake3::hash(&bytes) != key.hash {
            // The next submit that has the part writes it again.
            self.written.remove(&key);
            self.meters.reads.errors.increment(1);
            let hash = blake3::Hash::from(key.hash);
            return Err(StoreError::Corrupt(format!(
                "part {hash} of content group {}",
                key.group
            )));
        }
        counted.bytes = bytes;
        let bytes = Bytes::from_owner(counted);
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
