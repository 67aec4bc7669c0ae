//! Lanes whose tasks are HTTP requests: VASPs' callbacks and sendsms gateways.

mod callback;
mod sendsms;

use std::{num::NonZeroUsize, sync::Arc};

use async_trait::async_trait;
use bytes::Bytes;
use http_body_util::Full;
use hyper::{Request, StatusCode, header::HeaderValue};
use metrics::Histogram;
use mmsc_config::Live;
use mmsc_net::{HttpClient, HttpConnection as Connection, NetError};
use mmsc_proto::unix_seconds;
use mmsc_store::Store;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep_until},
};

pub use self::{callback::Callback, sendsms::Sendsms};
use crate::{
    lane::{Hand, Lane, Room},
    shutdown::Shutdown,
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
    peer: Arc<Peer>,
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
            peer: Arc::new(Peer {
                client,
                protocol: Box::new(protocol),
                durations,
            }),
            connections,
        }
    }

    pub async fn run(live: Live<Self>, lane: Arc<Lane>, store: Store, shutdown: Shutdown) {
        let store = Arc::new(store);
        let mut hand = Hand::default();
        let mut requests = JoinSet::new();
        // The last used is the first reused, so that light traffic keeps few connections alive.
        let mut idle: Vec<Connection> = Vec::new();
        let mut is_draining = false;
        loop {
            let (sender, has_work) = (live.get(), lane.has_work());
            let mut retry_at = None;
            while requests.len() < sender.connections.get() {
                let room = Room {
                    companions: 0,
                    tickets: sender.connections.get() - requests.len(),
                    is_idle: true,
                };
                retry_at = lane.take(room, &mut hand);
                if hand.taken.is_empty() {
                    break;
                }
                for mut ticket in hand.taken.drain(..) {
                    let (peer, mut connection) = (sender.peer.clone(), idle.pop());
                    let (store, give_up) = (store.clone(), shutdown.give_up.clone());
                    requests.spawn(async move {
                        let attempt = give_up
                            .run_until_cancelled(peer.send(&mut ticket, &store, &mut connection))
                            .await;
                        (ticket, attempt.unwrap_or(Attempt::Returned), connection)
                    });
                }
            }
            if is_draining && requests.is_empty() && !hand.has_reserved() {
                return;
            }
            tokio::select! {
                biased;
                Some(first) = requests.join_next() => {
                    let finished = std::iter::once(first).chain(std::iter::from_fn(|| requests.try_join_next()));
                    for (ticket, attempt, connection) in finished.flatten() {
                        hand.tried.push((ticket, attempt));
                        idle.extend(connection);
                    }
                    lane.settle(&mut hand);
                }
                () = has_work => {}
                () = async { sleep_until(retry_at.unwrap_or_else(Instant::now)).await }, if retry_at.is_some() => {}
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
                    let reply = Reply {
                        status: received.status,
                        content_type: received.content_type,
                        body: received.body.ok(),
                    };
                    *kept = reply.body.is_some().then_some(connection);
                    return match link_fault(reply.status) {
                        Some(fault) => Attempt::Fault(fault, format!("HTTP {}", reply.status)),
                        None => self.protocol.judge(ticket, reply),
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
