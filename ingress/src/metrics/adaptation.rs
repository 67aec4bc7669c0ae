//! The metrics of content adaptation.

use std::time::Duration;

use metrics::{counter, histogram};

pub(crate) fn count_conversion(kind: &'static str, result: &'static str, duration: Duration) {
    counter!(
        description: "Conversions of one part for one class of handsets, by what came of them",
        "mmsc_adaptations_total", "kind" => kind, "result" => result
    )
    .increment(1);
    histogram!(
        description: "Time that one conversion ran",
        "mmsc_adaptation_duration_seconds", "kind" => kind
    )
    .record(duration);
}

pub(crate) fn count_profile_fetch(result: &'static str) {
    counter!(
        description: "Fetches of UAProf documents by what came of them",
        "mmsc_profile_fetches_total", "result" => result
    )
    .increment(1);
}
