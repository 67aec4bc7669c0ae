//! Operator API, metrics and health. Internal to `mmsc`: no stable API.
//!
//! `routes` is the table of the API, which `dispatch` and `openapi` follow. Each resource has a file.

mod abandoned_reports;
mod addresses;
mod answer;
mod audit;
mod backup;
mod body;
mod call;
mod caller;
mod console;
mod dispatch;
mod exporter;
mod health;
mod links;
mod listener;
mod lists;
mod messages;
mod metrics;
mod openapi;
mod opt_outs;
mod overview;
mod preview;
mod recipients;
mod reload;
mod route;
mod routes;
mod search;
mod set_aside;
mod subscribers;
mod upload;
mod vitals;

use std::sync::Arc;

use mmsc_config::Config;
use mmsc_net::NetError;
use mmsc_store::Store;
use tokio::sync::{Semaphore, mpsc};
use tokio_util::sync::CancellationToken;

use crate::caller::Logins;
pub use crate::{
    audit::audit_signal,
    exporter::Exporter,
    listener::AdminListener,
    reload::{ReloadOrder, Reloaded},
    vitals::Vitals,
};

pub struct Admin {
    pub config: Arc<Config>,
    pub store: Store,
    pub exporter: Exporter,
    pub vitals: Vitals,
    /// Cancelled when the server begins to stop, from when on it is not ready.
    pub draining: CancellationToken,
    pub reloads: mpsc::Sender<ReloadOrder>,
}

/// What all requests share. A reload clones it, so what must last is behind an `Arc`.
#[derive(Clone)]
struct Api {
    config: Arc<Config>,
    store: Store,
    exporter: Exporter,
    vitals: Arc<Vitals>,
    draining: CancellationToken,
    uploads: Arc<Semaphore>,
    backups: Arc<Semaphore>,
    logins: Arc<Logins>,
    reloads: mpsc::Sender<ReloadOrder>,
}

impl Admin {
    pub fn into_listener(self) -> Result<AdminListener, NetError> {
        AdminListener::new(Api {
            logins: Arc::new(Logins::new(&self.config, &self.store.token_key)),
            config: self.config,
            store: self.store,
            exporter: self.exporter,
            vitals: self.vitals.into(),
            draining: self.draining,
            uploads: Arc::new(Semaphore::new(upload::MOST_UPLOADS)),
            backups: Arc::new(Semaphore::new(backup::MOST_BACKUPS)),
            reloads: self.reloads,
        })
    }
}

impl Api {
    fn successor(&self, config: &Arc<Config>) -> Self {
        Self {
            config: config.clone(),
            logins: Arc::new(self.logins.successor(config, &self.store.token_key)),
            ..self.clone()
        }
    }
}
