//! Lanes whose tasks are HTTP requests: VASPs' callbacks and sendsms gateways.

mod callback;
mod client;
mod sendsms;
pub mod trust;

use std::{num::NonZeroUsize, sync::Arc};

use bytes::Bytes;
use http_body_util::Full;
use hyper::{Request, StatusCode};
use mmsc_proto::unix_seconds;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep_until},
};

use self::client::{Client, Connection, Reply};
pub use self::{callback::Callback, sendsms::Sendsms, trust::Trust};
use crate::{
    lane::{Hand, Lane, Room},
    shutdown::Shutdown,
    work::{Attempt, Fault, Ticket},
};

/// How tasks become requests, and answers become verdicts.
trait Protocol: Send + Sync {
    /// The request has a path and no Host. An error is the result of the try.
    fn request(&self, ticket: &Ticket) -> Result<Request<Full<Bytes>>, Attempt>;

    fn judge(&self, ticket: &Ticket, reply: Reply) -> Attempt;
}

pub struct HttpSender {
    peer: Arc<Peer>,
    connections: NonZeroUsize,
}

struct Peer {
    client: Client,
    protocol: Box<dyn Protocol>,
}

impl HttpSender {
    fn new(client: Client, protocol: impl Protocol + 'static, connections: NonZeroUsize) -> Self {
        Self {
            peer: Arc::new(Peer {
                client,
                protocol: Box::new(protocol),
            }),
            connections,
        }
    }

    pub async fn run(self, lane: Arc<Lane>, shutdown: Shutdown) {
        let mut hand = Hand::default();
        let mut requests = JoinSet::new();
        // The last used is the first reused, so that light traffic keeps few connections alive.
        let mut idle: Vec<Connection> = Vec::new();
        let mut is_draining = false;
        loop {
            let has_work = lane.has_work();
            let mut retry_at = None;
            while requests.len() < self.connections.get() {
                let room = Room {
                    tickets: self.connections.get() - requests.len(),
                    is_idle: true,
                };
                retry_at = lane.take(room, &mut hand);
                if hand.taken.is_empty() {
                    break;
                }
                for ticket in hand.taken.drain(..) {
                    let (peer, mut connection) = (self.peer.clone(), idle.pop());
                    let give_up = shutdown.give_up.clone();
                    requests.spawn(async move {
                        let attempt = give_up
                            .run_until_cancelled(peer.send(&ticket, &mut connection))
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
    async fn send(&self, ticket: &Ticket, kept: &mut Option<Connection>) -> Attempt {
        loop {
            let request = match self.protocol.request(ticket) {
                Ok(request) => request,
                Err(attempt) => return attempt,
            };
            let mut connection = match self.client.reuse_or_connect(kept.take()).await {
                Ok(connection) => connection,
                Err(cause) => return Attempt::Fault(Fault::Unreachable, cause),
            };
            if ticket.is_too_late(unix_seconds()) {
                *kept = Some(connection);
                return Attempt::Returned;
            }
            let is_reused = connection.has_been_used();
            match self.client.exchange(&mut connection, request).await {
                Ok(reply) => {
                    *kept = reply.body.is_some().then_some(connection);
                    return match link_fault(reply.status) {
                        Some(fault) => Attempt::Fault(fault, format!("HTTP {}", reply.status)),
                        None => self.protocol.judge(ticket, reply),
                    };
                }
                // The peer may close an idle connection just as it is used. A new one will tell.
                Err((Fault::Broken, _)) if is_reused => {}
                Err((fault, cause)) => return Attempt::Fault(fault, cause),
            }
        }
    }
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
