//! Content in S3 or on a shared volume: one object, `<group>/<hash>`, for each part.

use std::{
    fs::File,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use metrics::{Counter, counter, describe_counter};
use mmsc_config::Cluster;
use mmsc_proto::ContentMark;
use object_store::{
    BackoffConfig, Error, ObjectStore, ObjectStoreExt, RetryConfig, aws::AmazonS3Builder,
    local::LocalFileSystem, path::Path,
};

use super::{CALL_TIME, Service, away, in_time};
use crate::{Commit, ContentKey, Result, State, StoreError, content::ContentBackend};

/// Written once and then read, to show that the bucket or the volume is there and is ours to use.
const MARKER: &str = "format";
const FORMAT: u32 = 1;
/// S3 answers 503 for as long as it takes to make room for a new prefix, as each group is.
const RETRIES: usize = 4;

pub(super) struct Objects {
    name: &'static str,
    store: Arc<dyn ObjectStore>,
    root: Path,
    /// Set for a volume.
    folder: Option<PathBuf>,
    /// A group whose name on the volume is known to be durable.
    named_group: AtomicU64,
    reads: Counter,
    writes: Counter,
}

impl Objects {
    pub(super) fn new(cluster: &Cluster) -> Result<Self> {
        let bad = |cause: &dyn std::fmt::Display| {
            StoreError::Setting(format!("cluster.content: {cause}"))
        };
        let (name, store, root): (_, Arc<dyn ObjectStore>, _) = match cluster
            .content
            .split_once("://")
        {
            Some(("s3", location)) => {
                let (bucket, prefix) = location.split_once('/').unwrap_or((location, ""));
                let backoff = BackoffConfig {
                    max_backoff: Duration::from_secs(1),
                    ..BackoffConfig::default()
                };
                let retry = RetryConfig {
                    backoff,
                    max_retries: RETRIES,
                    retry_timeout: CALL_TIME,
                };
                let mut builder = AmazonS3Builder::from_env()
                    .with_bucket_name(bucket)
                    .with_retry(retry);
                for (key, value) in &cluster.content_options {
                    builder = builder
                        .with_config(key.parse().map_err(|error| bad(&error))?, value.expose());
                }
                (
                    "S3",
                    Arc::new(builder.build().map_err(|error| bad(&error))?),
                    prefix,
                )
            }
            Some(("file", path)) if path.starts_with('/') && cluster.content_options.is_empty() => {
                let volume = LocalFileSystem::new()
                    .with_fsync(true)
                    .with_automatic_cleanup(true);
                ("the content volume", Arc::new(volume), path)
            }
            _ => {
                return Err(bad(
                    &"write s3://bucket/prefix, or file:///a/shared/volume without content_options",
                ));
            }
        };
        describe_counter!(
            "mmsc_content_requests_total",
            "Parts read from or written to the content store"
        );
        Ok(Self {
            name,
            store,
            root: Path::parse(root).map_err(|error| bad(&error))?,
            folder: cluster.content.strip_prefix("file://").map(PathBuf::from),
            named_group: AtomicU64::default(),
            reads: counter!("mmsc_content_requests_total", "operation" => "read"),
            writes: counter!("mmsc_content_requests_total", "operation" => "write"),
        })
    }

    fn path(&self, key: ContentKey) -> Path {
        self.root
            .clone()
            .join(key.group.to_string())
            .join(blake3::Hash::from(key.hash).to_hex().as_str())
    }

    fn failed(&self, error: Error) -> StoreError {
        // The outer messages carry the time that the request took, and so never repeat.
        let mut cause: &dyn std::error::Error = &error;
        while let Some(source) = cause.source() {
            cause = source;
        }
        away(self.name, cause)
    }

    async fn read(&self, path: &Path) -> Result<Option<Bytes>> {
        match async { self.store.get(path).await?.bytes().await }.await {
            Ok(bytes) => Ok(Some(bytes)),
            Err(Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(self.failed(error)),
        }
    }

    async fn write(&self, path: &Path, chunks: Vec<Bytes>) -> Result<()> {
        self.store
            .put(path, chunks.into_iter().collect())
            .await
            .map(drop)
            .map_err(|error| self.failed(error))
    }

    async fn sync_names(&self, folder: PathBuf) -> Result<()> {
        let synced = tokio::task::spawn_blocking(|| File::open(folder)?.sync_all()).await;
        let synced = synced.map_err(std::io::Error::other).flatten();
        synced.map_err(|error| away(self.name, error))
    }

    /// Whether it held anything. Objects that are not named as parts are somebody else's, and stay.
    async fn drop_group(&self, group: &Path) -> Result<bool, Error> {
        let is_part = |path: &Path| {
            path.filename()
                .is_some_and(|name| blake3::Hash::from_hex(name).is_ok())
        };
        let paths = self
            .store
            .list(Some(group))
            .map_ok(|object| object.location);
        let objects = paths
            .try_filter(move |path| std::future::ready(is_part(path)))
            .boxed();
        let (mut held_parts, mut failure) = (false, None);
        let mut deletions = self.store.delete_stream(objects);
        // A bulk delete fails key by key.
        while let Some(deletion) = deletions.next().await {
            match deletion {
                // Every router sweeps, so another may have been first.
                Ok(_) | Err(Error::NotFound { .. }) => held_parts = true,
                Err(error) => drop(failure.get_or_insert(error)),
            }
        }
        if let Some((folder, name)) = self.folder.as_ref().zip(group.filename()) {
            let folder = folder.join(name);
            let _ = tokio::task::spawn_blocking(move || remove_drafts(&folder)).await;
        }
        failure.map_or(Ok(held_parts), Err)
    }
}

/// A write that was cut off leaves `<hash>#<number>`, which the library neither lists nor deletes.
fn remove_drafts(group: &std::path::Path) -> std::io::Result<()> {
    for entry in group.read_dir()? {
        let entry = entry?;
        let name = entry.file_name();
        let hash = name.to_str().and_then(|name| name.split_once('#'));
        if hash.is_some_and(|(hash, _)| blake3::Hash::from_hex(hash).is_ok()) {
            std::fs::remove_file(entry.path())?;
        }
    }
    std::fs::remove_dir(group)
}

/// Watches the content store. The state remembers that its marker was written, so that a
/// volume which is not mounted is not taken for a new one.
pub(super) struct ContentService {
    pub objects: Arc<Objects>,
    pub state: State,
    pub url: String,
    pub is_marked: AtomicBool,
}

#[async_trait]
impl Service for ContentService {
    fn name(&self) -> &'static str {
        self.objects.name
    }

    async fn probe(&self) -> Result<()> {
        let name = self.objects.name;
        if !self.objects.has_marker().await? {
            let waiting = |_| {
                StoreError::Unavailable(format!(
                    "{name} answers, and is set up once the tables are"
                ))
            };
            if self.is_marked.load(Ordering::Relaxed)
                || self
                    .state
                    .get::<ContentMark>(&self.url)
                    .await
                    .map_err(waiting)?
                    .is_some()
            {
                return Err(self.objects.not_ours());
            }
            in_time(
                name,
                self.objects
                    .write(&self.objects.marker(), vec![format!("{FORMAT}\n").into()]),
            )
            .await?;
        }
        if !self.is_marked.load(Ordering::Relaxed) {
            let mut commit = Commit::default();
            commit.put(&self.url, &ContentMark {});
            // A failure is the state's to report, and the next probe tries again.
            self.is_marked
                .store(self.state.commit(commit).await.is_ok(), Ordering::Relaxed);
        }
        Ok(())
    }
}

impl Objects {
    fn marker(&self) -> Path {
        self.root.clone().join(MARKER)
    }

    fn not_ours(&self) -> StoreError {
        let cause = format!("its file `{MARKER}` is gone, so it is not what this cluster wrote to");
        away(self.name, cause)
    }

    async fn require_marker(&self) -> Result<()> {
        let has_marker = self.has_marker().await?;
        has_marker.then_some(()).ok_or_else(|| self.not_ours())
    }

    /// A marker of another format is an error.
    async fn has_marker(&self) -> Result<bool> {
        let marker = self.marker();
        let Some(text) = in_time(self.name, self.read(&marker)).await? else {
            return Ok(false);
        };
        let what = format!("{marker} in {}", self.name);
        match String::from_utf8_lossy(&text).trim().parse() {
            Ok(FORMAT) => Ok(true),
            Ok(found) => Err(StoreError::NewerFormat {
                what,
                found,
                known: FORMAT,
            }),
            Err(_) => Err(StoreError::Corrupt(what)),
        }
    }
}

#[async_trait]
impl ContentBackend for Objects {
    /// A part that another process wrote is replaced by the same bytes, which saves asking first.
    async fn put(&self, key: ContentKey, chunks: Vec<Bytes>) -> Result<()> {
        self.writes.increment(1);
        in_time(self.name, self.write(&self.path(key), chunks)).await?;
        let Some(folder) = &self.folder else {
            return Ok(());
        };
        // The library syncs the name of a group's folder only in the write that makes it.
        if self.named_group.load(Ordering::Relaxed) != key.group {
            in_time(self.name, self.sync_names(folder.clone())).await?;
            self.named_group.store(key.group, Ordering::Relaxed);
        }
        // Where a volume has gone since the last probe, the library makes its folders anew.
        self.require_marker().await
    }

    async fn get(&self, key: ContentKey) -> Result<Option<Bytes>> {
        self.reads.increment(1);
        let part = in_time(self.name, self.read(&self.path(key))).await?;
        // A missing bucket or volume gives the same answer as a part that is gone for good.
        if part.is_none() {
            self.require_marker().await?;
        }
        Ok(part)
    }

    async fn drop_groups(&self, now: u64) -> Result<usize> {
        // A layout that is not ours is not swept.
        if !self.has_marker().await? {
            return Ok(0);
        }
        let listing = self
            .store
            .list_with_delimiter(Some(&self.root))
            .await
            .map_err(|error| self.failed(error))?;
        let is_past = |group: &&Path| {
            group
                .filename()
                .and_then(|name| name.parse::<u64>().ok())
                .is_some_and(|time| time < now)
        };
        // An object that cannot be deleted must not keep the groups after its own.
        let (mut dropped, mut failure) = (0, None);
        for group in listing.common_prefixes.iter().filter(is_past) {
            match self.drop_group(group).await {
                Ok(held_parts) => dropped += usize::from(held_parts),
                Err(error) => drop(failure.get_or_insert(self.failed(error))),
            }
        }
        failure.map_or(Ok(dropped), Err)
    }
}

#[cfg(test)]
mod tests;
