//! The metrics of handsets' requests that have a .conf.

use metrics::{Counter, counter, describe_counter};
use mmsc_wire::mm1::{MessageType, ResponseStatus};

pub(super) struct RequestMetrics {
    pub confirmed: Counter,
    pub messages: Counter,
    pub recipients: Counter,
}

impl RequestMetrics {
    pub(super) fn new() -> Self {
        describe_counter!(
            "mmsc_mm1_refusals_total",
            "Requests of handsets that were refused in a .conf, by their type and Response-Status"
        );
        describe_counter!(
            "mmsc_mm1_messages_accepted_total",
            "Messages that handsets sent or forwarded, without repeated requests"
        );
        describe_counter!(
            "mmsc_mm1_recipients_accepted_total",
            "Distinct recipients of messages that handsets sent or forwarded"
        );
        Self {
            confirmed: counter!("mmsc_mm1_requests_total", "result" => "confirmed"),
            messages: counter!("mmsc_mm1_messages_accepted_total"),
            recipients: counter!("mmsc_mm1_recipients_accepted_total"),
        }
    }
}

pub(super) fn count_refusal(request: MessageType, status: ResponseStatus) {
    let labels = [
        ("request", format!("{request:?}")),
        ("status", format!("{status:?}")),
    ];
    counter!("mmsc_mm1_refusals_total", &labels).increment(1);
}
