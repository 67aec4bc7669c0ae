//! The MM7 and MM1 endpoints with no listener, for a simulation. Only tests have it.

use std::{convert::Infallible, net::Ipv4Addr, sync::Arc};

use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use mmsc_config::Config;
use mmsc_net::NetError;
use mmsc_store::Store;
use tokio::io::DuplexStream;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{Connection, Handler, socket::Socket};
use crate::{mm1, vasp};

pub struct InMemoryIngress {
    mm7: Arc<vasp::Endpoint>,
    mm1: Arc<mm1::Endpoint>,
}

impl InMemoryIngress {
    /// The future does the work that no request waits for, until `stop`.
    pub fn new(
        config: &Arc<Config>,
        store: &Store,
        stop: CancellationToken,
    ) -> Result<(Self, impl Future<Output = ()> + use<>), NetError> {
        let (handsets, fetches) = mm1::Endpoint::new(config.clone(), store.clone());
        let ingress = Self {
            mm7: vasp::Endpoint::new(config.clone(), store.clone(), None)?.into(),
            mm1: handsets.into(),
        };
        Ok((ingress, async move { fetches.publish_until(&stop).await }))
    }

    pub async fn serve_mm7(&self, stream: DuplexStream) {
        converse(&self.mm7, stream).await;
    }

    pub async fn serve_mm1(&self, stream: DuplexStream) {
        converse(&self.mm1, stream).await;
    }
}

async fn converse(handler: &Arc<impl Handler>, stream: DuplexStream) {
    let peer = Ipv4Addr::LOCALHOST.into();
    let connection = &Arc::new(Connection::new(peer, None, TaskTracker::new()));
    let service = service_fn(move |request| async move {
        Ok::<_, Infallible>(handler.handle(request, connection).await)
    });
    let socket = TokioIo::new(Socket::new(stream, connection.clone()));
    // A client that leaves is its own affair.
    let _ = http1::Builder::new()
        .half_close(true)
        .serve_connection(socket, service)
        .await;
}
