//! HTTP/1 serving with the limits that every listener has.

mod answer;
mod brake;
mod eager;
#[cfg(feature = "simulation")]
pub(crate) mod simulated;
mod socket;
mod upload;

use std::{
    convert::Infallible,
    io::{self, ErrorKind},
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

use hyper::{
    Method, Request, Response, StatusCode,
    body::Incoming,
    header::{CONNECTION, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use metrics::{Counter, counter, describe_counter};
use mmsc_config::{Config, Live};
use mmsc_net::{
    Balancers, ClientProof, TlsAcceptor,
    server::{Activity, HttpStream, http_busy, http_protocol, limit_reached, turn_away},
};
use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, TcpStream},
    runtime::Handle,
    task::{coop::unconstrained, yield_now},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub(crate) use self::{
    answer::{AnswerBody, answer, plain, streamed},
    socket::{Connection, Transfer},
    upload::{Budget, Upload, UploadError},
};
use self::{brake::Brake, eager::eagerly};
use crate::metrics::ListenerMetrics;

const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);
/// With tokio's own 128, overload would wait unseen in the kernel's queue, and never be refused.
const ACCEPTS_A_TURN: usize = 4096;
/// A connection that joins this many is served [`eagerly`], and gets a small read buffer, since
/// hyper never gives one back. Either would slow a few connections down.
const CROWD_CONNECTIONS: usize = 512;
const FRUGAL_BUFFER_BYTES: usize = 16 << 10;

pub(crate) trait Handler: Send + Sync + 'static {
    const INTERFACE: &'static str;

    /// Whether a new message would be refused for overload.
    fn is_full(&self) -> bool;

    fn handle(
        self: &Arc<Self>,
        request: Request<Incoming>,
        connection: &Arc<Connection>,
    ) -> impl Future<Output = Response<AnswerBody>> + Send;
}

/// All that a listener has from one configuration.
pub(crate) struct Front<H> {
    pub handler: Arc<H>,
    config: Arc<Config>,
    balancers: Balancers,
    acceptor: TlsAcceptor,
    protocol: http1::Builder,
    /// With a small read buffer.
    frugal_protocol: http1::Builder,
}

struct Server<H> {
    front: Live<Front<H>>,
    failed_handshakes: Counter,
    metrics: ListenerMetrics,
    background: TaskTracker,
    brake: Brake,
}

impl<H: Handler> Front<H> {
    pub(crate) fn new(
        config: &Arc<Config>,
        balancers: Balancers,
        acceptor: TlsAcceptor,
        handler: H,
    ) -> Self {
        let mut protocol = http_protocol(&config.limits);
        // Some clients shut their side after the request, and some match header names by case.
        protocol.half_close(true).title_case_headers(true);
        let mut frugal_protocol = protocol.clone();
        frugal_protocol.max_buf_size(FRUGAL_BUFFER_BYTES.max(config.limits.header_size.bytes()));
        Self {
            handler: Arc::new(handler),
            config: config.clone(),
            balancers,
            acceptor,
            protocol,
            frugal_protocol,
        }
    }

    /// The connection as this configuration sees it, or the answer that ends it.
    fn review(
        &self,
        connection: &Arc<Connection>,
        proof: &ClientProof,
    ) -> Result<Arc<Connection>, Box<Response<AnswerBody>>> {
        match self.acceptor.identify(proof) {
            Ok(identity) if identity == connection.identity => Ok(connection.clone()),
            Ok(identity) => Ok(Arc::new(connection.with_identity(identity))),
            Err(_) => {
                let text = "This connection has no client certificate that is still accepted.";
                let mut refusal = plain(StatusCode::FORBIDDEN, text);
                refusal
                    .headers_mut()
                    .insert(CONNECTION, HeaderValue::from_static("close"));
                Err(refusal.into())
            }
        }
    }
}

pub(crate) async fn serve<H: Handler>(
    listener: TcpListener,
    front: Live<Front<H>>,
    stop: CancellationToken,
) {
    let metrics = ListenerMetrics::new(H::INTERFACE);
    describe_counter!(
        "mmsc_tls_handshakes_failed_total",
        "Connections that ended before their TLS handshake was complete"
    );
    let server = Arc::new(Server {
        front,
        failed_handshakes: counter!("mmsc_tls_handshakes_failed_total", "interface" => H::INTERFACE),
        metrics,
        background: TaskTracker::new(),
        brake: Brake::new(Handle::current().metrics().num_workers()),
    });
    let connections = TaskTracker::new();
    let abandon = CancellationToken::new();
    let mut turns = (1..=ACCEPTS_A_TURN).cycle();
    while let Some(accepted) = stop
        .run_until_cancelled(unconstrained(listener.accept()))
        .await
    {
        if turns.next() == Some(ACCEPTS_A_TURN) {
            yield_now().await;
        }
        let front = server.front.get();
        match accepted {
            Ok((stream, _))
                if let Some(limit) =
                    limit_reached(&stream, connections.len(), &front.config.limits) =>
            {
                server.metrics.refused_connections.increment(1);
                if !front.acceptor.has_tls() {
                    turn_away(stream, &http_busy(limit));
                }
            }
            Ok((stream, peer)) => {
                // Tokens of their own keep connections from contending for one lock.
                connections.spawn(server.clone().converse(
                    stream,
                    peer,
                    connections.len() >= CROWD_CONNECTIONS,
                    stop.child_token(),
                    abandon.child_token(),
                ));
            }
            Err(error) => {
                tracing::warn!(%error, interface = H::INTERFACE, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            }
        }
    }
    drop(listener);
    connections.close();
    let drain_time = server.front.get().config.server.drain_time;
    server.background.close();
    let drained = async {
        connections.wait().await;
        server.background.wait().await;
    };
    let _ = tokio::time::timeout(drain_time.duration(), drained).await;
    abandon.cancel();
    connections.wait().await;
}

impl<H: Handler> Server<H> {
    async fn converse(
        self: Arc<Self>,
        mut stream: TcpStream,
        peer: SocketAddr,
        is_in_crowd: bool,
        stop: CancellationToken,
        abandon: CancellationToken,
    ) {
        socket::tune(&stream);
        let front = self.front.get();
        let client = front.balancers.client(&mut stream, peer);
        let Some(Some(peer)) = stop.run_until_cancelled(client).await else {
            return;
        };
        let stream = match stop
            .run_until_cancelled(front.acceptor.accept(stream))
            .await
        {
            Some(Ok(stream)) => stream,
            Some(Err(error)) => return self.note_failed_handshake(&error, peer),
            None => return,
        };
        let proof = front.acceptor.proof(&stream);
        let connection = Arc::new(Connection::new(
            peer.ip(),
            front.acceptor.identity(&stream),
            self.background.clone(),
        ));
        let activity = &Activity::default();
        let stream = HttpStream::new(stream, activity.clone(), &front.config.limits);
        let mut socket = socket::Socket::new(stream, connection.clone());
        let (server, connection, proof) = (&self, &connection, &proof);
        let rests_until = &Mutex::new(None);
        let service = service_fn(move |request: Request<Incoming>| async move {
            let exchange = activity.begin();
            let rest = rests_until.lock().take();
            if let Some(end) = rest.filter(|end| *end > Instant::now().into()) {
                Box::pin(tokio::time::sleep_until(end)).await;
            }
            let (started, front) = (Instant::now(), server.front.get());
            if request.method() == Method::POST && front.handler.is_full() {
                let end = (server.brake).rest_until(started.into(), &front.config.limits);
                *rests_until.lock() = Some(end);
            }
            let response = match front.review(connection, proof) {
                Ok(connection) => front.handler.handle(request, &connection).await,
                Err(refusal) => *refusal,
            };
            server.metrics.time_request(started.elapsed());
            Ok::<_, Infallible>(exchange.answer(response))
        });
        self.metrics.connections.increment(1);
        let ending = {
            let stream = TokioIo::new(&mut socket);
            let protocol = match is_in_crowd {
                true => &front.frugal_protocol,
                false => &front.protocol,
            };
            let mut conversation = pin!(protocol.serve_connection(stream, service));
            // A connection may outlive many configurations, and must not keep their caches.
            drop(front);
            let served = match is_in_crowd {
                true => {
                    stop.run_until_cancelled(eagerly(conversation.as_mut()))
                        .await
                }
                false => stop.run_until_cancelled(conversation.as_mut()).await,
            };
            match served {
                None => {
                    conversation.as_mut().graceful_shutdown();
                    abandon.run_until_cancelled(conversation).await
                }
                ending => ending,
            }
        };
        socket.stream.finish().await;
        if let Some(Err(error)) = ending {
            tracing::debug!(%error, %peer, interface = H::INTERFACE, "a connection ended badly");
        }
        self.metrics.connections.decrement(1);
    }

    fn note_failed_handshake(&self, error: &io::Error, peer: SocketAddr) {
        self.failed_handshakes.increment(1);
        // Load balancers' probes connect and close all day.
        if matches!(
            error.kind(),
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset
        ) {
            tracing::debug!(%error, %peer, interface = H::INTERFACE, "a TLS handshake failed");
        } else {
            tracing::info!(%error, %peer, interface = H::INTERFACE, "a TLS handshake failed");
        }
    }
}
