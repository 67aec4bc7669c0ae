//! The router's metrics.

use std::time::Duration;

use metrics::{
    Counter, Gauge, Histogram, counter, describe_counter, describe_gauge, describe_histogram,
    gauge, histogram,
};
use mmsc_proto::Status;

use crate::batch::Changes;

pub(crate) struct Metrics {
    by_status: Vec<(Status, Counter)>,
    abandoned_reports: Counter,
    step_seconds: Histogram,
    pub overdue_jobs: Counter,
    pub tasks_in_flight: Gauge,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        describe_counter!("mmsc_recipients_total", "Recipients that came to a status");
        describe_counter!(
            "mmsc_reports_abandoned_total",
            "Reports whose retries ran out"
        );
        describe_counter!(
            "mmsc_router_overdue_jobs_total",
            "Jobs released again because no outcome came"
        );
        describe_counter!(
            "mmsc_router_unreadable_records_total",
            "Stored records passed over as corrupt or too new"
        );
        describe_gauge!(
            "mmsc_router_tasks_in_flight",
            "Notifications and reports that are with dispatchers"
        );
        describe_histogram!(
            "mmsc_router_step_duration_seconds",
            "Time to apply and commit one batch of events"
        );
        let of_status = |status: Status| {
            (
                status,
                counter!("mmsc_recipients_total", "status" => status.name()),
            )
        };
        Self {
            by_status: Status::ALL
                .into_iter()
                .filter(|status| *status >= Status::Notified)
                .map(of_status)
                .collect(),
            abandoned_reports: counter!("mmsc_reports_abandoned_total"),
            step_seconds: histogram!("mmsc_router_step_duration_seconds"),
            overdue_jobs: counter!("mmsc_router_overdue_jobs_total"),
            tasks_in_flight: gauge!("mmsc_router_tasks_in_flight"),
        }
    }

    pub(crate) fn count(&self, changes: &Changes) {
        for (_, to, count) in &changes.moves {
            let found = self.by_status.iter().find(|(status, _)| status == to);
            found.inspect(|(_, counter)| counter.increment((*count).into()));
        }
        self.abandoned_reports
            .increment(changes.abandoned_reports.into());
    }

    pub(crate) fn time_step(&self, duration: Duration) {
        self.step_seconds.record(duration);
    }
}

pub(crate) fn count_unreadable_record() {
    counter!("mmsc_router_unreadable_records_total").increment(1);
}
