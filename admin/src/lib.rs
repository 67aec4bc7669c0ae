//! Operator API, metrics and health. Internal to `mmsc`: no stable API.
//!
//! `routes` is the table of the API, which `dispatch` and `openapi` follow. Each resource has a file.

mod abandoned_reports;
mod addresses;
mod answer;
mod audit;
mod body;
mod call;
mod caller;
mod console;
mod dispatch;
mod exporter;
mod health;
mod links;
mod lists;
mod messages;
mod openapi;
mod opt_outs;
mod overview;
mod route;
mod routes;
mod set_aside;
mod subscribers;
mod upload;
mod vitals;

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use mmsc_config::Config;
use mmsc_net::Acceptor;
use mmsc_store::Store;
use tokio::{net::TcpListener, sync::Semaphore, task::JoinSet};
use tokio_util::sync::CancellationToken;

use crate::caller::{Logins, Peer};
pub use crate::{audit::audit_signal, exporter::Exporter, vitals::Vitals};

const MOST_CONNECTIONS: usize = 256;

pub struct Admin {
    pub config: Arc<Config>,
    pub store: Store,
    pub exporter: Exporter,
    pub vitals: Vitals,
    /// Cancelled when the server begins to stop, from when on it is not ready.
    pub draining: CancellationToken,
}

/// What all requests share.
struct Api {
    config: Arc<Config>,
    store: Store,
    exporter: Exporter,
    vitals: Arc<Vitals>,
    draining: CancellationToken,
    uploads: Arc<Semaphore>,
    logins: Arc<Logins>,
}

impl Admin {
    /// Serves until the future is dropped.
    pub async fn serve(self, listener: TcpListener, acceptor: Acceptor) {
        let mut protocol = http1::Builder::new();
        let limits = &self.config.limits;
        protocol
            .timer(TokioTimer::new())
            .header_read_timeout(limits.idle_time.duration())
            .max_header_size(limits.header_size.bytes());
        let api = Arc::new(Api {
            logins: Arc::new(Logins::new(&self.config, &self.store.token_key)),
            config: self.config,
            store: self.store,
            exporter: self.exporter,
            vitals: self.vitals.into(),
            draining: self.draining,
            uploads: Arc::new(Semaphore::new(upload::MOST_UPLOADS)),
        });
        let mut tasks = JoinSet::new();
        tasks.spawn(api.exporter.clone().keep_up());
        let (vitals, exporter, store) =
            (api.vitals.clone(), api.exporter.clone(), api.store.clone());
        tasks.spawn(async move { vitals.keep_up(&exporter, &store).await });
        loop {
            let Ok((stream, client)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            };
            while tasks.try_join_next().is_some() {}
            if tasks.len() <= MOST_CONNECTIONS {
                let (api, protocol, acceptor) = (api.clone(), protocol.clone(), acceptor.clone());
                tasks.spawn(async move {
                    let Ok(stream) = acceptor.accept(stream).await else {
                        return;
                    };
                    let peer = Peer {
                        address: client.ip(),
                        identity: acceptor.identity(&stream),
                    };
                    let service = service_fn(|request| async {
                        let started = Instant::now();
                        let response = dispatch::handle(&api, &peer, request).await;
                        Exporter::count_request(response.status(), started.elapsed());
                        Ok::<_, Infallible>(response)
                    });
                    drop(
                        protocol
                            .serve_connection(TokioIo::new(stream), service)
                            .await,
                    );
                });
            }
        }
    }
}
