//! SMTP from other carriers (MM4) and from mail servers (MM3).
//!
//! The client's address or its credentials choose the link, and the link says which of the
//! two it speaks. Headers never do: carriers' e-mail sometimes claims to be MM4.

mod intake;
mod line;
mod login;
mod message;
mod metrics;
mod news;
mod recipients;
mod reply;
mod session;

use std::{
    io::Write,
    sync::{Arc, atomic::AtomicUsize},
    time::Duration,
};

use mmsc_config::{Config, Link, SmtpLink};
use mmsc_net::{NetError, Porting};
use mmsc_store::Store;
use mmsc_wire::mail::Peer;
use tokio::net::TcpListener;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use self::{recipients::VaspMailboxes, session::Session};
use crate::{accept::Acceptor, addressees::Directory, metrics::ListenerMetrics};

const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);
const TOO_MANY_CONNECTIONS: &[u8] = b"421 4.3.2 The server is at limits.connections\r\n";

/// The sockets of `listen.smtp` and `listen.smtps`.
pub struct SmtpListeners {
    pub plain: Option<TcpListener>,
    pub implicit_tls: Option<TcpListener>,
}

pub(crate) struct Endpoint {
    config: Arc<Config>,
    store: Store,
    tls: mmsc_net::Acceptor,
    porting: Porting,
    acceptor: Acceptor,
    directory: Directory,
    vasp_mailboxes: VaspMailboxes,
    /// Of all messages that are being read or stored.
    held_bytes: AtomicUsize,
    metrics: ListenerMetrics,
}

/// The link that a client has been found to be.
#[derive(Clone)]
struct Client<'a> {
    link: &'a Link,
    settings: &'a SmtpLink,
    peer: Peer,
}

impl Endpoint {
    pub(crate) fn new(config: Arc<Config>, store: Store) -> Result<Self, NetError> {
        metrics::describe();
        Ok(Self {
            tls: mmsc_net::Acceptor::for_smtp(&config)?,
            porting: Porting::new(&config)?,
            acceptor: Acceptor::new(store.clone()),
            directory: Directory::new(&config),
            vasp_mailboxes: VaspMailboxes::new(&config),
            held_bytes: AtomicUsize::new(0),
            metrics: ListenerMetrics::new("smtp"),
            config,
            store,
        })
    }

    pub(crate) async fn serve(self: Arc<Self>, listeners: SmtpListeners, stop: CancellationToken) {
        let (connections, abandon) = (TaskTracker::new(), CancellationToken::new());
        tokio::join!(
            self.listen(listeners.plain, false, &connections, &stop, &abandon),
            self.listen(listeners.implicit_tls, true, &connections, &stop, &abandon),
        );
        connections.close();
        let _ = tokio::time::timeout(self.config.server.drain_time.duration(), connections.wait())
            .await;
        abandon.cancel();
        connections.wait().await;
    }

    async fn listen(
        self: &Arc<Self>,
        listener: Option<TcpListener>,
        has_tls: bool,
        connections: &TaskTracker,
        stop: &CancellationToken,
        abandon: &CancellationToken,
    ) {
        let Some(listener) = listener else { return };
        while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
            match accepted {
                Ok((stream, _)) if connections.len() >= self.config.limits.connections.get() => {
                    self.metrics.refused_connections.increment(1);
                    if !has_tls {
                        // A new socket's buffer is empty, so this does not wait.
                        let _ = stream
                            .into_std()
                            .and_then(|mut stream| stream.write(TOO_MANY_CONNECTIONS));
                    }
                }
                Ok((stream, address)) => {
                    let (endpoint, stop, abandon) =
                        (self.clone(), stop.child_token(), abandon.child_token());
                    connections.spawn(async move {
                        endpoint.metrics.connections.increment(1);
                        let session = Session::new(&endpoint, address.ip()).run(stream, has_tls, &stop);
                        if let Some(Err(error)) = abandon.run_until_cancelled(session).await {
                            tracing::debug!(%error, peer = %address, interface = "smtp", "a connection ended badly");
                        }
                        endpoint.metrics.connections.decrement(1);
                    });
                }
                Err(error) => {
                    tracing::warn!(%error, interface = "smtp", "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
                }
            }
        }
    }

    fn client<'a>(&self, link: &'a Link) -> Option<Client<'a>> {
        Some(Client {
            link,
            settings: link.smtp()?,
            peer: mmsc_net::mail_peer(&self.config, link, &self.store.token_key)?,
        })
    }
}
