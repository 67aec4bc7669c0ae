//! SMTP from other carriers (MM4) and from mail servers (MM3).
//!
//! The client's address or its credentials choose the link, and the link says which of the
//! two it speaks. Headers never do: carriers' e-mail sometimes claims to be MM4.

mod connection;
mod intake;
mod line;
mod login;
mod message;
mod news;
mod recipients;
mod reply;
mod session;

use std::sync::{Arc, atomic::AtomicUsize};

use mmsc_config::{Config, Link, SmtpLink};
use mmsc_control::{accept::Acceptor, addressees::Directory};
use mmsc_net::{Balancers, NetError, Porting, TlsAcceptor};
use mmsc_store::Store;
use mmsc_wire::mail::Peer;
use tokio::net::TcpListener;

pub(crate) use self::connection::serve;
use self::recipients::VaspMailboxes;
use crate::metrics::{ListenerMetrics, smtp as metrics};

/// The sockets of `listen.smtp` and `listen.smtps`.
pub struct SmtpListeners {
    pub plain: Option<TcpListener>,
    pub implicit_tls: Option<TcpListener>,
}

pub(crate) struct Endpoint {
    config: Arc<Config>,
    store: Store,
    plain_balancers: Balancers,
    implicit_tls_balancers: Balancers,
    tls: TlsAcceptor,
    porting: Porting,
    acceptor: Acceptor,
    directory: Directory,
    vasp_mailboxes: VaspMailboxes,
    /// Of all messages that are being read or stored.
    held_bytes: Arc<AtomicUsize>,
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
            plain_balancers: Balancers::new(&config, "smtp", |table| &table.smtp),
            implicit_tls_balancers: Balancers::new(&config, "smtp", |table| &table.smtps),
            tls: TlsAcceptor::for_smtp(&config)?,
            porting: Porting::new(&config)?,
            acceptor: Acceptor::new(store.clone()),
            directory: Directory::new(&config),
            vasp_mailboxes: VaspMailboxes::new(&config),
            held_bytes: Arc::default(),
            metrics: ListenerMetrics::new("smtp"),
            config,
            store,
        })
    }

    /// The endpoint after a reload, with what must outlast this one.
    pub(crate) fn successor(&self, config: &Arc<Config>) -> Result<Self, NetError> {
        let mut next = Self::new(config.clone(), self.store.clone())?;
        next.held_bytes = self.held_bytes.clone();
        if !config.differs(&self.config, &["porting"]) {
            next.porting = self.porting.clone();
        }
        Ok(next)
    }

    fn client<'a>(&self, link: &'a Link) -> Option<Client<'a>> {
        Some(Client {
            link,
            settings: link.smtp()?,
            peer: mmsc_control::mail_peer(&self.config, link, &self.store.token_key)?,
        })
    }
}
