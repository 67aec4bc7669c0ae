//! Listeners for content providers, handsets and peers. Internal to `mmsc`: no stable API.
//!
//! A listener authenticates, parses, makes durable and only then answers.

mod adapt;
mod http;
mod metrics;
mod mm1;
mod mm7;
mod mmap;
mod smtp;
mod vasp;

use std::{sync::Arc, time::Duration};

use futures_util::FutureExt;
use mmsc_config::{Config, Live, Swap};
use mmsc_net::{Balancers, NetError, TlsAcceptor};
use mmsc_store::{Store, StoreError};
use tokio::{net::TcpListener, time::timeout};
use tokio_util::sync::CancellationToken;

use crate::http::Front;
#[cfg(feature = "simulation")]
pub use crate::http::simulated::InMemoryIngress;
pub use crate::{adapt::convert_picture, smtp::SmtpListeners};

/// A sender whose request the store has not taken by then gets a temporary error.
const STORE_PATIENCE: Duration = Duration::from_secs(8);

pub struct Listeners {
    pub mm7: TcpListener,
    pub mm1: TcpListener,
    pub smtp: SmtpListeners,
}

/// What serves each listener under the present configuration.
pub struct Ingress {
    mm7: Live<Front<vasp::Endpoint>>,
    mm1: Live<Front<mm1::Endpoint>>,
    smtp: Live<smtp::Endpoint>,
}

impl Ingress {
    /// After `stop`, the future returns once the requests and transactions in hand have ended.
    pub fn new(
        listeners: Listeners,
        config: &Arc<Config>,
        store: &Store,
        stop: CancellationToken,
    ) -> Result<(Self, impl Future<Output = ()> + use<>), NetError> {
        let vasps = vasp::Endpoint::new(config.clone(), store.clone(), None)?;
        let (handsets, fetches) = mm1::Endpoint::new(config.clone(), store.clone());
        let ingress = Self {
            mm7: Live::new(mm7_front(config, vasps)?),
            mm1: Live::new(mm1_front(config, handsets)?),
            smtp: Live::new(smtp::Endpoint::new(config.clone(), store.clone())?),
        };
        let mm7 = http::serve(listeners.mm7, ingress.mm7.clone(), stop.clone());
        let mm1 = http::serve(listeners.mm1, ingress.mm1.clone(), stop.clone());
        let smtp = smtp::serve(listeners.smtp, ingress.smtp.clone(), stop);
        Ok((ingress, async move {
            let served = CancellationToken::new();
            let mm1 = async {
                mm1.await;
                served.cancel();
            };
            tokio::join!(mm7, mm1, smtp, fetches.publish_until(&served));
        }))
    }

    /// After the swap, each connection's next request or transaction sees `config`.
    pub fn prepare(&self, config: &Arc<Config>) -> Result<Swap, NetError> {
        let vasps = self.mm7.get().handler.successor(config)?;
        let handsets = self.mm1.get().handler.successor(config);
        let swaps = [
            self.mm7.swap_for(mm7_front(config, vasps)?),
            self.mm1.swap_for(mm1_front(config, handsets)?),
            self.smtp.swap_for(self.smtp.get().successor(config)?),
        ];
        Ok(Box::new(|| swaps.into_iter().for_each(|swap| swap())))
    }
}

fn mm7_front(
    config: &Arc<Config>,
    endpoint: vasp::Endpoint,
) -> Result<Front<vasp::Endpoint>, NetError> {
    let balancers = Balancers::new(config, "mm7", |table| &table.mm7);
    Ok(Front::new(
        config,
        balancers,
        TlsAcceptor::for_mm7(config)?,
        endpoint,
    ))
}

fn mm1_front(
    config: &Arc<Config>,
    endpoint: mm1::Endpoint,
) -> Result<Front<mm1::Endpoint>, NetError> {
    let balancers = Balancers::new(config, "mm1", |table| &table.mm1);
    Ok(Front::new(
        config,
        balancers,
        TlsAcceptor::for_mm1(config)?,
        endpoint,
    ))
}

/// Not an `async fn`, whose future would have room for `call` twice.
fn patiently<T>(
    call: impl Future<Output = Result<T, StoreError>>,
) -> impl Future<Output = Result<T, StoreError>> {
    let late =
        || StoreError::Unavailable(format!("the store did not answer in {STORE_PATIENCE:?}"));
    timeout(STORE_PATIENCE, call).map(move |ended| ended.unwrap_or_else(|_| Err(late())))
}
