//! SubmitReq as a VASP writes it, for any MMSC.

use bytes::Bytes;
use mmsc_proto::{Content, MessageClass, Mm7Dialect, Priority};

use super::{
    PrefixStyle,
    deliver::{CONTENT_ID, with_content},
    values::priority_name,
    writer::{Writer, identifier},
};
use crate::{mime::Entity, xml::dates::time_stamp};

const LONGEST_SHORT_CODE_DIGITS: usize = 8;

/// Addresses are as a person types them. What a national number means is the MMSC's to say.
#[derive(Clone, Copy)]
pub struct Submission<'a> {
    pub dialect: Mm7Dialect,
    pub transaction_id: &'a str,
    pub vasp_id: Option<&'a str>,
    pub vas_id: Option<&'a str>,
    pub sender: Option<&'a str>,
    /// Several are written as Bcc, so that no MMSC shows one to another.
    pub recipients: &'a [String],
    pub service_code: Option<&'a str>,
    pub class: Option<MessageClass>,
    /// Unix seconds.
    pub earliest_delivery: Option<u64>,
    /// From when the MMSC takes it.
    pub lifetime_seconds: Option<u64>,
    pub delivery_report: bool,
    pub read_report: bool,
    pub priority: Option<Priority>,
    pub subject: Option<&'a str>,
    pub content: &'a Content,
    /// One for each part of the content.
    pub bodies: &'a [Bytes],
}

/// The same input gives the same bytes, so that an MMSC can tell a retry.
pub fn write_submission(submission: &Submission<'_>) -> Entity {
    let content = Some(submission.content).filter(|content| !content.parts.is_empty());
    let envelope = write_envelope(submission, content.is_some());
    with_content(envelope, content, submission.bodies)
}

fn write_envelope(submission: &Submission<'_>, has_content: bool) -> Vec<u8> {
    let (dialect, style) = (submission.dialect, PrefixStyle::Default);
    let mut writer = Writer::request("SubmitReq", dialect, style, submission.transaction_id, "");
    let rules = writer.rules;
    writer.open("SenderIdentification");
    writer.optional("VASPID", submission.vasp_id.map(|id| identifier(id, rules)));
    writer.optional("VASID", submission.vas_id.map(|id| identifier(id, rules)));
    if let Some(sender) = submission.sender {
        writer.open("SenderAddress");
        if rules.has_plain_sender_address() {
            writer.text(sender);
        } else {
            write_address(&mut writer, sender);
        }
        writer.close("SenderAddress");
    }
    writer.close("SenderIdentification");
    let field = match submission.recipients {
        [_] => "To",
        _ => "Bcc",
    };
    writer.open("Recipients");
    writer.open(field);
    for recipient in submission.recipients {
        write_address(&mut writer, recipient);
    }
    writer.close(field);
    writer.close("Recipients");
    writer.optional("ServiceCode", submission.service_code);
    let class = submission.class.map(|class| match class {
        MessageClass::Personal => "Personal",
        MessageClass::Advertisement => "Advertisement",
        MessageClass::Informational => "Informational",
        MessageClass::Auto | MessageClass::Uicc => "Auto",
    });
    writer.optional("MessageClass", class);
    let earliest = submission.earliest_delivery.map(time_stamp);
    writer.optional("EarliestDeliveryTime", earliest);
    let lifetime = submission.lifetime_seconds;
    writer.optional(
        "ExpiryDate",
        lifetime.map(|seconds| format!("PT{seconds}S")),
    );
    writer.element("DeliveryReport", submission.delivery_report);
    writer.element("ReadReply", submission.read_report);
    writer.optional("Priority", submission.priority.map(priority_name));
    writer.optional("Subject", submission.subject);
    if has_content {
        writer.empty("Content", &[("href", &format_args!("cid:{CONTENT_ID}"))]);
    }
    writer.close("SubmitReq");
    writer.finish()
}

fn write_address(writer: &mut Writer, typed: &str) {
    let typed = typed.trim();
    // The trunk prefix in `+44 (0)7700` is not dialled from abroad.
    let mut number = match typed.starts_with('+') {
        true => typed.replace("(0)", ""),
        false => typed.to_owned(),
    };
    number.retain(|letter| !letter.is_whitespace() && !"-.()".contains(letter));
    let digits = number.strip_prefix('+').unwrap_or(&number);
    let is_numeric = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    let is_short = number.len() <= LONGEST_SHORT_CODE_DIGITS && !number.starts_with(['+', '0']);
    if typed.contains('@') {
        writer.element("RFC2822Address", typed);
    } else if !is_numeric || is_short {
        writer.element("ShortCode", identifier(typed, writer.rules));
    } else if writer.rules.has_name_tokens() {
        writer.element("Number", digits);
    } else {
        writer.element("Number", &number);
    }
}
