//! Gathers the metrics of all stages for Prometheus.

mod process;

use std::{sync::LazyLock, time::Duration};

use metrics_exporter_prometheus::{BuildError, PrometheusBuilder, PrometheusHandle};
use mmsc_store::Store;

use crate::metrics;

const BUCKETS_SECONDS: [f64; 13] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 30.0,
];
const UPKEEP_INTERVAL: Duration = Duration::from_secs(2);

static STARTED_AT_SECONDS: LazyLock<u64> = LazyLock::new(mmsc_proto::unix_seconds);

#[derive(Clone)]
pub struct Exporter(PrometheusHandle);

impl Exporter {
    /// Must come before any stage is made, since they take their metrics' handles then.
    pub fn install() -> Result<Self, BuildError> {
        let handle = PrometheusBuilder::new()
            .set_buckets(&BUCKETS_SECONDS)?
            .install_recorder()?;
        metrics::show_build();
        LazyLock::force(&STARTED_AT_SECONDS);
        Ok(Self(handle))
    }

    pub(crate) fn render(&self, store: &Store) -> String {
        metrics::show_store(store);
        let mut page = self.0.render();
        process::write(&mut page, *STARTED_AT_SECONDS);
        page
    }

    /// Folds recorded samples into their buckets. Without it they pile up until a scrape.
    pub(crate) async fn keep_up(self) {
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            self.0.run_upkeep();
        }
    }
}
