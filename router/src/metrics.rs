//! The router's metrics.

use std::time::Duration;

use metrics::{
    Counter, Gauge, Histogram, counter, describe_counter, describe_gauge, describe_histogram,
    gauge, histogram,
};
use mmsc_config::Config;
use mmsc_proto::{Lane, Status, hash::HashMap};

use crate::{batch::Changes, flows::Flows};

/// A counter for each status that a recipient can come to.
struct ByStatus(Vec<(Status, Counter)>);

impl ByStatus {
    fn new(counter: impl Fn(&'static str) -> Counter) -> Self {
        let statuses = Status::ALL.into_iter();
        let counted = statuses.filter(|status| *status >= Status::Notified);
        Self(
            counted
                .map(|status| (status, counter(status.name())))
                .collect(),
        )
    }

    fn of_vasp(id: &str) -> Self {
        Self::new(|status| {
            counter!(
                description: "Recipients of a VASP's messages that came to a status",
                "mmsc_vasp_recipients_total", "vasp" => id.to_owned(), "status" => status
            )
        })
    }

    fn count(&self, changes: &Changes) {
        for (_, to, count) in &changes.moves {
            let found = self.0.iter().find(|(status, _)| status == to);
            found.inspect(|(_, counter)| counter.increment((*count).into()));
        }
    }
}

pub(crate) struct Metrics {
    by_status: ByStatus,
    by_vasp: HashMap<String, ByStatus>,
    abandoned_reports: Counter,
    step_seconds: Histogram,
    pub overdue_jobs: Counter,
    tasks_in_flight: Gauge,
}

impl Metrics {
    pub(crate) fn new(config: &Config) -> Self {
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
        describe_gauge!(
            "mmsc_waiting_tasks",
            "Notifications and reports that this router's shards owe a lane"
        );
        describe_gauge!(
            "mmsc_waiting_age_seconds",
            "How long the work at the front of a lane's queues has waited"
        );
        counter!("mmsc_router_unreadable_records_total").increment(0);
        // Made now, so that a VASP's first campaign shows as an increase.
        let vasps = config.vasps.keys();
        Self {
            by_status: ByStatus::new(
                |status| counter!("mmsc_recipients_total", "status" => status),
            ),
            by_vasp: vasps
                .map(|id| (id.clone(), ByStatus::of_vasp(id)))
                .collect(),
            abandoned_reports: counter!("mmsc_reports_abandoned_total"),
            step_seconds: histogram!("mmsc_router_step_duration_seconds"),
            overdue_jobs: counter!("mmsc_router_overdue_jobs_total"),
            tasks_in_flight: gauge!("mmsc_router_tasks_in_flight"),
        }
    }

    /// `vasp_id` is empty for a message from a subscriber or from another network.
    pub(crate) fn count(&mut self, vasp_id: &str, changes: &Changes) {
        self.by_status.count(changes);
        if let Some(counters) = self.by_vasp.get(vasp_id) {
            counters.count(changes);
        } else if !vasp_id.is_empty() {
            let entry = self.by_vasp.entry(vasp_id.to_owned());
            entry.or_insert(ByStatus::of_vasp(vasp_id)).count(changes);
        }
        self.abandoned_reports
            .increment(changes.abandoned_reports.into());
    }

    pub(crate) fn show_backlog(&self, flows: &Flows, owed: &HashMap<&Lane, u64>, now: u64) {
        let mut oldest: HashMap<&Lane, u64> = owed.keys().map(|lane| (*lane, 0)).collect();
        let mut in_flight = 0;
        for queue in flows.ids().map(|id| &flows[id]) {
            in_flight += queue.outstanding;
            let Some(lane) = &queue.flow.lane else {
                continue;
            };
            let age = oldest.entry(lane).or_default();
            if queue.outstanding > 0 {
                *age = now.saturating_sub(queue.front_since).max(*age);
            }
        }
        self.tasks_in_flight.set(in_flight as f64);
        for (lane, age_seconds) in oldest {
            gauge!("mmsc_waiting_tasks", "lane" => lane.to_string())
                .set(owed.get(lane).copied().unwrap_or(0) as f64);
            gauge!("mmsc_waiting_age_seconds", "lane" => lane.to_string()).set(age_seconds as f64);
        }
    }

    pub(crate) fn time_step(&self, duration: Duration) {
        self.step_seconds.record(duration);
    }
}

pub(crate) fn count_unreadable_record() {
    counter!("mmsc_router_unreadable_records_total").increment(1);
}
