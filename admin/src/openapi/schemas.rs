//! The shapes of the API's JSON. Tests hold real answers against them.

use mmsc_proto::Status;
use serde_json::{Map, Value, json};

use super::vocabulary::*;

pub(super) fn all() -> Map<String, Value> {
    let groups = [
        of_server(),
        of_operation(),
        of_messages(),
        of_recipients(),
        of_addresses(),
    ];
    let schemas = groups.into_iter().flatten();
    schemas
        .map(|(name, schema)| (name.into(), schema))
        .collect()
}

fn of_server() -> Vec<Field> {
    let mut error = object([("error", meaning(text(), "The cause"))]);
    error["additionalProperties"] = true.into();
    let caller = object([
        ("role", one_of(&["full", "read_only", "vasp"])),
        ("vasp", or_null(text())),
        ("server_id", text()),
        ("version", text()),
    ]);
    let vasp = object([("id", text()), ("short_codes", list(text()))]);
    let entry = object([
        ("at", time()),
        (
            "actor",
            meaning(text(), "full, read_only, vasp:ID or signal"),
        ),
        ("address", or_null(text())),
        ("action", text()),
        ("target", text()),
        ("result", one_of(&["ok", "refused", "failed", "unknown"])),
        ("detail", or_null(text())),
    ]);
    let reloaded = object([
        (
            "changed",
            meaning(
                list(text()),
                "The keys that differ in the process that answers",
            ),
        ),
        ("warnings", list(text())),
        (
            "other_processes",
            or_null(meaning(text(), "`asked` in a cluster")),
        ),
    ]);
    vec![
        ("Reloaded", reloaded),
        ("Error", error),
        ("OpenApi", map(true.into())),
        ("Caller", caller),
        ("Vasps", object([("vasps", list(vasp))])),
        ("AuditLog", page("entries", entry)),
    ]
}

fn of_operation() -> Vec<Field> {
    let process = object([
        ("name", text()),
        ("roles", list(text())),
        ("version", text()),
        ("started_at", time()),
        ("ready", flag()),
    ]);
    let rates = ["accepted", "notified", "retrieved", "reported"].map(|name| (name, number()));
    let levels = [
        ("at", meaning(count(), "Unix seconds")),
        ("backlog", count()),
    ];
    let overview = object([
        ("server_id", text()),
        ("version", text()),
        ("mode", one_of(&["embedded", "cluster"])),
        ("problems", list(text())),
        ("processes", list(process)),
        (
            "backlog",
            object([("tasks", count()), ("oldest_seconds", count())]),
        ),
        ("samples", list(object(levels.into_iter().chain(rates)))),
    ]);
    let link = object([
        ("name", text()),
        ("kind", text()),
        ("state", one_of(&["up", "down", "idle", "suspended"])),
        ("since", or_null(time())),
        ("last_error", or_null(text())),
        ("rate_limit", or_null(count())),
        ("sent_per_second", number()),
        ("waiting", count()),
        ("oldest_seconds", count()),
    ]);
    let reports = object([
        ("id", text()),
        ("message", text()),
        ("vasp", or_null(text())),
        ("count", count()),
        ("at", time()),
    ]);
    let record = object([
        ("id", text()),
        ("topic", text()),
        ("cause", text()),
        ("at", time()),
        ("size_bytes", count()),
    ]);
    let links = ["links", "callbacks"].map(|name| (name, list(named("Link"))));
    vec![
        ("Overview", overview),
        ("Link", link),
        ("Retried", counts(["retried"])),
        ("Links", object(links)),
        ("AbandonedReports", page("reports", reports)),
        ("SetAsideRecords", page("records", record)),
    ]
}

fn status() -> Value {
    one_of(&Status::ALL.map(Status::name))
}

fn counts(names: impl IntoIterator<Item = &'static str>) -> Value {
    object(names.into_iter().map(|name| (name, count())))
}

fn of_messages() -> Vec<Field> {
    let failure = object([
        ("status", status()),
        ("reason", or_null(text())),
        ("text", text()),
        ("count", count()),
    ]);
    let by_status = counts(Status::ALL.map(Status::name).into_iter().chain(["total"]));
    let funnel = counts(["accepted", "notified", "retrieved", "read", "failed"]);
    let message = object([
        ("id", text()),
        ("kind", one_of(&["mms", "sms"])),
        ("vasp", or_null(text())),
        ("transaction_id", text()),
        ("sender", or_null(text())),
        ("sender_hidden", flag()),
        ("subject", or_null(text())),
        ("excerpt", meaning(or_null(text()), "How an SMS begins")),
        ("priority", one_of(&["low", "normal", "high"])),
        ("size_bytes", count()),
        ("accepted_at", time()),
        ("earliest_delivery", or_null(time())),
        ("expires_at", time()),
        ("paused", flag()),
        ("pace", or_null(count())),
        ("cancelled", flag()),
        ("cancelled_at", or_null(time())),
        ("recipients", meaning(by_status, "Where each stands now")),
        ("funnel", meaning(funnel, "How many have ever come so far")),
        ("failures", list(failure)),
        ("total_known", meaning(flag(), "Its lists have been merged")),
        ("finished", meaning(flag(), "Each is final or transferred")),
    ]);
    let recipient = meaning(named("Recipient"), "Only in a search by recipient");
    let notice = meaning(text(), "Why the recipient may have no messages");
    let part = object([
        ("index", count()),
        ("media_type", text()),
        ("name", or_null(text())),
        ("size_bytes", count()),
        ("text", meaning(or_null(text()), "Of a plain text")),
    ]);
    let slide = object([("parts", list(count())), ("duration_ms", or_null(count()))]);
    let content = object([
        ("text", meaning(or_null(text()), "Of an SMS")),
        ("data", meaning(or_null(text()), "Of a binary SMS, in hex")),
        ("parts", list(part)),
        ("slides", list(slide)),
    ]);
    let pace = json!({ "type": "integer", "minimum": 1 });
    vec![
        (
            "Message",
            with_optional(message, [("recipient", recipient)]),
        ),
        (
            "Messages",
            with_optional(page("messages", named("Message")), [("notice", notice)]),
        ),
        ("Content", content),
        (
            "Pace",
            json!({ "oneOf": [object([("pace", pace.clone())]), pace] }),
        ),
    ]
}

fn of_recipients() -> Vec<Field> {
    let step = object([("at", or_null(time())), ("event", text()), ("text", text())]);
    let recipient = object([
        ("address", text()),
        ("status", status()),
        ("final", flag()),
        ("reason", or_null(text())),
        ("explanation", meaning(text(), "Status and reason in words")),
        ("waiting_for", meaning(or_null(text()), "Why it waits")),
        ("link", or_null(text())),
        ("history", list(step)),
    ]);
    vec![
        ("Recipient", recipient),
        ("Recipients", page("recipients", named("Recipient"))),
    ]
}

fn of_addresses() -> Vec<Field> {
    let of_list = [
        ("name", text()),
        ("address", meaning(text(), "What its VASP submits to")),
        ("addresses", count()),
        ("uploaded_at", time()),
    ];
    let rejected = object([
        ("line", count()),
        ("row", count()),
        ("value", text()),
        ("code", text()),
        ("reason", text()),
    ]);
    let layout = object([
        ("columns", map(or_null(count()))),
        ("header", or_null(text())),
        ("first_line", count()),
    ]);
    let of_upload = [
        ("accepted", count()),
        ("duplicates", count()),
        ("rejected", count()),
        ("rejected_by_reason", map(count())),
        ("rejected_rows", list(rejected)),
        ("duplicate_rows", list(counts(["line", "first_line"]))),
        ("layout", layout),
    ];
    let opt_out = object([
        ("address", text()),
        ("vasp", or_null(text())),
        ("opted_out_at", time()),
        ("message_id", or_null(text())),
    ]);
    let subscriber = object([
        ("msisdn", text()),
        ("mms_capable", or_null(flag())),
        ("roaming", or_null(flag())),
        ("barred", or_null(flag())),
        ("link", or_null(text())),
    ]);
    vec![
        ("List", object(of_list.clone())),
        ("Lists", object([("lists", list(named("List")))])),
        ("Upload", object(of_upload.clone())),
        ("ListUpload", object(of_list.into_iter().chain(of_upload))),
        ("OptOut", opt_out),
        ("Subscriber", subscriber),
    ]
}
