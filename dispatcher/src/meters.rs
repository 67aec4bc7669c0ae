//! Every metric of the dispatcher. Labels are names from the configuration or fixed words.

use metrics::{Counter, Gauge, Histogram, Unit, counter, gauge, histogram};
use mmsc_proto::{Reason, Verdict};

pub struct LaneMeters {
    /// In the order of [`VERDICTS`].
    tasks: [Counter; 4],
    pub queued_tasks: Gauge,
    pub throttles: Counter,
    pub faults: Counter,
    pub sms_sent: Counter,
}

const VERDICTS: [&str; 4] = ["sent", "unsent", "failed", "refused"];

impl LaneMeters {
    pub fn link(name: &str) -> Self {
        let labels = [("link", name.to_owned())];
        Self {
            tasks: VERDICTS.map(|verdict| {
                counter!(
                    description: "Notifications that a link has finished with, by verdict",
                    "mmsc_link_tasks_total", "link" => name.to_owned(), "verdict" => verdict
                )
            }),
            queued_tasks: gauge!(
                description: "Notifications that wait in the dispatcher for a link",
                "mmsc_link_queued_tasks", &labels
            ),
            throttles: counter!(
                description: "Answers in which a link's peer asked for less traffic",
                "mmsc_link_throttles_total", &labels
            ),
            faults: counter!(
                description: "Tries that a fault of the link, other than throttling, cut short",
                "mmsc_link_faults_total", &labels
            ),
            sms_sent: counter!(
                description: "SMS that a link's peer accepted, counting each segment",
                "mmsc_link_sms_sent_total", &labels
            ),
        }
    }

    pub fn callback(vasp_id: &str) -> Self {
        let labels = [("vasp", vasp_id.to_owned())];
        Self {
            tasks: VERDICTS.map(|verdict| {
                counter!(
                    description: "Reports that a callback has finished with, by verdict",
                    "mmsc_callback_tasks_total", "vasp" => vasp_id.to_owned(), "verdict" => verdict
                )
            }),
            queued_tasks: gauge!(
                description: "Reports that wait in the dispatcher for a callback",
                "mmsc_callback_queued_tasks", &labels
            ),
            throttles: counter!(
                description: "Answers in which a callback asked for less traffic",
                "mmsc_callback_throttles_total", &labels
            ),
            faults: counter!(
                description: "Tries that a fault of the callback, other than throttling, cut short",
                "mmsc_callback_faults_total", &labels
            ),
            sms_sent: Counter::noop(),
        }
    }

    /// For the one lane that holds all jobs with nowhere to go.
    pub fn unconfigured() -> Self {
        let expired = counter!(
            description: "Tasks handed back because their link or callback is not configured",
            "mmsc_unconfigured_tasks_total"
        );
        Self {
            tasks: VERDICTS.map(|_| expired.clone()),
            queued_tasks: gauge!(
                description: "Tasks that wait for a link or callback that is not configured",
                "mmsc_unconfigured_queued_tasks"
            ),
            throttles: Counter::noop(),
            faults: Counter::noop(),
            sms_sent: Counter::noop(),
        }
    }

    pub fn tasks(&self, verdict: Verdict) -> &Counter {
        let [sent, unsent, failed, refused] = &self.tasks;
        match verdict {
            Verdict::Sent => sent,
            Verdict::Unsent => unsent,
            Verdict::Failed => failed,
            Verdict::Refused => refused,
        }
    }
}

pub fn binds_up(link: &str) -> Gauge {
    gauge!(
        description: "SMPP connections that are bound",
        "mmsc_link_binds_up", "link" => link.to_owned()
    )
}

pub fn callback_duration(vasp_id: &str) -> Histogram {
    histogram!(
        description: "Time from sending a report to the end of its answer",
        unit: Unit::Seconds,
        "mmsc_callback_duration_seconds", "vasp" => vasp_id.to_owned()
    )
}

pub struct ReceiptMeters([Counter; 4]);

impl ReceiptMeters {
    pub fn new(link: &str) -> Self {
        Self(["delivered", "undeliverable", "lost", "ignored"].map(|result| {
            counter!(
                description: "SMSC receipts, by result; intermediate and unreadable ones are ignored",
                "mmsc_link_receipts_total", "link" => link.to_owned(), "result" => result
            )
        }))
    }

    pub fn count(&self, result: Option<Reason>) {
        let [delivered, undeliverable, lost, ignored] = &self.0;
        match result {
            Some(Reason::SmsDelivered) => delivered,
            Some(Reason::SmsUndeliverable) => undeliverable,
            Some(Reason::SmsLost) => lost,
            _ => ignored,
        }
        .increment(1);
    }
}
