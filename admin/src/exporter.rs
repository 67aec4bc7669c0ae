//! Gathers the metrics of all stages for Prometheus.

mod process;

use std::{sync::LazyLock, time::Duration};

use hyper::StatusCode;
use metrics_exporter_prometheus::{BuildError, PrometheusBuilder, PrometheusHandle};
use mmsc_store::Store;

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
        metrics::describe_gauge!("mmsc_build_info", "Always 1, with the version as a label");
        metrics::gauge!("mmsc_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
        metrics::describe_gauge!(
            "mmsc_queue_records",
            "Events or jobs that wait for this process"
        );
        metrics::describe_gauge!(
            "mmsc_queue_age_seconds",
            "How long the first of them has waited"
        );
        metrics::describe_counter!(
            "mmsc_admin_uploads_total",
            "Files of addresses, by kind and by whether they were stored, were refused or failed"
        );
        metrics::describe_counter!(
            "mmsc_admin_upload_rows_total",
            "Rows of the files that were stored, by kind and result"
        );
        metrics::describe_counter!(
            "mmsc_admin_message_changes_total",
            "Pauses, resumptions, changes of pace and cancellations by the operator"
        );
        metrics::describe_counter!(
            "mmsc_admin_requests_total",
            "Requests to the admin listener, by the status code of their answer"
        );
        metrics::describe_histogram!(
            "mmsc_admin_request_duration_seconds",
            "Time from the head of a request to the admin listener to that of its answer"
        );
        metrics::describe_gauge!("mmsc_ready", "Whether the store can take new messages");
        LazyLock::force(&STARTED_AT_SECONDS);
        Ok(Self(handle))
    }

    pub(crate) fn render(&self, store: &Store) -> String {
        for (queue, backlog) in [
            ("events", store.events.backlog()),
            ("jobs", store.jobs.backlog()),
        ] {
            metrics::gauge!("mmsc_queue_records", "queue" => queue).set(backlog.records as f64);
            metrics::gauge!("mmsc_queue_age_seconds", "queue" => queue).set(backlog.age);
        }
        metrics::gauge!("mmsc_ready").set(u8::from(store.readiness().is_ok()));
        let mut page = self.0.render();
        process::write(&mut page, *STARTED_AT_SECONDS);
        page
    }

    pub(crate) fn count_request(status: StatusCode, duration: Duration) {
        let code = status.as_str().to_owned();
        metrics::counter!("mmsc_admin_requests_total", "code" => code).increment(1);
        metrics::histogram!("mmsc_admin_request_duration_seconds").record(duration);
    }

    /// Folds recorded samples into their buckets. Without it they pile up until a scrape.
    pub(crate) async fn keep_up(self) {
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            self.0.run_upkeep();
        }
    }
}
