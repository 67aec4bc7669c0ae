//! DeliveryReportReq and ReadReplyReq.

use mmsc_proto::{Headers, MessageId, Mm7Dialect, ReadStatus, Reason, Status, Task, TaskKind};

use super::{
    PrefixStyle,
    dialect::Rules,
    writer::{AddressMarks, Writer},
};
use crate::{Coder, xml::dates::time_stamp};

#[derive(Clone, Copy)]
pub struct Report<'a> {
    pub dialect: Mm7Dialect,
    pub transaction_id: &'a str,
    /// Left out when empty.
    pub server_id: &'a str,
    pub message_id: MessageId,
    /// Those of the message that is reported on.
    pub headers: &'a Headers,
    pub task: &'a Task,
    /// For the recipient's address.
    pub coder: Option<Coder<'a>>,
}

/// A ReadReplyReq for a read report, and a DeliveryReportReq for any other task.
pub fn write_report(report: &Report<'_>, style: PrefixStyle) -> Vec<u8> {
    let Report { headers, task, .. } = *report;
    let is_read = task.kind() == TaskKind::ReadReport;
    let operation = if is_read {
        "ReadReplyReq"
    } else {
        "DeliveryReportReq"
    };

    let mut writer = Writer::request(
        operation,
        report.dialect,
        style,
        report.transaction_id,
        report.server_id,
    );
    let rules = writer.rules;
    writer.element("MessageID", report.message_id);
    writer.open("Recipient");
    writer.address(task.recipient.as_ref(), AddressMarks::coded(report.coder));
    writer.close("Recipient");
    writer.open("Sender");
    writer.address(headers.sender.as_ref(), AddressMarks::default());
    writer.close("Sender");
    let time = time_stamp(task.at);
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
        if rules.has_status_extension() {
            writer.optional("MMStatusExtension", status_extension(task, rules));
        }
    }
    let details = task.details.as_ref().filter(|_| !is_read);
    // A peer's own words may name the recipient, whom a coder is there to hide.
    let peer_text = details.and_then(|details| details.peer_text.as_deref());
    let sentences = [
        task.reason().text(),
        details.and_then(|details| details.adaptation().text()),
        peer_text.filter(|_| report.coder.is_none()),
    ];
    let text = sentences
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join(". ");
    writer.optional("StatusText", Some(text).filter(|text| !text.is_empty()));
    if rules.has_application_ids() {
        write_application_ids(&mut writer, headers);
    }
    if let Some(profile) = details.and_then(|details| details.capabilities.as_ref())
        && rules.has_capabilities()
    {
        writer.empty(
            "UACapabilities",
            &[("UAProf", profile), ("TimeStamp", &time)],
        );
    }
    writer.close(operation);
    writer.finish()
}

fn delivery_status(status: Status, rules: Rules) -> &'static str {
    match status {
        Status::Retrieved | Status::Fetched => "Retrieved",
        Status::Expired => "Expired",
        Status::Forwarded => "Forwarded",
        Status::Unrecognised if rules.has_deferred_and_unrecognised() => "Unrecognised",
        Status::Deferred if rules.has_deferred_and_unrecognised() => "Deferred",
        Status::ConditionNotMet if rules.has_condition_not_met() => "DeliveryConditionNotMet",
        Status::Rejected
        | Status::Undeliverable
        | Status::Unrecognised
        | Status::ConditionNotMet => "Rejected",
        Status::Deferred
        | Status::Queued
        | Status::Scheduled
        | Status::Notified
        | Status::Cancelled
        | Status::Transferred
        | Status::Indeterminate => "Indeterminate",
    }
}

/// Who rejected the message: the recipient, as by an opt-out, or a Relay/Server.
/// An SMSC that refuses the number is neither.
fn status_extension(task: &Task, rules: Rules) -> Option<&'static str> {
    match (task.status(), task.reason()) {
        (Status::ConditionNotMet, _) if rules.has_condition_not_met() => None,
        (Status::ConditionNotMet, _) | (Status::Rejected, Reason::Barred | Reason::PeerRefused) => {
            Some("RejectionByOtherRS")
        }
        (Status::Rejected, _) => Some("RejectionByMMSRecipient"),
        _ => None,
    }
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
        writer.optional(name, value);
    }
}
