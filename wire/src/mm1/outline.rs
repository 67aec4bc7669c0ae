//! A PDU header by header, with those that [`decode`] skips.

use std::fmt::Write;

use bytes::Bytes;
use data_encoding::HEXLOWER;
use jiff::{SignedDuration, Timestamp};

use super::{
    Amount, Code, Header, MessageType, Time,
    decode::{MAX_HEADERS, decode, header, name_and_value, numbered},
    field, media_type,
    reader::{Reader, Value},
};
use crate::outline::{Layer, Outline, OutlinedPart};

/// From code 0x80 on.
const TYPE_NAMES: [&str; 24] = [
    "M-Send.req",
    "M-Send.conf",
    "M-Notification.ind",
    "M-NotifyResp.ind",
    "M-Retrieve.conf",
    "M-Acknowledge.ind",
    "M-Delivery.ind",
    "M-Read-Rec.ind",
    "M-Read-Orig.ind",
    "M-Forward.req",
    "M-Forward.conf",
    "M-Mbox-Store.req",
    "M-Mbox-Store.conf",
    "M-Mbox-View.req",
    "M-Mbox-View.conf",
    "M-Mbox-Upload.req",
    "M-Mbox-Upload.conf",
    "M-Mbox-Delete.req",
    "M-Mbox-Delete.conf",
    "M-Mbox-Descr",
    "M-Delete.req",
    "M-Delete.conf",
    "M-Cancel.req",
    "M-Cancel.conf",
];

/// From code 0x81 on.
const HEADER_NAMES: [&str; 63] = [
    "Bcc",
    "Cc",
    "X-Mms-Content-Location",
    "Content-Type",
    "Date",
    "X-Mms-Delivery-Report",
    "X-Mms-Delivery-Time",
    "X-Mms-Expiry",
    "From",
    "X-Mms-Message-Class",
    "Message-ID",
    "X-Mms-Message-Type",
    "X-Mms-MMS-Version",
    "X-Mms-Message-Size",
    "X-Mms-Priority",
    "X-Mms-Read-Report",
    "X-Mms-Report-Allowed",
    "X-Mms-Response-Status",
    "X-Mms-Response-Text",
    "X-Mms-Sender-Visibility",
    "X-Mms-Status",
    "Subject",
    "To",
    "X-Mms-Transaction-Id",
    "X-Mms-Retrieve-Status",
    "X-Mms-Retrieve-Text",
    "X-Mms-Read-Status",
    "X-Mms-Reply-Charging",
    "X-Mms-Reply-Charging-Deadline",
    "X-Mms-Reply-Charging-ID",
    "X-Mms-Reply-Charging-Size",
    "X-Mms-Previously-Sent-By",
    "X-Mms-Previously-Sent-Date",
    "X-Mms-Store",
    "X-Mms-MM-State",
    "X-Mms-MM-Flags",
    "X-Mms-Store-Status",
    "X-Mms-Store-Status-Text",
    "X-Mms-Stored",
    "X-Mms-Attributes",
    "X-Mms-Totals",
    "X-Mms-Mbox-Totals",
    "X-Mms-Quotas",
    "X-Mms-Mbox-Quotas",
    "X-Mms-Message-Count",
    "Content",
    "X-Mms-Start",
    "Additional-headers",
    "X-Mms-Distribution-Indicator",
    "X-Mms-Element-Descriptor",
    "X-Mms-Limit",
    "X-Mms-Recommended-Retrieval-Mode",
    "X-Mms-Recommended-Retrieval-Mode-Text",
    "X-Mms-Status-Text",
    "X-Mms-Applic-ID",
    "X-Mms-Reply-Applic-ID",
    "X-Mms-Aux-Applic-Info",
    "X-Mms-Content-Class",
    "X-Mms-DRM-Content",
    "X-Mms-Adaptation-Allowed",
    "X-Mms-Replace-ID",
    "X-Mms-Cancel-ID",
    "X-Mms-Cancel-Status",
];

/// `None` unless the input begins with X-Mms-Message-Type.
pub(crate) fn outline(input: &Bytes) -> Option<Outline> {
    let [field::MESSAGE_TYPE, code, ..] = input[..] else {
        return None;
    };
    let name = TYPE_NAMES.get(usize::from(code.checked_sub(0x80)?));
    let mut layer = Layer::new("MM1", name.copied().unwrap_or("of an unknown type"));
    let message_type = MessageType::from_code(code).unwrap_or(MessageType::SendReq);
    let mut reader = Reader::new(&input[2..]);
    let mut rest = reader.rest();
    while layer.fields.len() < MAX_HEADERS
        && matches!(reader.peek(), Some(0x20..))
        && let Ok((name, value)) = name_and_value(&mut reader)
    {
        rest = reader.rest();
        match name.code() {
            Some(field::CONTENT_TYPE) => {
                let (mut text, parameters) = media_type::read(value);
                for parameter in parameters {
                    let _ = write!(text, "; {}={}", parameter.name, parameter.value);
                }
                layer.add("Content-Type", text);
                if message_type.has_content() {
                    rest = &[];
                    break;
                }
            }
            Some(code) => layer.add(header_name(code), spell(message_type, code, value)),
            None => layer.add(raw(name), raw(value)),
        }
    }
    // The server may forgive what follows the last whole header, but a reader should know of it.
    if !rest.trim_ascii().is_empty() {
        layer.add(
            "(the rest)",
            format_args!("no whole header; length {}", rest.len()),
        );
    }
    Some(match decode(input.clone()) {
        Ok(pdu) => Outline {
            parts: pdu.parts.into_iter().map(OutlinedPart::new).collect(),
            ..Outline::of(layer)
        },
        Err(error) => Outline::of(layer).with_fault(error),
    })
}

fn header_name(code: u8) -> String {
    let name = HEADER_NAMES.get(usize::from(code.wrapping_sub(0x81)));
    name.map_or_else(|| format!("Header {code:#04x}"), |name| (*name).into())
}

fn spell(message_type: MessageType, name: u8, value: Value<'_>) -> String {
    let Some(header) = header(message_type, name, value) else {
        return format!("{} (not understood)", raw(value));
    };
    let is_numbered = message_type.numbers_statuses()
        && matches!(
            name,
            field::RESPONSE_STATUS | field::RESPONSE_TEXT | field::CONTENT_LOCATION
        );
    match numbered(value).filter(|_| is_numbered) {
        Some((number, value)) => format!("{number}: {}", meaning(header, value)),
        None => meaning(header, value),
    }
}

fn meaning(header: Header, value: Value<'_>) -> String {
    use Header::*;
    // The code is shown too, since a status that is not known reads as the nearest that is.
    let coded = |name: &dyn std::fmt::Debug| format!("{name:?} ({})", raw(value));
    let either = |flag: bool, yes: &str, no: &str| if flag { yes } else { no }.to_owned();
    match header {
        TransactionId(text)
        | MessageId(text)
        | From(Some(text))
        | To(text)
        | Cc(text)
        | Bcc(text)
        | Subject(text)
        | OtherClass(text)
        | ContentLocation(text)
        | StatusText(text)
        | RetrieveText(text)
        | ResponseText(text)
        | StoreStatusText(text)
        | ApplicationId(text)
        | ReplyApplicationId(text)
        | AuxiliaryApplicationInfo(text)
        | ReplyChargingId(text)
        | ManualRetrievalText(text)
        | ReplaceId(text)
        | CancelId(text) => text,
        DeliveryReport(flag)
        | ReadReport(flag)
        | ReportAllowed(flag)
        | DistributionAllowed(flag)
        | DrmContent(flag)
        | AdaptationAllowed(flag)
        | Store(flag)
        | Stored(flag)
        | Totals(flag)
        | Quotas(flag) => either(flag, "Yes", "No"),
        SenderVisible(flag) => either(flag, "Show", "Hide"),
        CancelReceived(flag) => either(flag, "Received", "Corrupted"),
        From(None) => "(for the server to insert)".into(),
        Version(version) => version.to_string(),
        Date(seconds) => date(seconds),
        Expiry(at) | DeliveryTime(at) | ReplyChargingDeadline(at) => time(at),
        MessageSize(count) | ReplyChargingSize(count) => format!("{count} bytes"),
        MessageCount(count) | Start(count) | Limit(count) => count.to_string(),
        BoxTotal(amount) | BoxQuota(amount) => match amount {
            Amount::Messages(count) => format!("{count} messages"),
            Amount::Bytes(count) => format!("{count} bytes"),
        },
        Class(class) => format!("{class:?}"),
        Priority(priority) => format!("{priority:?}"),
        ContentClass(class) => format!("{class:?}"),
        ReplyCharging(offer) => format!("{offer:?}"),
        State(state) => format!("{state:?}"),
        Status(status) => coded(&status),
        ReadStatus(status) => coded(&status),
        RetrieveStatus(status) => coded(&status),
        ResponseStatus(status) => coded(&status),
        StoreStatus(status) => coded(&status),
        PreviouslySentBy {
            forward_count,
            address,
        } => format!("{forward_count}: {address}"),
        PreviouslySentDate {
            forward_count,
            date: at,
        } => format!("{forward_count}: {}", date(at)),
        Flag(action, keyword) => format!("{action:?} {keyword}"),
        Attribute(attribute) => header_name(attribute.code()),
        ElementDescriptor {
            reference,
            media_type,
        } => match media_type {
            Some(media_type) => format!("{reference}; type={media_type}"),
            None => reference,
        },
        ManualRetrieval => "Manual".into(),
    }
}

fn raw(value: Value<'_>) -> String {
    match value {
        Value::Code(code) => format!("{code:#04x}"),
        Value::Text(_) => value.string().unwrap_or_default(),
        Value::Sized(reader) if reader.rest().is_empty() => "empty".into(),
        Value::Sized(reader) => format!("0x{}", HEXLOWER.encode(reader.rest())),
    }
}

fn date(unix_seconds: u64) -> String {
    let at = unix_seconds
        .try_into()
        .ok()
        .and_then(|at| Timestamp::from_second(at).ok());
    at.map_or_else(|| format!("{unix_seconds} (no date)"), |at| at.to_string())
}

fn time(time: Time) -> String {
    match time {
        Time::Absolute(unix_seconds) => date(unix_seconds),
        Time::Relative(seconds) => {
            let span = SignedDuration::from_secs(seconds.try_into().unwrap_or(i64::MAX));
            format!("after {span:#}")
        }
    }
}
