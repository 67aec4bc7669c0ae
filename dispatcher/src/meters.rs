//! Every metric of the dispatcher. Labels are names from the configuration or fixed words.

use metrics::{Counter, Gauge, Histogram, Unit, counter, gauge, histogram};
use mmsc_config::Link;
use mmsc_proto::{Reason, Verdict};

pub struct LaneMeters {
    /// In the order of [`VERDICTS`].
    tasks: [Counter; VERDICTS.len()],
    pub queued_tasks: Gauge,
    pub throttles: Counter,
    pub faults: Counter,
    pub sms_sent: Counter,
}

const VERDICTS: [&str; 6] = ["sent", "unsent", "failed", "refused", "stale", "withheld"];

impl LaneMeters {
    pub fn link(link: &Link) -> Self {
        let name = link.name.as_str();
        let labels = [("link", name.to_owned())];
        Self {
            tasks: VERDICTS.map(|verdict| {
                counter!(
                    description: "Tasks that a link has finished with, by verdict",
                    "mmsc_link_tasks_total", "link" => name.to_owned(), "verdict" => verdict
                )
            }),
            queued_tasks: gauge!(
                description: "Tasks that wait in the dispatcher for a link",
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
            sms_sent: match link.smtp() {
                Some(_) => Counter::noop(),
                None => counter!(
                    description: "SMS that a link's peer accepted, counting each segment",
                    "mmsc_link_sms_sent_total", &labels
                ),
            },
        }
    }

    pub fn callback(vasp_id: &str) -> Self {
        let labels = [("vasp", vasp_id.to_owned())];
        Self {
            tasks: VERDICTS.map(|verdict| {
                counter!(
                    description: "Reports and deliveries that a callback has finished with",
                    "mmsc_callback_tasks_total", "vasp" => vasp_id.to_owned(), "verdict" => verdict
                )
            }),
            queued_tasks: gauge!(
                description: "Reports and deliveries that wait in the dispatcher for a callback",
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

    pub fn charging() -> Self {
        Self {
            tasks: VERDICTS.map(|verdict| match verdict {
                "sent" => counter!(
                    description: "Charging records that are durable in their sink",
                    "mmsc_charging_records_total"
                ),
                _ => Counter::noop(),
            }),
            queued_tasks: gauge!(
                description: "Charging records that wait in the dispatcher",
                "mmsc_charging_queued_records"
            ),
            throttles: Counter::noop(),
            faults: counter!(
                description: "Tries at writing a charging record that failed",
                "mmsc_charging_faults_total"
            ),
            sms_sent: Counter::noop(),
        }
    }

    /// For a lane in which notifications wait for one step of screening.
    pub fn screening(step: &'static str) -> Self {
        let handed_back = counter!(
            description: "Notifications that ended while they waited for a step of screening",
            "mmsc_screening_ended_tasks_total", "step" => step
        );
        Self {
            tasks: VERDICTS.map(|_| handed_back.clone()),
            queued_tasks: gauge!(
                description: "Notifications that wait for a step of screening",
                "mmsc_screening_queued_tasks", "step" => step
            ),
            throttles: Counter::noop(),
            faults: Counter::noop(),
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
        let [sent, unsent, failed, refused, stale, withheld] = &self.tasks;
        match verdict {
            Verdict::Sent | Verdict::Transferred | Verdict::HandedOff => sent,
            Verdict::Unsent | Verdict::Rerouted => unsent,
            Verdict::Failed => failed,
            Verdict::Refused => refused,
            Verdict::Stale => stale,
            Verdict::Withheld => withheld,
        }
    }
}

pub fn binds_up(link: &str) -> Gauge {
    gauge!(
        description: "SMPP connections that are bound",
        "mmsc_link_binds_up", "link" => link.to_owned()
    )
}

pub fn link_duration(link: &str) -> Histogram {
    histogram!(
        description: "Time from sending to a link's peer to its answer; a sample for SMPP",
        unit: Unit::Seconds,
        "mmsc_link_duration_seconds", "link" => link.to_owned()
    )
}

pub fn callback_duration(vasp_id: &str) -> Histogram {
    histogram!(
        description: "Time from sending a report or a delivery to the end of its answer",
        unit: Unit::Seconds,
        "mmsc_callback_duration_seconds", "vasp" => vasp_id.to_owned()
    )
}

pub struct LookupMeters {
    pub numbers: Counter,
    pub cache_hits: Counter,
    pub failures: Counter,
    pub duration: Histogram,
}

impl LookupMeters {
    pub fn new() -> Self {
        Self {
            numbers: counter!(
                description: "Numbers that the subscriber look-up was asked about",
                "mmsc_lookup_numbers_total"
            ),
            cache_hits: counter!(
                description: "Numbers for which an earlier answer of the subscriber look-up served",
                "mmsc_lookup_cache_hits_total"
            ),
            failures: counter!(
                description: "Requests to the subscriber look-up that had no usable answer",
                "mmsc_lookup_failures_total"
            ),
            duration: histogram!(
                description: "Time from asking the subscriber look-up to the end of its answer",
                unit: Unit::Seconds,
                "mmsc_lookup_duration_seconds"
            ),
        }
    }
}

pub struct ReceiptMeters([Counter; 4]);

impl ReceiptMeters {
    pub fn new(link: &str) -> Self {
        Self(
            ["delivered", "undeliverable", "lost", "ignored"].map(|result| {
                counter!(
                    description: "SMSC receipts; intermediate and unreadable ones are ignored",
                    "mmsc_link_receipts_total", "link" => link.to_owned(), "result" => result
                )
            }),
        )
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

pub struct InboxMeters {
    pub accepted: Counter,
    pub deferred: Counter,
    pub refused: Counter,
    pub messages: Counter,
}

impl InboxMeters {
    pub fn new(link: &str) -> Self {
        let sms = |result: &'static str| {
            counter!(
                description: "SMS from handsets, each segment counted, by their answer",
                "mmsc_link_sms_received_total", "link" => link.to_owned(), "result" => result
            )
        };
        Self {
            accepted: sms("accepted"),
            deferred: sms("deferred"),
            refused: sms("refused"),
            messages: counter!(
                description: "Whole messages that handsets sent as SMS",
                "mmsc_link_texts_received_total", "link" => link.to_owned()
            ),
        }
    }
}

pub fn smtp_connections(link: &str) -> Gauge {
    gauge!(
        description: "SMTP connections that are open",
        "mmsc_link_smtp_connections", "link" => link.to_owned()
    )
}

pub fn smtp_transactions(link: &str) -> Counter {
    counter!(
        description: "SMTP transactions that a link's peer has answered",
        "mmsc_link_smtp_transactions_total", "link" => link.to_owned()
    )
}

pub struct PortingMeters {
    pub duration: Histogram,
    pub failures: Counter,
}

impl PortingMeters {
    pub fn new() -> Self {
        Self {
            duration: histogram!(
                description: "Time to look a number up in ENUM, or in its cache",
                unit: Unit::Seconds,
                "mmsc_porting_lookup_duration_seconds"
            ),
            failures: counter!(
                description: "ENUM look-ups that failed or timed out",
                "mmsc_porting_lookup_failures_total"
            ),
        }
    }
}
