//! The listeners' metrics. Labels are names from the configuration or fixed words.

pub(crate) mod adaptation;
pub(crate) mod handsets;
pub(crate) mod smtp;

use std::time::Duration;

use metrics::{
    Counter, Gauge, Histogram, SharedString, counter, describe_counter, describe_gauge,
    describe_histogram, gauge, histogram,
};

pub(crate) struct ListenerMetrics {
    pub connections: Gauge,
    pub refused_connections: Counter,
    request_seconds: Histogram,
}

impl ListenerMetrics {
    pub(crate) fn new(interface: &'static str) -> Self {
        describe_gauge!("mmsc_connections", "Open connections to a listener");
        describe_counter!(
            "mmsc_connections_refused_total",
            "Connections refused for limits.connections"
        );
        describe_histogram!(
            "mmsc_request_duration_seconds",
            "Time from a request's head to its answer"
        );
        Self {
            connections: gauge!("mmsc_connections", "interface" => interface),
            refused_connections: counter!(
                "mmsc_connections_refused_total", "interface" => interface
            ),
            request_seconds: histogram!("mmsc_request_duration_seconds", "interface" => interface),
        }
    }

    pub(crate) fn time_request(&self, duration: Duration) {
        self.request_seconds.record(duration);
    }
}

pub(crate) struct VaspMetrics {
    pub successes: Counter,
    pub messages: Counter,
    pub recipients: Counter,
    pub mm7_seconds: Histogram,
    pub mmap_seconds: Histogram,
}

impl VaspMetrics {
    pub(crate) fn new(vasp_id: &str) -> Self {
        describe_counter!(
            "mmsc_mm7_requests_total",
            "MM7 requests by the status code of their answer"
        );
        describe_counter!(
            "mmsc_messages_accepted_total",
            "Messages made durable, without repeated requests"
        );
        describe_counter!(
            "mmsc_recipients_accepted_total",
            "Distinct recipients of accepted messages"
        );
        // A series that first appears with its first error would not show as an increase.
        for status in ["3000", "4006"] {
            mm7_requests(vasp_id, status).increment(0);
        }
        mmap_requests(vasp_id, "SubmitRequest", "902".into()).increment(0);
        let [mm7_seconds, mmap_seconds] = ["mm7", "mmap"].map(|interface| {
            histogram!(
                description: "Time from knowing a request's VASP to its answer",
                "mmsc_vasp_request_duration_seconds",
                "vasp" => vasp_id.to_owned(), "interface" => interface
            )
        });
        Self {
            mm7_seconds,
            mmap_seconds,
            successes: mm7_requests(vasp_id, "1000"),
            messages: counter!("mmsc_messages_accepted_total", "vasp" => vasp_id.to_owned()),
            recipients: counter!("mmsc_recipients_accepted_total", "vasp" => vasp_id.to_owned()),
        }
    }
}

/// `vasp_id` is empty for a request that did not authenticate.
pub(crate) fn mm7_requests(vasp_id: &str, status: &str) -> Counter {
    counter!("mmsc_mm7_requests_total", "vasp" => vasp_id.to_owned(), "status" => status.to_owned())
}

pub(crate) fn mmap_requests(
    vasp_id: &str,
    operation: &'static str,
    result: SharedString,
) -> Counter {
    counter!(
        description: "MMAP requests by operation, and by success, partial or the error code",
        "mmsc_mmap_requests_total",
        "vasp" => vasp_id.to_owned(), "operation" => operation, "result" => result
    )
}

pub(crate) struct AuthorisationMetrics {
    pub allowed: Counter,
    pub denied: Counter,
    pub failed: Counter,
}

impl AuthorisationMetrics {
    pub(crate) fn new() -> Self {
        describe_counter!(
            "mmsc_authorisations_total",
            "Calls to the pre-authorisation service by what came of them"
        );
        let with_result =
            |result: &'static str| counter!("mmsc_authorisations_total", "result" => result);
        Self {
            allowed: with_result("allowed"),
            denied: with_result("denied"),
            failed: with_result("failed"),
        }
    }
}
