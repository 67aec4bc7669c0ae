//! Accepts connections, and gives each request to the API of the present configuration.

use std::{
    collections::VecDeque,
    convert::Infallible,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use hyper::{StatusCode, header::CONNECTION, service::service_fn};
use hyper_util::rt::TokioIo;
use mmsc_config::{Config, Live, Swap};
use mmsc_net::{
    Balancers, NetError, TlsAcceptor,
    server::{Activity, HttpStream, http_busy, http_protocol, turn_away},
};
use tokio::{
    net::{TcpListener, TcpStream},
    task::{AbortHandle, JoinSet},
};

use crate::{Api, answer::Refusal, caller::Peer, dispatch, metrics};

const MOST_CONNECTIONS: usize = 256;
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub struct AdminListener(Live<Front>);

/// All that the listener has from one configuration.
struct Front {
    balancers: Balancers,
    acceptor: TlsAcceptor,
    api: Api,
}

impl Front {
    fn new(api: Api) -> Result<Self, NetError> {
        Ok(Self {
            balancers: Balancers::new(&api.config, "admin", |table| &table.admin),
            acceptor: TlsAcceptor::for_admin(&api.config)?,
            api,
        })
    }
}

impl AdminListener {
    pub(crate) fn new(api: Api) -> Result<Self, NetError> {
        Ok(Self(Live::new(Front::new(api)?)))
    }

    /// After the swap, each connection's next request sees `config`.
    pub fn prepare(&self, config: &Arc<Config>) -> Result<Swap, NetError> {
        Ok(self
            .0
            .swap_for(Front::new(self.0.get().api.successor(config))?))
    }

    /// Serves until the future is dropped.
    pub async fn serve(self, listener: TcpListener) {
        let mut tasks = JoinSet::new();
        {
            let api = &self.0.get().api;
            tasks.spawn(api.exporter.clone().keep_up());
            let (vitals, exporter) = (api.vitals.clone(), api.exporter.clone());
            let store = api.store.clone();
            tasks.spawn(async move { vitals.keep_up(&exporter, &store).await });
        }
        // The oldest is first.
        let mut open = VecDeque::<(AbortHandle, Activity)>::new();
        loop {
            let Ok((stream, peer)) = listener.accept().await else {
                tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
                continue;
            };
            while tasks.try_join_next().is_some() {}
            open.retain(|(task, _)| !task.is_finished());
            // Idle clients must not keep out a health check, or the process would be restarted.
            if open.len() >= MOST_CONNECTIONS
                && let Some(index) = open.iter().position(|(_, activity)| activity.is_quiet())
                && let Some((task, _)) = open.remove(index)
            {
                task.abort();
            }
            if open.len() < MOST_CONNECTIONS {
                let activity = Activity::default();
                let conversation = self.clone().converse(stream, peer, activity.clone());
                open.push_back((tasks.spawn(conversation), activity));
            } else if !self.0.get().acceptor.has_tls() {
                let limit = format!("its limit of {MOST_CONNECTIONS} admin connections");
                turn_away(stream, &http_busy(&limit));
            }
        }
    }

    async fn converse(self, mut stream: TcpStream, peer: SocketAddr, activity: Activity) {
        let front = self.0.get();
        let Some(client) = front.balancers.client(&mut stream, peer).await else {
            return;
        };
        let Ok(stream) = front.acceptor.accept(stream).await else {
            return;
        };
        let proof = front.acceptor.proof(&stream);
        let limits = &front.api.config.limits;
        let protocol = http_protocol(limits);
        let mut stream = HttpStream::new(stream, activity.clone(), limits);
        drop(front);
        let service = service_fn(|request| async {
            let (started, front) = (Instant::now(), self.0.get());
            let exchange = activity.begin();
            let response = match front.acceptor.identify(&proof) {
                Ok(identity) => {
                    let address = client.ip();
                    dispatch::handle(&front.api, &Peer { address, identity }, request).await
                }
                Err(cause) => Refusal::new(StatusCode::FORBIDDEN, cause)
                    .with_header(CONNECTION, "close")
                    .into_response(),
            };
            metrics::count_request(response.status(), started.elapsed());
            Ok::<_, Infallible>(exchange.answer(response))
        });
        let _ = protocol
            .serve_connection(TokioIo::new(&mut stream), service)
            .await;
        stream.finish().await;
    }
}
