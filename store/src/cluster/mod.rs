//! The cluster back end: Kafka for the queues, PostgreSQL for the state, an object store for content.
//!
//! Opening needs none of them. Each is watched by a task of its own, which creates
//! the topics or tables once the service answers and keeps its readiness current.

mod kafka;
mod objects;
mod postgres;

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use futures_util::future::join_all;
use metrics::{describe_gauge, gauge};
use mmsc_config::{Cluster, Config};
use mmsc_proto::TokenKey;
use parking_lot::RwLock;
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

pub use self::kafka::charging::ChargingProducer;
use self::{
    kafka::{Kafka, KafkaQueue, Stream},
    objects::{ContentService, Objects},
    postgres::Postgres,
};
use crate::{Backend, ContentStore, Result, State, Store, StoreError};

/// A service that has not answered a call by then is taken to be away.
const CALL_TIME: Duration = Duration::from_secs(5);
const PROBE_INTERVAL: Duration = Duration::from_secs(1);

#[async_trait]
trait Service: Send + Sync {
    fn name(&self) -> &'static str;

    /// Succeeds when the service answers and has all that we need in it.
    async fn probe(&self) -> Result<()>;
}

fn away(service: &str, cause: impl std::fmt::Display) -> StoreError {
    StoreError::Unavailable(format!("{service} is not available: {cause}"))
}

async fn in_time<T>(service: &str, call: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(CALL_TIME, call)
        .await
        .unwrap_or_else(|_| Err(away(service, format!("no answer in {CALL_TIME:?}"))))
}

struct Watch {
    service: Arc<dyn Service>,
    readiness: RwLock<Result<()>>,
}

impl Watch {
    fn new(service: Arc<dyn Service>) -> Arc<Self> {
        let readiness = RwLock::new(Err(away(service.name(), "not reached yet")));
        Arc::new(Self { service, readiness })
    }

    async fn probe(&self) -> Result<()> {
        let (service, readiness) = (self.service.name(), self.service.probe().await);
        gauge!("mmsc_service_up", "service" => service).set(u8::from(readiness.is_ok()));
        let earlier = std::mem::replace(&mut *self.readiness.write(), readiness.clone());
        match &readiness {
            _ if readiness == earlier => {}
            Ok(()) => tracing::info!(service, "a service is available"),
            Err(error) => tracing::warn!(service, %error, "waiting for a service"),
        }
        readiness
    }
}

struct Services {
    watches: Vec<Arc<Watch>>,
    kafka: Arc<Kafka>,
    /// Ends every task and thread of the back end.
    closing: DropGuard,
}

pub(crate) fn check(cluster: &Cluster) -> Result<()> {
    kafka::check(cluster)?;
    postgres::check(cluster)?;
    Objects::new(cluster).map(drop)
}

pub(crate) async fn open(config: &Config, cluster: &Cluster) -> Result<Store> {
    describe_gauge!(
        "mmsc_service_up",
        "Whether a service of the cluster answers"
    );
    let secret = config
        .server
        .secret
        .as_ref()
        .ok_or_else(|| StoreError::Setting("server.secret is missing".into()))?;
    let closing = CancellationToken::new().drop_guard();
    let objects = Arc::new(Objects::new(cluster)?);
    let postgres = Postgres::start(cluster, closing.token())?;
    let state = State::new(postgres.clone());
    let kafka = Arc::new(Kafka::new(
        cluster,
        state.clone(),
        objects.clone(),
        closing.token().clone(),
    )?);
    let content = ContentService {
        objects: objects.clone(),
        state: state.clone(),
        url: cluster.content.clone(),
        is_marked: false.into(),
    };
    let watches = vec![
        Watch::new(postgres),
        Watch::new(kafka.clone()),
        Watch::new(Arc::new(content)),
    ];

    // Tables of a newer release end the start, before anything else is touched.
    if let Err(error @ StoreError::NewerFormat { .. }) = watches[0].probe().await {
        return Err(error);
    }
    let _ = timeout(
        PROBE_INTERVAL,
        join_all(watches[1..].iter().map(|watch| watch.probe())),
    )
    .await;
    for watch in &watches {
        let watch = watch.clone();
        tokio::spawn(
            closing
                .token()
                .clone()
                .run_until_cancelled_owned(async move {
                    loop {
                        let _ = watch.probe().await;
                        sleep(PROBE_INTERVAL).await;
                    }
                }),
        );
    }
    Ok(Store {
        state,
        content: ContentStore::new(objects, &config.limits),
        events: Arc::new(KafkaQueue::new(kafka.clone(), Stream::Events)),
        jobs: Arc::new(KafkaQueue::new(kafka.clone(), Stream::Jobs)),
        token_key: TokenKey::from_secret(secret.expose().as_bytes()),
        backend: Arc::new(Services {
            watches,
            kafka,
            closing,
        }),
    })
}

#[async_trait]
impl Backend for Services {
    fn readiness(&self) -> Result<()> {
        let missing = self.watches.iter().filter_map(|watch| {
            watch
                .readiness
                .read()
                .as_ref()
                .err()
                .map(ToString::to_string)
        });
        let missing: Vec<String> = missing.collect();
        if missing.is_empty() {
            Ok(())
        } else {
            Err(StoreError::Unavailable(missing.join("; ")))
        }
    }

    async fn close(&self) {
        self.closing.token().cancel();
        // Leaving the groups spares the others a session time-out, but needs a broker.
        let _ = timeout(CALL_TIME, self.kafka.consumers_closed()).await;
    }
}
