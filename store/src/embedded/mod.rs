//! The embedded back end: one data folder, held by one process.
//!
//! ```text
//! lock       held while a server runs
//! format     the version of this layout
//! secret     the signing secret, unless one is configured
//! state/     fjall: the state tables, the durable queue records and the index of content
//! content/   one folder of pack files per content group
//! ```

mod backup;
mod engine;
mod folder;
mod packs;
mod queue;
mod recovery;
mod spaces;
mod state;
mod tidy;
mod writer;

use std::sync::Arc;

use async_trait::async_trait;
use mmsc_config::{Config, Limits};
use mmsc_proto::TokenKey;
use parking_lot::Mutex;

pub use self::backup::{Backup, BackupSummary, restore, verify_backup};
use self::{engine::Engine, folder::Folder, packs::Packs, queue::EmbeddedQueue, spaces::Space};
use crate::{Backend, ContentStore, Result, State, Store};

struct Embedded {
    engine: Engine,
    packs: Arc<Packs>,
    folder: Mutex<Option<Folder>>,
    /// The secret in use, unless it is configured.
    kept_secret: Option<String>,
}

pub(crate) fn open(config: &Config) -> Result<Store> {
    let folder = Folder::open(&config.server.data_dir)?;
    let secret = match &config.server.secret {
        Some(secret) => secret.expose().to_owned(),
        None => folder.secret()?,
    };
    let token_key = TokenKey::from_secret(secret.as_bytes());
    let engine = Engine::start(folder.state(), config.limits.free_disk.bytes() as u64)?;
    let packs = Arc::new(Packs::start(folder.content(), engine.clone())?);
    Ok(Store {
        state: State::new(Arc::new(engine.clone())),
        content: ContentStore::new(packs.clone(), &config.limits),
        events: Arc::new(EmbeddedQueue::open(engine.clone(), Space::Events)?),
        jobs: Arc::new(EmbeddedQueue::open(engine.clone(), Space::Jobs)?),
        token_key,
        backend: Arc::new(Embedded {
            engine,
            packs,
            folder: Mutex::new(Some(folder)),
            kept_secret: config.server.secret.is_none().then_some(secret),
        }),
    })
}

#[async_trait]
impl Backend for Embedded {
    fn readiness(&self) -> Result<()> {
        self.engine.readiness()
    }

    async fn backup(&self) -> Result<Backup> {
        Backup::begin(
            self.engine.clone(),
            self.packs.clone(),
            self.kept_secret.clone(),
        )
        .await
    }

    fn set_limits(&self, limits: &Limits) {
        self.engine.reserve(limits.free_disk.bytes() as u64);
    }

    async fn close(&self) {
        self.packs.close().await;
        self.engine.close().await;
        self.folder.lock().take();
    }
}
