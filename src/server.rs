//! Starts the stages on one store, and stops them in the order in which work flows.

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use mmsc_admin::{Admin, Exporter, Vitals};
use mmsc_config::{Config, Listen};
use mmsc_dispatcher::Dispatcher;
use mmsc_ingress::{Ingress, Listeners, SmtpListeners};
use mmsc_net::{HttpPeer, TlsAcceptor};
use mmsc_router::Router;
use mmsc_store::Store;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    net::{TcpListener, TcpSocket},
    signal::unix::{Signal, SignalKind, signal},
    sync::mpsc,
    task::JoinHandle,
};
use tokio_util::sync::CancellationToken;

use crate::{
    reload::{Origin, Reloader, Stages},
    threads::Threads,
};

const LISTEN_BACKLOG: u32 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Role {
    Ingress,
    Router,
    Dispatcher,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Ingress, Self::Router, Self::Dispatcher];
}

pub struct Server {
    /// As at the start, with the addresses that the listeners really have.
    pub config: Arc<Config>,
    store: Store,
    draining: CancellationToken,
    /// Each is stopped only when the one before it has finished.
    stages: Vec<(CancellationToken, JoinHandle<()>)>,
    admin: JoinHandle<()>,
    reloader: JoinHandle<()>,
    /// They outlast their stages, as the others may use their connections to the store.
    _threads: [Option<Threads>; 2],
}

impl Server {
    pub async fn start(mut config: Config, roles: &[Role], origin: Option<Origin>) -> Result<Self> {
        raise_open_file_limit();
        check_certificates(&config)?;
        let exporter = Exporter::install()?;
        let store = Store::open(&config).await?;
        let Listen {
            mm7,
            mm1,
            smtp,
            smtps,
            admin,
        } = &mut config.listen;
        let listen_for_ingress = |threads: &Threads| {
            let _on_threads = threads.handle.enter();
            let optional = |key, address: &mut Option<_>| {
                address.as_mut().map(|at| listen(key, at)).transpose()
            };
            let smtp = SmtpListeners {
                plain: optional("listen.smtp", smtp)?,
                implicit_tls: optional("listen.smtps", smtps)?,
            };
            anyhow::Ok((listen("listen.mm7", mm7)?, listen("listen.mm1", mm1)?, smtp))
        };
        let is_ingress = roles.contains(&Role::Ingress);
        let threads = is_ingress.then(Threads::for_ingress).transpose()?;
        let listeners = threads.as_ref().map(listen_for_ingress).transpose()?;
        let admin = listen("listen.admin", admin)?;
        let config = Arc::new(config);

        let draining = CancellationToken::new();
        let mut stages = Vec::new();
        let (mut ingress, mut dispatcher_reloader, mut router_config) = (None, None, None);
        if let Some(((mm7, mm1, smtp), threads)) = listeners.zip(threads.as_ref()) {
            let listeners = Listeners { mm7, mm1, smtp };
            let (endpoints, serving) = Ingress::new(listeners, &config, &store, draining.clone())?;
            ingress = Some(endpoints);
            stages.push((draining.clone(), threads.handle.spawn(serving)));
            let [smtp, smtps] = [config.listen.smtp, config.listen.smtps]
                .map(|address| address.map(tracing::field::display));
            tracing::info!(mm7 = %config.listen.mm7, mm1 = %config.listen.mm1, smtp, smtps, "listening");
        }
        let mut board = Default::default();
        if roles.contains(&Role::Dispatcher) {
            let (dispatcher, stop) = (
                Dispatcher::new(config.clone(), store.clone())?,
                CancellationToken::new(),
            );
            board = dispatcher.board();
            dispatcher_reloader = Some(dispatcher.reloader());
            stages.push((stop.clone(), tokio::spawn(dispatcher.run(stop))));
        }
        // The router stops last, to record the outcomes of what the dispatcher still had in hand.
        let is_router = roles.contains(&Role::Router);
        let router_thread = is_router.then(Threads::for_router).transpose()?;
        if let Some(thread) = &router_thread {
            let (router, stop) = (
                Router::new(config.clone(), store.clone())?,
                CancellationToken::new(),
            );
            router_config = Some(router.config());
            stages.push((stop.clone(), thread.handle.spawn(router.run(stop))));
        }
        let names = roles.iter().map(|role| format!("{role:?}").to_lowercase());
        let (reloads, orders) = mpsc::channel(1);
        let operator = Admin {
            vitals: Vitals::new(names.collect(), board, config.cluster.is_some()),
            config: config.clone(),
            store: store.clone(),
            exporter,
            draining: draining.clone(),
            reloads,
        };
        let operator = operator.into_listener()?;
        let reloadable = Stages {
            store: store.clone(),
            ingress,
            dispatcher: dispatcher_reloader,
            router: router_config,
            admin: operator.clone(),
        };
        let reloader = Reloader::new(config.clone(), origin, reloadable);
        tracing::info!(version = env!("CARGO_PKG_VERSION"), ?roles, admin = %config.listen.admin, "started");
        Ok(Self {
            admin: tokio::spawn(operator.serve(admin)),
            reloader: tokio::spawn(reloader.run(orders)),
            config,
            store,
            draining,
            stages,
            _threads: [threads, router_thread],
        })
    }

    pub async fn stop(self) -> Result<()> {
        tracing::info!("stopping");
        self.reloader.abort();
        self.draining.cancel();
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

/// Reads those of the listeners, and of the peers that the ingress calls.
pub fn check_certificates(config: &Config) -> Result<()> {
    TlsAcceptor::for_mm7(config)?;
    TlsAcceptor::for_mm1(config)?;
    TlsAcceptor::for_admin(config)?;
    TlsAcceptor::for_smtp(config)?;
    if let Some(table) = &config.authorisation {
        HttpPeer::new(&table.url, &table.access, table.timeout.duration())
            .context("authorisation")?;
    }
    mmsc_net::check_access(&config.adaptation.access).context("adaptation.access")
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
