//! Answers to a VASP's requests.
//!
//! The schemas allow only elements in `Details`, and leave their names to us.

use mmsc_proto::{MessageId, Mm7Schema};

use super::{Context, PrefixStyle, Refusal, RefusalKind, StatusCode, dialect_for, writer::Writer};
use crate::xml::values::shorten;

/// No real address is longer than an e-mail address may be.
const QUOTED_ADDRESS_CHARACTERS: usize = 254;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RefusedAddress {
    /// As the sender wrote it.
    pub text: String,
    pub reason: String,
}

/// 1000, or 1100 when any address was refused. `refused` may be only the first of `refused_total`.
pub fn write_submit_response(
    context: &Context,
    style: PrefixStyle,
    message_id: MessageId,
    refused: &[RefusedAddress],
    refused_total: usize,
) -> Vec<u8> {
    let mut writer = Writer::new(context.dialect, style, context.transaction_id.as_deref());
    writer.open_operation("SubmitRsp");
    if refused.is_empty() && refused_total == 0 {
        open_status(&mut writer, StatusCode::Success);
    } else {
        open_status(&mut writer, StatusCode::PartialSuccess);
        writer.open("Details");
        for address in refused {
            let text = shorten(&address.text, QUOTED_ADDRESS_CHARACTERS);
            writer.element("Refused", format_args!("{text}: {}", address.reason));
            // Keeps the entries apart for a client that takes Details as text.
            writer.markup("\n");
        }
        let more = refused_total.saturating_sub(refused.len());
        if more > 0 {
            writer.element("Omitted", format_args!("{more} more refused"));
        }
        writer.close("Details");
    }
    writer.close("Status");
    // REL-5-MM7-1-0 forgot this element, but a VASP cannot match reports without it.
    writer.element("MessageID", message_id);
    writer.close("SubmitRsp");
    writer.finish()
}

/// What a cancel or a replace has done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Changed {
    Cancelled,
    Replaced,
    CancelledOnHandsets,
    /// With the message that takes the other's place there.
    ReplacedOnHandsets(MessageId),
}

/// Only REL-6-MM7-1-4 has the extended responses, so they are in it whatever the request was in.
pub fn write_change_response(context: &Context, style: PrefixStyle, changed: Changed) -> Vec<u8> {
    let (name, is_extended) = match changed {
        Changed::Cancelled => ("CancelRsp", false),
        Changed::Replaced => ("ReplaceRsp", false),
        Changed::CancelledOnHandsets => ("extendedCancelRsp", true),
        Changed::ReplacedOnHandsets(_) => ("extendedReplaceRsp", true),
    };
    let mut dialect = context.dialect;
    if is_extended {
        dialect = dialect_for(Mm7Schema::Rel6V4, Some((dialect.major, dialect.minor)));
    }
    let mut writer = Writer::new(dialect, style, context.transaction_id.as_deref());
    writer.open_operation(name);
    if let Changed::ReplacedOnHandsets(message_id) = changed {
        writer.element("MessageID", message_id);
    }
    if is_extended {
        // Their Status has no room for a text.
        writer.open("Status");
        writer.element("StatusCode", StatusCode::Success.code());
    } else {
        open_status(&mut writer, StatusCode::Success);
    }
    writer.close("Status");
    writer.close(name);
    writer.finish()
}

/// A SOAP Fault. It has no Header when the request's TransactionID is not known.
pub fn write_refusal(refusal: &Refusal, style: PrefixStyle) -> Vec<u8> {
    let context = &refusal.context;
    let mut writer = Writer::new(context.dialect, style, context.transaction_id.as_deref());
    writer.markup("<env:Fault><faultcode>");
    writer.markup(match refusal.kind {
        RefusalKind::TransactionId => "env:Client.TransactionID",
        RefusalKind::MustUnderstand => "env:MustUnderstand",
        RefusalKind::Status(status) if status.blames_server() => "env:Server",
        RefusalKind::Status(_) => "env:Client",
    });
    writer.markup("</faultcode><faultstring>");
    writer.text(refusal);
    writer.markup("</faultstring>");
    if let RefusalKind::Status(status) = refusal.kind {
        writer.markup("<detail>");
        writer.open_operation("RSErrorRsp");
        open_status(&mut writer, status);
        writer.open("Details");
        writer.element("Cause", &refusal.details);
        writer.close("Details");
        writer.close("Status");
        writer.close("RSErrorRsp");
        writer.markup("</detail>");
    }
    writer.markup("</env:Fault>");
    writer.finish()
}

fn open_status(writer: &mut Writer, status: StatusCode) {
    writer.open("Status");
    writer.element("StatusCode", status.code());
    writer.element("StatusText", status.text());
}
