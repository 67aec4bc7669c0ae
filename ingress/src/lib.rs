//! Listeners for content providers, handsets and peers. Internal to `mmsc`: no stable API.
//!
//! A listener authenticates, parses, makes durable and only then answers.

mod adapt;
mod http;
mod metrics;
mod mm1;
mod mm7;
mod smtp;
mod vasp;

use std::{sync::Arc, time::Duration};

use mmsc_config::Config;
use mmsc_control::{accept, addressees};
use mmsc_net::{Acceptor, NetError};
use mmsc_store::{Store, StoreError};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

pub use crate::{adapt::convert_picture, smtp::SmtpListeners};

/// A sender whose request the store has not taken by then gets a temporary error.
const STORE_PATIENCE: Duration = Duration::from_secs(8);

/// Serves `POST /mm7`. After `stop`, returns once the requests in hand are answered.
pub fn serve_mm7(
    listener: TcpListener,
    config: Arc<Config>,
    store: Store,
    stop: CancellationToken,
) -> Result<impl Future<Output = ()>, NetError> {
    let acceptor = Acceptor::for_mm7(&config)?;
    let endpoint = Arc::new(vasp::Endpoint::new(config.clone(), store)?);
    Ok(async move { http::serve(listener, acceptor, endpoint, &config, stop).await })
}

/// Serves handsets. After `stop`, returns once the requests in hand are answered.
pub fn serve_mm1(
    listener: TcpListener,
    config: Arc<Config>,
    store: Store,
    stop: CancellationToken,
) -> Result<impl Future<Output = ()>, NetError> {
    let acceptor = Acceptor::for_mm1(&config)?;
    let (endpoint, fetches) = mm1::Endpoint::new(config.clone(), store);
    Ok(async move {
        let served = CancellationToken::new();
        let serving = async {
            http::serve(listener, acceptor, Arc::new(endpoint), &config, stop).await;
            served.cancel();
        };
        tokio::join!(serving, fetches.publish_until(&served));
    })
}

/// Serves other carriers and mail servers. After `stop`, returns once the transactions in hand have ended.
pub fn serve_smtp(
    listeners: SmtpListeners,
    config: Arc<Config>,
    store: Store,
    stop: CancellationToken,
) -> Result<impl Future<Output = ()>, NetError> {
    Ok(Arc::new(smtp::Endpoint::new(config, store)?).serve(listeners, stop))
}

async fn patiently<T>(call: impl Future<Output = Result<T, StoreError>>) -> Result<T, StoreError> {
    let late =
        || StoreError::Unavailable(format!("the store did not answer in {STORE_PATIENCE:?}"));
    tokio::time::timeout(STORE_PATIENCE, call)
        .await
        .unwrap_or_else(|_| Err(late()))
}
