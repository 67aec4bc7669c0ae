//! Starts the stages on one store, and stops them in the order in which work flows.

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use mmsc_admin::{Admin, Exporter};
use mmsc_config::Config;
use mmsc_dispatcher::Dispatcher;
use mmsc_router::Router;
use mmsc_store::Store;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    net::{TcpListener, TcpSocket},
    signal::unix::{Signal, SignalKind, signal},
    task::JoinHandle,
};
use tokio_util::sync::CancellationToken;

const LISTEN_BACKLOG: u32 = 4096;

pub struct Server {
    /// With the addresses that the listeners really have.
    pub config: Arc<Config>,
    store: Store,
    /// Each is stopped only when the one before it has finished.
    stages: Vec<(CancellationToken, JoinHandle<()>)>,
    admin: JoinHandle<()>,
}

impl Server {
    pub async fn start(mut config: Config) -> Result<Self> {
        raise_open_file_limit();
        let exporter = Exporter::install()?;
        let store = Store::open(&config).await?;
        let mm7 = listen("listen.mm7", &mut config.listen.mm7)?;
        let mm1 = listen("listen.mm1", &mut config.listen.mm1)?;
        let admin = listen("listen.admin", &mut config.listen.admin)?;
        let config = Arc::new(config);
        let router = Router::new(config.clone(), store.clone())?;
        let dispatcher = Dispatcher::new(config.clone(), store.clone())?;

        let [stop_ingress, stop_dispatcher, stop_router] =
            std::array::from_fn(|_| CancellationToken::new());
        let mm7 = mmsc_ingress::serve_mm7(mm7, config.clone(), store.clone(), stop_ingress.clone());
        let mm1 = mmsc_ingress::serve_mm1(mm1, config.clone(), store.clone(), stop_ingress.clone());
        let operator = Admin {
            config: config.clone(),
            store: store.clone(),
            exporter,
            draining: stop_ingress.clone(),
        };
        // The router goes last, to record the outcomes of what the dispatcher still had in hand.
        let stages = vec![
            (stop_ingress.clone(), tokio::spawn(mm7)),
            (stop_ingress, tokio::spawn(mm1)),
            (
                stop_dispatcher.clone(),
                tokio::spawn(dispatcher.run(stop_dispatcher)),
            ),
            (stop_router.clone(), tokio::spawn(router.run(stop_router))),
        ];
        let listen = &config.listen;
        tracing::info!(version = env!("CARGO_PKG_VERSION"), mm7 = %listen.mm7, mm1 = %listen.mm1, admin = %listen.admin, "ready");
        Ok(Self {
            admin: tokio::spawn(operator.serve(admin)),
            config,
            store,
            stages,
        })
    }

    pub async fn stop(self) -> Result<()> {
        tracing::info!("stopping");
        for (stop, stage) in self.stages {
            stop.cancel();
            stage.await?;
        }
        self.admin.abort();
        self.store.close().await;
        tracing::info!("stopped");
        Ok(())
    }
}

/// Replaces a port of 0 in `address` by the one that was given.
fn listen(key: &str, address: &mut SocketAddr) -> Result<TcpListener> {
    let bind = || {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(true)?;
        socket.bind(*address)?;
        socket.listen(LISTEN_BACKLOG)
    };
    let listener = bind().with_context(|| format!("cannot listen on {address} ({key})"))?;
    *address = listener.local_addr()?;
    Ok(listener)
}

/// The usual soft limit of 1,024 is far below `limits.connections`.
fn raise_open_file_limit() {
    let limit = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: limit.maximum,
            ..limit
        },
    ) {
        tracing::debug!(%error, "the limit on open files stays as it is");
    }
}

/// SIGTERM and SIGINT, caught from the moment that this is made.
pub struct StopSignals([Signal; 2]);

impl StopSignals {
    pub fn listen() -> Result<Self> {
        // Once caught, a file size limit is a write error like a full disk, and does not end the process.
        drop(signal(SignalKind::from_raw(
            rustix::process::Signal::XFSZ.as_raw(),
        ))?);
        Ok(Self([
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ]))
    }

    pub async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}
