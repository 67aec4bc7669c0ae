//! Queue, state and content interfaces, and their two back ends. Internal to `mmsc`: no stable API.
//!
//! The three are separate services as far as a caller can tell: nothing is atomic across them.

mod cluster;
mod content;
mod embedded;
mod error;
mod meters;
mod queue;
#[cfg(feature = "simulation")]
pub mod simulated;
mod state;

use std::sync::Arc;

use async_trait::async_trait;
use mmsc_config::{Config, Limits};
use mmsc_proto::{Event, Job, TokenKey};

pub use cluster::ChargingProducer;
pub use content::{ContentKey, ContentStore};
pub use embedded::{Backup, BackupSummary, restore, verify_backup};
pub use error::{Result, StoreError};
pub use queue::{Backlog, Consumer, Durability, Queue, QueueRecord, Received};
pub use state::{
    AllowanceKey, AuditKey, Commit, FingerprintKey, Heading, IndexKey, Key, ListKey, ListUseKey,
    MailboxItemKey, NoticeKey, OptOutKey, PageKey, ReceiptKey, Record, SessionAnswerKey,
    SessionKey, SetAsideKey, SmscAnswerKey, State, Subject, Table, TallyKey, TimerKey, Version,
    Versioned, WaitingKey,
};

pub const NO_BACKUP_OF_A_CLUSTER: &str = "backup and restore are for the embedded store. \
    A cluster's data is in PostgreSQL and the content store: use their own tools";

#[derive(Clone)]
pub struct Store {
    pub state: State,
    pub content: ContentStore,
    /// To the routers: accepted messages, news of recipients, and outcomes.
    pub events: Arc<dyn Queue<Event>>,
    /// To the dispatchers.
    pub jobs: Arc<dyn Queue<Job>>,
    /// Made from the configured secret, or from the one that the store keeps.
    pub token_key: TokenKey,
    backend: Arc<dyn Backend>,
}

#[async_trait]
trait Backend: Send + Sync {
    fn readiness(&self) -> Result<()>;

    fn set_limits(&self, _: &Limits) {}

    async fn backup(&self) -> Result<Backup> {
        Err(StoreError::Setting(NO_BACKUP_OF_A_CLUSTER.into()))
    }

    async fn close(&self);
}

impl Store {
    /// In a cluster this succeeds while services are away: see [`Self::readiness`].
    pub async fn open(config: &Config) -> Result<Self> {
        match &config.cluster {
            Some(cluster) => cluster::open(config, cluster).await,
            None => embedded::open(config),
        }
    }

    /// Finds the settings that would keep the store from opening, and opens nothing.
    pub fn check(config: &Config) -> Result<()> {
        config.cluster.as_ref().map_or(Ok(()), cluster::check)
    }

    /// Takes up the limits of a configuration that was reloaded.
    pub fn set_limits(&self, limits: &Limits) {
        self.content.set_limits(limits);
        self.backend.set_limits(limits);
    }

    /// Says why new messages cannot be taken now, if they cannot. It does no I/O.
    pub fn readiness(&self) -> Result<()> {
        self.backend.readiness()
    }

    /// Gives a record that was set aside from `topic` back to its queue, if it can be read now.
    pub async fn publish_again(&self, topic: &str, value: bytes::Bytes) -> Result<()> {
        if topic.ends_with(".jobs") {
            let job = state::decode(topic, value)?;
            self.jobs.publish(vec![job], Durability::Durable).await
        } else {
            let event = state::decode(topic, value)?;
            self.events.publish(vec![event], Durability::Durable).await
        }
    }

    /// All that is durable now, while work goes on. Only the embedded store can give it.
    pub async fn backup(&self) -> Result<Backup> {
        self.backend.backup().await
    }

    /// Finishes the writes in hand and lets go of the data. Later calls fail.
    pub async fn close(&self) {
        self.backend.close().await;
    }
}

#[cfg(test)]
mod contract;
