//! The metrics of the MM1 listener.

use metrics::{Counter, counter, describe_counter};
use mmsc_wire::mm1::{MessageType, ResponseStatus};

pub(crate) struct HandsetMetrics {
    pub retrievals: Counter,
    pub replies: Counter,
    pub confirmed: Counter,
    pub refused: Counter,
    pub failed: Counter,
    pub messages: Counter,
    pub recipients: Counter,
}

impl HandsetMetrics {
    pub(crate) fn new() -> Self {
        describe_counter!(
            "mmsc_mm1_refusals_total",
            "Requests of handsets that were refused in a .conf, by their type and Response-Status"
        );
        let with_result = |result: &'static str| {
            counter!(
                description: "Requests of handsets by what came of them",
                "mmsc_mm1_requests_total", "result" => result
            )
        };
        Self {
            retrievals: with_result("retrieval"),
            replies: with_result("reply"),
            confirmed: with_result("confirmed"),
            refused: with_result("refused"),
            failed: with_result("failed"),
            messages: counter!(
                description: "Messages that handsets sent or forwarded, without repeated requests",
                "mmsc_mm1_messages_accepted_total"
            ),
            recipients: counter!(
                description: "Distinct recipients of messages that handsets sent or forwarded",
                "mmsc_mm1_recipients_accepted_total"
            ),
        }
    }
}

pub(crate) fn count_refusal(request: MessageType, status: ResponseStatus) {
    let labels = [
        ("request", format!("{request:?}")),
        ("status", format!("{status:?}")),
    ];
    counter!("mmsc_mm1_refusals_total", &labels).increment(1);
}

pub(crate) fn count_web_page(result: &'static str) {
    counter!(
        description: "Requests for the web pages of fall-back texts and their parts, by result",
        "mmsc_fallback_pages_total", "result" => result
    )
    .increment(1);
}
