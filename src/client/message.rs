//! A message and a recipient of the admin API, for a person.

use mmsc_proto::Status;
use serde_json::Value;

use crate::output::{Page, count, items, text};

pub const IN_PROGRESS: &str = "in progress";

pub fn state(message: &Value) -> &'static str {
    let is = |flag: &str| message[flag] == true;
    let has = |status: Status| count(&message["recipients"][status.name()]) > 0;
    if is("cancelled") {
        "cancelled"
    } else if is("finished") && has(Status::Transferred) {
        "handed on, and waits for reports"
    } else if is("finished") {
        "finished"
    } else if is("paused") {
        "paused"
    } else if has(Status::Scheduled) {
        "scheduled"
    } else {
        IN_PROGRESS
    }
}

/// The statuses that any recipient has, with their counts.
pub fn statuses(message: &Value) -> impl Iterator<Item = (Status, u64)> {
    let counts = Status::ALL.map(|status| (status, count(&message["recipients"][status.name()])));
    counts.into_iter().filter(|(_, count)| *count > 0)
}

pub fn describe(page: &mut Page, message: &Value) {
    page.line(format!(
        "Message {} is {}",
        text(&message["id"]),
        state(message)
    ));
    let facts = [
        ("Kind", "kind"),
        ("VASP", "vasp"),
        ("From", "sender"),
        ("Subject", "subject"),
        ("Text", "excerpt"),
        ("Accepted", "accepted_at"),
        ("Not before", "earliest_delivery"),
        ("Expires", "expires_at"),
        ("Pace", "pace"),
    ];
    let facts = facts.map(|(label, field)| [label.into(), text(&message[field])]);
    page.table(
        "  ",
        facts.into_iter().filter(|[_, value]| !value.is_empty()),
    );

    let total = count(&message["recipients"]["total"]);
    let bound = if message["total_known"] == false {
        "up to "
    } else {
        ""
    };
    page.gap();
    page.line(format!("Recipients: {bound}{total}"));
    let width = total.to_string().len();
    let row = |(status, count): (Status, u64)| {
        let share = 100.0 * count as f64 / total.max(1) as f64;
        [
            status.name().into(),
            format!("{count:width$}"),
            format!("{share:5.1}%"),
        ]
    };
    page.table("  ", statuses(message).map(row));

    let failures = items(&message["failures"]);
    if !failures.is_empty() {
        page.gap();
        page.line("Failures");
        let row = |failure: &Value| ["count", "status", "text"].map(|field| text(&failure[field]));
        page.table("  ", failures.iter().map(row));
    }
}

pub fn describe_recipient(page: &mut Page, recipient: &Value) {
    let [address, status] = ["address", "status"].map(|field| text(&recipient[field]));
    page.line(format!("  {address}: {status}"));
    let facts = [
        ("Why", "explanation"),
        ("Waiting", "waiting_for"),
        ("Link", "link"),
    ];
    let facts = facts.map(|(label, field)| [label.into(), text(&recipient[field])]);
    page.table(
        "    ",
        facts.into_iter().filter(|[_, value]| !value.is_empty()),
    );
    let row = |event: &Value| ["at", "event", "text"].map(|field| text(&event[field]));
    page.table("    ", items(&recipient["history"]).iter().map(row));
}
