//! Accepts connections, and carries each through its handshake and any reloads.

use std::{io, net::IpAddr, sync::Arc, time::Duration};

use mmsc_config::Live;
use mmsc_net::{
    Stream,
    server::{limit_reached, turn_away},
};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    Endpoint, SmtpListeners,
    line::Line,
    login, metrics,
    reply::Reply,
    session::{Ending, Session, Standing},
};

const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);

struct Server {
    live: Live<Endpoint>,
    connections: TaskTracker,
    stop: CancellationToken,
    abandon: CancellationToken,
}

/// After `stop`, returns once the transactions in hand have ended.
pub(crate) async fn serve(listeners: SmtpListeners, live: Live<Endpoint>, stop: CancellationToken) {
    let server = Server {
        live,
        connections: TaskTracker::new(),
        stop,
        abandon: CancellationToken::new(),
    };
    tokio::join!(
        server.listen(listeners.plain, false),
        server.listen(listeners.implicit_tls, true),
    );
    server.connections.close();
    let drain_time = server.live.get().config.server.drain_time;
    let _ = tokio::time::timeout(drain_time.duration(), server.connections.wait()).await;
    server.abandon.cancel();
    server.connections.wait().await;
}

impl Server {
    async fn listen(&self, listener: Option<TcpListener>, has_tls: bool) {
        let Some(listener) = listener else { return };
        while let Some(accepted) = self.stop.run_until_cancelled(listener.accept()).await {
            let endpoint = self.live.get();
            let (open, limits) = (self.connections.len(), &endpoint.config.limits);
            let (mut stream, peer) = match accepted {
                Ok((stream, _)) if let Some(limit) = limit_reached(&stream, open, limits) => {
                    endpoint.metrics.refused_connections.increment(1);
                    if !has_tls {
                        turn_away(stream, &format!("421 4.3.2 The server is at {limit}\r\n"));
                    }
                    continue;
                }
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!(%error, interface = "smtp", "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
                    continue;
                }
            };
            let live = self.live.clone();
            let (stop, abandon) = (self.stop.child_token(), self.abandon.child_token());
            self.connections.spawn(async move {
                let balancers = match has_tls {
                    true => &endpoint.implicit_tls_balancers,
                    false => &endpoint.plain_balancers,
                };
                let client = balancers.client(&mut stream, peer);
                let Some(Some(peer)) = stop.run_until_cancelled(client).await else {
                    return;
                };
                let open = endpoint.metrics.connections.clone();
                open.increment(1);
                let talk = converse(&live, endpoint, stream, peer.ip(), has_tls, &stop);
                if let Some(Err(error)) = abandon.run_until_cancelled(talk).await {
                    tracing::debug!(%error, %peer, interface = "smtp", "a connection ended badly");
                }
                open.decrement(1);
            });
        }
    }
}

async fn converse(
    live: &Live<Endpoint>,
    mut endpoint: Arc<Endpoint>,
    stream: TcpStream,
    address: IpAddr,
    has_tls: bool,
    stop: &CancellationToken,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let stream = match has_tls {
        true => endpoint.tls.accept(stream).await?,
        false => Stream::Plain(stream),
    };
    let mut proof = endpoint.tls.proof(&stream);
    let config = &endpoint.config;
    let mut line = Line::new(stream, config.clone());
    if config.link_from(address).is_none() && !login::is_configured(config) {
        metrics::count_refused_client("address");
        line.say(&Reply::new(554, "5.7.1", format!("{address} is not a known peer")).line());
        return line.close().await;
    }
    line.say(&format!("220 {} ESMTP\r\n", config.server.domain));
    let mut standing = Standing::new(address, has_tls);
    let last_words = loop {
        let mut session = Session::new(&endpoint, &mut standing);
        match session.converse(&mut line, live, stop).await {
            Ok(Ending::Close(reply)) => break reply,
            Ok(Ending::StartTls) => {
                line.say("220 2.0.0 Ready for TLS\r\n");
                line.flush().await?;
                let Stream::Plain(stream) = line.into_stream() else {
                    return Ok(());
                };
                let stream = endpoint.tls.accept(stream).await?;
                proof = endpoint.tls.proof(&stream);
                line = Line::new(stream, endpoint.config.clone());
                standing = standing.after_handshake();
            }
            Ok(Ending::Reloaded) => {
                endpoint = live.get();
                line.config = endpoint.config.clone();
                if standing.has_tls && endpoint.tls.identify(&proof).is_err() {
                    break Reply::new(421, "4.7.0", "The client certificate is no longer accepted");
                }
            }
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                let text = "That took longer than limits.idle_time or limits.read_time";
                break Reply::new(421, "4.4.2", text);
            }
            Err(error) => return Err(error),
        }
    };
    line.say(&last_words.line());
    line.close().await
}
