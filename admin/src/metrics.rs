//! The metrics of the admin listener, and those that it reads off the rest of the process.

use std::time::Duration;

use hyper::StatusCode;
use metrics::{counter, gauge, histogram};
use mmsc_proto::{Lane, LaneKind};
use mmsc_store::Store;

pub(crate) fn show_build() {
    gauge!(
        description: "Always 1, with the version as a label",
        "mmsc_build_info", "version" => env!("CARGO_PKG_VERSION")
    )
    .set(1);
}

pub(crate) fn show_store(store: &Store) {
    for (queue, backlog) in [
        ("events", store.events.backlog()),
        ("jobs", store.jobs.backlog()),
    ] {
        gauge!(
            description: "Events or jobs that wait for this process",
            "mmsc_queue_records", "queue" => queue
        )
        .set(backlog.records as f64);
        gauge!(
            description: "How long the first of them has waited",
            "mmsc_queue_age_seconds", "queue" => queue
        )
        .set(backlog.age);
    }
    gauge!(description: "Whether the store can take new messages", "mmsc_ready")
        .set(u8::from(store.readiness().is_ok()));
}

pub(crate) fn show_up(lane: &Lane, is_up: bool) {
    let gauge = match lane.kind.clone() {
        Some(LaneKind::Link(name)) => gauge!(
            description: "0 while this dispatcher cannot use the link",
            "mmsc_link_up", "link" => name
        ),
        Some(LaneKind::Callback(vasp_id)) => gauge!(
            description: "0 while this dispatcher cannot use the VASP's callback",
            "mmsc_callback_up", "vasp" => vasp_id
        ),
        Some(LaneKind::Charging(_)) | None => return,
    };
    gauge.set(u8::from(is_up));
}

pub(crate) fn show_suspended(lane: &Lane, is_suspended: bool) {
    if let Some(LaneKind::Link(name)) = lane.kind.clone() {
        gauge!(
            description: "1 while an operator has suspended the link",
            "mmsc_link_suspended", "link" => name
        )
        .set(u8::from(is_suspended));
    }
}

pub(crate) fn count_request(status: StatusCode, duration: Duration) {
    counter!(
        description: "Requests to the admin listener, by the status code of their answer",
        "mmsc_admin_requests_total", "code" => status.as_str().to_owned()
    )
    .increment(1);
    histogram!(
        description: "Time from the head of a request to the admin listener to that of its answer",
        "mmsc_admin_request_duration_seconds"
    )
    .record(duration);
}

pub(crate) fn count_message_change(action: &'static str) {
    counter!(
        description: "Pauses, resumptions, changes of pace and cancellations by the operator",
        "mmsc_admin_message_changes_total", "action" => action
    )
    .increment(1);
}

pub(crate) fn count_upload(kind: &'static str, result: &'static str) {
    counter!(
        description: "Files of addresses, by kind and by whether they were stored, were refused or failed",
        "mmsc_admin_uploads_total", "kind" => kind, "result" => result
    )
    .increment(1);
}

pub(crate) fn count_upload_rows(kind: &'static str, result: &'static str, rows: u64) {
    counter!(
        description: "Rows of the files that were stored, by kind and result",
        "mmsc_admin_upload_rows_total", "kind" => kind, "result" => result
    )
    .increment(rows);
}
