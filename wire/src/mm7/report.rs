//! DeliveryReportReq and ReadReplyReq.

use std::borrow::Cow;

use jiff::Timestamp;
use mmsc_proto::{
    Address, AddressKind, Headers, MessageId, Mm7Dialect, ReadStatus, Status, Task, TaskKind,
};

use super::{PrefixStyle, dialect::Rules, values, writer::Writer};

#[derive(Clone, Copy, Debug)]
pub struct Report<'a> {
    pub dialect: Mm7Dialect,
    pub transaction_id: &'a str,
    /// Left out when empty.
    pub server_id: &'a str,
    pub message_id: MessageId,
    /// Those of the message that is reported on.
    pub headers: &'a Headers,
    pub task: &'a Task,
}

/// A ReadReplyReq for a read report, and a DeliveryReportReq for any other task.
pub fn write_report(report: &Report<'_>, style: PrefixStyle) -> Vec<u8> {
    let Report { headers, task, .. } = *report;
    let rules = Rules::of(report.dialect.schema());
    let is_read = task.kind() == TaskKind::ReadReport;
    let operation = if is_read {
        "ReadReplyReq"
    } else {
        "DeliveryReportReq"
    };

    let transaction_id = identifier(report.transaction_id, rules);
    let mut writer = Writer::new(report.dialect, style, Some(&transaction_id));
    writer.open_operation(operation);
    if !report.server_id.is_empty() {
        writer.element("MMSRelayServerID", identifier(report.server_id, rules));
    }
    writer.element("MessageID", report.message_id);
    write_address(&mut writer, "Recipient", task.recipient.as_ref());
    write_address(&mut writer, "Sender", headers.sender.as_ref());
    let time = values::timestamp(task.at).unwrap_or(Timestamp::MAX);
    if is_read {
        writer.element("TimeStamp", time);
        let status = match task.read_status() {
            ReadStatus::Read => "Read",
            ReadStatus::Deleted => "Deleted",
        };
        writer.element("MMStatus", status);
    } else {
        writer.element(rules.delivery_time_element(), time);
        writer.element("MMStatus", delivery_status(task.status(), rules));
        if task.status() == Status::Rejected && rules.has_status_extension() {
            writer.element("MMStatusExtension", "RejectionByMMSRecipient");
        }
    }
    if let Some(text) = task.reason().text() {
        writer.element("StatusText", text);
    }
    if rules.has_application_ids() {
        write_application_ids(&mut writer, headers);
    }
    writer.close(operation);
    writer.finish()
}

fn delivery_status(status: Status, rules: Rules) -> &'static str {
    match status {
        Status::Retrieved | Status::Fetched => "Retrieved",
        Status::Expired => "Expired",
        Status::Unrecognised if rules.has_deferred_and_unrecognised() => "Unrecognised",
        Status::Deferred if rules.has_deferred_and_unrecognised() => "Deferred",
        Status::Rejected | Status::Undeliverable | Status::Unrecognised => "Rejected",
        Status::Deferred | Status::Queued | Status::Scheduled | Status::Notified => "Indeterminate",
    }
}

fn write_address(writer: &mut Writer, name: &str, address: Option<&Address>) {
    let rules = writer.rules;
    writer.open(name);
    match address.and_then(|address| address.kind.as_ref()) {
        Some(AddressKind::Number(digits)) if rules.has_name_tokens() => {
            writer.element("Number", digits)
        }
        Some(AddressKind::Number(digits)) => writer.element("Number", format_args!("+{digits}")),
        Some(AddressKind::ShortCode(code)) => writer.element("ShortCode", identifier(code, rules)),
        Some(AddressKind::Email(address)) => writer.element("RFC2822Address", address),
        // The only kind of address that every schema allows to be empty.
        None => writer.element("RFC2822Address", ""),
    }
    writer.close(name);
}

/// A report travels the reply path, so the two application IDs change places.
fn write_application_ids(writer: &mut Writer, headers: &Headers) {
    let original = headers.application_id.as_deref();
    let destination = headers.reply_application_id.as_deref().or(original);
    let elements = [
        ("ApplicID", destination),
        (
            "ReplyApplicID",
            original.filter(|_| original != destination),
        ),
        (
            "AuxApplicInfo",
            headers.auxiliary_application_info.as_deref(),
        ),
    ];
    for (name, value) in elements {
        if let Some(value) = value {
            writer.element(name, value);
        }
    }
}

/// Where the schema wants an NMTOKEN, other characters become underscores.
fn identifier(text: &str, rules: Rules) -> Cow<'_, str> {
    let illegal =
        |character: char| !character.is_ascii_alphanumeric() && !".-_:".contains(character);
    if rules.has_name_tokens() && text.contains(illegal) {
        text.replace(illegal, "_").into()
    } else {
        text.into()
    }
}
