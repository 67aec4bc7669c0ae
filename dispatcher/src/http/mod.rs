//! Lanes whose tasks are HTTP requests: VASPs' callbacks and sendsms gateways.

mod application;
mod callback;
mod sendsms;

use std::{num::NonZeroUsize, sync::Arc};

use async_trait::async_trait;
use bytes::Bytes;
use http_body_util::Full;
use hyper::{Request, StatusCode, header::HeaderValue};
use metrics::Histogram;
use mmsc_config::{Config, Live, Vasp};
use mmsc_net::{HttpClient, HttpConnection as Connection, NetError};
use mmsc_proto::{TokenKey, unix_seconds};
use mmsc_store::Store;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep},
};

pub use self::sendsms::Sendsms;
use self::{
    application::{Application, ClientSession, Means},
    callback::Callback,
};
use crate::{
    DispatcherError,
    lane::{Hand, Lane, Room},
    shutdown::Shutdown,
    wait::wait_until,
    work::{Attempt, Fault, Ticket},
};

const LARGEST_ANSWER_BYTES: usize = 64 << 10;

struct Reply {
    status: StatusCode,
    content_type: Option<HeaderValue>,
    /// `None` when it was too long or did not end.
    body: Option<Bytes>,
}

/// How tasks become requests, and answers become verdicts.
#[async_trait]
trait Protocol: Send + Sync {
    /// The request has a path and no Host. An error is the result of the try.
    async fn request(
        &self,
        ticket: &Ticket,
        store: &Store,
    ) -> Result<Request<Full<Bytes>>, Attempt>;

    fn judge(&self, ticket: &mut Ticket, reply: Reply) -> Attempt;
}

pub struct HttpSender {
    /// `None` for a VASP with no MM7 callback.
    peer: Option<Peer>,
    /// Set for a VASP. It leaves to `peer` what is not to go as MMAP.
    application: Option<Application>,
    connections: NonZeroUsize,
}

struct Peer {
    client: HttpClient,
    protocol: Box<dyn Protocol>,
    durations: Histogram,
}

impl HttpSender {
    fn new(
        client: HttpClient,
        protocol: impl Protocol + 'static,
        connections: NonZeroUsize,
        durations: Histogram,
    ) -> Self {
        Self {
            peer: Some(Peer {
                client,
                protocol: Box::new(protocol),
                durations,
            }),
            application: None,
            connections,
        }
    }

    /// `None` when nothing can reach the VASP.
    pub fn to_vasp(
        config: &Config,
        vasp: &Vasp,
        token_key: &TokenKey,
    ) -> Result<Option<Self>, DispatcherError> {
        let peer = match &vasp.callback_url {
            Some(url) => Callback::sender(config, vasp, url, token_key)?.peer,
            None if vasp.takes_messages() || vasp.mmap_url().is_some() => None,
            None => return Ok(None),
        };
        Ok(Some(Self {
            peer,
            application: Some(Application::new(config, vasp, token_key)?),
            connections: vasp.callback_connections,
        }))
    }

    /// Gives each ticket's result. Leaves in `kept` a connection that can be used again.
    async fn send(
        &self,
        tickets: &mut [Ticket],
        means: Means<'_>,
        kept: &mut Option<Connection>,
    ) -> Vec<Attempt> {
        let results = match &self.application {
            // It is a large future, which no sendsms request needs.
            Some(application) => Box::pin(application.deliver(tickets, means)).await,
            None => vec![None; tickets.len()],
        };
        let mut attempts = Vec::with_capacity(tickets.len());
        for (ticket, result) in tickets.iter_mut().zip(results) {
            attempts.push(match (result, &self.peer) {
                (Some(attempt), _) => attempt,
                (None, Some(peer)) => peer.send(ticket, means.store, kept).await,
                (None, None) => Attempt::Returned,
            });
        }
        attempts
    }

    pub async fn run(
        live: Live<Self>,
        config: Live<Config>,
        lane: Arc<Lane>,
        store: Store,
        shutdown: Shutdown,
    ) {
        let shared = Arc::new((store, ClientSession::default()));
        let mut hand = Hand::default();
        let mut requests = JoinSet::new();
        // The last used is the first reused, so that light traffic keeps few connections alive.
        let mut idle: Vec<Connection> = Vec::new();
        let mut is_draining = false;
        loop {
            let (sender, has_work) = (live.get(), lane.has_work());
            let application = sender.application.as_ref();
            let batch_size = application.map_or(1, Application::batch_size);
            let mut retry_at = None;
            while requests.len() < sender.connections.get() {
                let room = Room {
                    companions: 0,
                    tickets: (sender.connections.get() - requests.len()).saturating_mul(batch_size),
                    is_idle: true,
                };
                retry_at = lane.take(room, &mut hand);
                if hand.taken.is_empty() {
                    break;
                }
                let mut taken = hand.taken.drain(..).peekable();
                while taken.peek().is_some() {
                    let mut tickets: Vec<Ticket> = taken.by_ref().take(batch_size).collect();
                    let (sender, config, mut connection) =
                        (sender.clone(), config.get(), idle.pop());
                    let (shared, give_up) = (shared.clone(), shutdown.give_up.clone());
                    requests.spawn(async move {
                        let (store, client) = &*shared;
                        let means = Means {
                            store,
                            config: &config,
                            client,
                        };
                        let sending = sender.send(&mut tickets, means, &mut connection);
                        let attempts = give_up.run_until_cancelled(sending).await;
                        let attempts =
                            attempts.unwrap_or_else(|| vec![Attempt::Returned; tickets.len()]);
                        (tickets.into_iter().zip(attempts), connection)
                    });
                }
            }
            if is_draining && requests.is_empty() && !hand.has_reserved() {
                if let Some(application) = application {
                    application.unbind(&shared.1).await;
                }
                return;
            }
            tokio::select! {
                biased;
                Some(first) = requests.join_next() => {
                    let finished = std::iter::once(first).chain(std::iter::from_fn(|| requests.try_join_next()));
                    for (tried, connection) in finished.flatten() {
                        hand.tried.extend(tried);
                        idle.extend(connection);
                    }
                    lane.settle(&mut hand);
                }
                () = has_work => {
                    if let Some(linger) = application.and_then(Application::linger) {
                        sleep(linger).await;
                    }
                }
                () = wait_until(retry_at) => {}
                () = shutdown.drain.cancelled(), if !is_draining => is_draining = true,
                () = shutdown.give_up.cancelled(), if is_draining && requests.is_empty() => {
                    return lane.leave(&mut hand);
                }
            }
        }
    }
}

impl Peer {
    /// Leaves in `kept` a connection that can be used again.
    async fn send(
        &self,
        ticket: &mut Ticket,
        store: &Store,
        kept: &mut Option<Connection>,
    ) -> Attempt {
        loop {
            let request = match self.protocol.request(ticket, store).await {
                Ok(request) => request,
                Err(attempt) => return attempt,
            };
            let mut connection = match self.client.reuse_or_connect(kept.take()).await {
                Ok(connection) => connection,
                Err(error) => return fault(&error),
            };
            if ticket.is_too_late(unix_seconds()) {
                *kept = Some(connection);
                return Attempt::Returned;
            }
            let is_reused = connection.has_been_used();
            let sent_at = Instant::now();
            match self
                .client
                .exchange(&mut connection, request, LARGEST_ANSWER_BYTES)
                .await
            {
                Ok(received) => {
                    self.durations.record(sent_at.elapsed());
                    let unread = received.body.as_ref().err().map(ToString::to_string);
                    let reply = Reply {
                        status: received.status,
                        content_type: received.content_type,
                        body: received.body.ok(),
                    };
                    *kept = reply.body.is_some().then_some(connection);
                    return match link_fault(reply.status) {
                        Some(fault) => Attempt::Fault(fault, format!("HTTP {}", reply.status)),
                        None => match (self.protocol.judge(ticket, reply), unread) {
                            (Attempt::Failed(cause), Some(unread)) => {
                                Attempt::Failed(format!("{cause}: {unread}"))
                            }
                            (attempt, _) => attempt,
                        },
                    };
                }
                // The peer may close an idle connection just as it is used. A new one will tell.
                Err(NetError::Broken(_)) if is_reused => {}
                Err(error) => return fault(&error),
            }
        }
    }
}

fn fault(error: &NetError) -> Attempt {
    let fault = match error {
        NetError::Broken(_) => Fault::Broken,
        NetError::TimedOut => Fault::TimedOut,
        _ => Fault::Unreachable,
    };
    Attempt::Fault(fault, error.to_string())
}

/// The statuses that are about the URL, the credentials or the server, whatever the task.
/// 403 is left to the protocol, since Kannel also says it of a single number.
fn link_fault(status: StatusCode) -> Option<Fault> {
    match status.as_u16() {
        429 => Some(Fault::Throttled),
        300..=399 | 401 | 404 | 405 | 407 | 408 | 502..=504 => Some(Fault::Declined),
        _ => None,
    }
}
