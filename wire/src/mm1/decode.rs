//! Reads the headers of a PDU, which end at Content-Type or at the end of the input.

use bytes::Bytes;

use super::{
    Amount, DecodeError, Header, MessageType, Pdu, ResponseStatus, RetrieveStatus, StoreStatus,
    Time, body,
    codes::{CLASSES, Code},
    field::{self, token},
    media_type,
    reader::{Reader, Value},
};

pub(super) const MAX_HEADERS: usize = 4096;

/// Decodes a PDU of any type, with up to 4,096 headers and 1,024 parts in 8 levels.
pub fn decode(bytes: Bytes) -> Result<Pdu, DecodeError> {
    let mut pdu = Pdu::empty(MessageType::SendReq);
    decode_into(&mut pdu, &bytes).map(|()| pdu)
}

/// What can be read of a PDU before its fault, so that it can be answered.
/// If not even the type can, it counts as an M-Send.req.
pub fn salvage(bytes: Bytes) -> Pdu {
    let mut pdu = Pdu::empty(MessageType::SendReq);
    let _ = decode_into(&mut pdu, &bytes);
    pdu
}

fn decode_into(pdu: &mut Pdu, bytes: &Bytes) -> Result<(), DecodeError> {
    let mut reader = Reader::new(bytes);
    if reader.byte("header name") != Ok(field::MESSAGE_TYPE) {
        return Err(DecodeError::NoMessageType);
    }
    let code = reader.byte("message type")?;
    let message_type = MessageType::from_code(code).ok_or(DecodeError::UnknownMessageType(code))?;
    pdu.message_type = message_type;
    // No name begins with a control character, so one is the start of padding.
    while let Some(first @ 0x20..) = reader.peek() {
        let offset = reader.offset();
        // A request that lost the end of a header may have lost a recipient.
        let must_be_whole =
            message_type.has_content() || message_type.is_request() && first >= 0x80;
        let (name, value) = match name_and_value(&mut reader) {
            Ok(pair) => pair,
            // With no content to follow, what is not a header is trailing bytes.
            Err(_) if !must_be_whole && pdu.version().is_some() => break,
            Err(error) => return Err(error),
        };
        match name.code() {
            Some(field::CONTENT_TYPE) if message_type.has_content() => {
                let (content_type, parameters) = media_type::read(value);
                if message_type.is_request() && media_type::is_multipart(&content_type) {
                    { reader }.uintvar("number of parts")?;
                }
                pdu.parts = body::read(bytes, reader, &content_type, &parameters)?;
                pdu.content_type = Some(content_type);
                pdu.content_parameters = parameters;
                break;
            }
            Some(name) => match (header(message_type, name, value), vital(name, value)) {
                (None, Some(what)) if message_type.is_request() => {
                    return Err(DecodeError::BadValue { what, offset });
                }
                (header, _) => pdu.headers.extend(header),
            },
            // A mail header.
            None => {}
        }
        if pdu.headers.len() > MAX_HEADERS {
            return Err(DecodeError::Limit {
                what: "headers",
                limit: MAX_HEADERS,
                offset,
            });
        }
    }
    Ok(())
}

pub(super) fn name_and_value<'a>(
    reader: &mut Reader<'a>,
) -> Result<(Value<'a>, Value<'a>), DecodeError> {
    let name = reader.value("header name")?;
    let value = match name {
        Value::Code(field::SUBJECT) | Value::Text(_) => reader.free_text("header value")?,
        _ => reader.value("header value")?,
    };
    Ok((name, value))
}

/// The name of a header without which a request would do what its sender did not want:
/// miss a recipient, show a hidden number, go too early or cost money.
fn vital(name: u8, value: Value<'_>) -> Option<&'static str> {
    Some(match name {
        // An empty one names nobody.
        field::TO | field::CC | field::BCC if value.code().is_some() => "recipient",
        field::SENDER_VISIBILITY => "X-Mms-Sender-Visibility",
        field::DELIVERY_TIME => "X-Mms-Delivery-Time",
        field::REPLY_CHARGING_ID => "X-Mms-Reply-Charging-ID",
        _ => return None,
    })
}

/// None for a header that is unknown or whose value makes no sense.
pub(super) fn header(message_type: MessageType, name: u8, mut value: Value<'_>) -> Option<Header> {
    let may_be_numbered = matches!(
        name,
        field::RESPONSE_STATUS | field::RESPONSE_TEXT | field::CONTENT_LOCATION
    );
    if may_be_numbered && message_type.numbers_statuses() {
        value = numbered(value).map_or(value, |(_, value)| value);
    }
    Some(match name {
        field::TRANSACTION_ID => Header::TransactionId(value.string()?),
        field::VERSION => Header::Version(coded(value)?),
        field::MESSAGE_ID => Header::MessageId(value.string()?),
        field::DATE => Header::Date(value.integer()?),
        field::FROM => Header::From(sender(value)?),
        field::TO => Header::To(address(value)?),
        field::CC => Header::Cc(address(value)?),
        field::BCC => Header::Bcc(address(value)?),
        field::SUBJECT => Header::Subject(value.string()?),
        field::MESSAGE_CLASS => class(value)?,
        field::PRIORITY => Header::Priority(coded(value)?),
        field::EXPIRY => Header::Expiry(time(value)?),
        field::DELIVERY_TIME => Header::DeliveryTime(time(value)?),
        field::SENDER_VISIBILITY => match value.code()? {
            token::HIDE => Header::SenderVisible(false),
            token::SHOW => Header::SenderVisible(true),
            _ => return None,
        },
        field::DELIVERY_REPORT => Header::DeliveryReport(flag(value)?),
        field::READ_REPORT => Header::ReadReport(flag(value)?),
        field::REPORT_ALLOWED => Header::ReportAllowed(flag(value)?),
        field::CONTENT_LOCATION => Header::ContentLocation(value.string()?),
        field::MESSAGE_SIZE => Header::MessageSize(value.integer()?),
        field::STATUS => Header::Status(coded(value)?),
        field::STATUS_TEXT => Header::StatusText(value.string()?),
        field::READ_STATUS => Header::ReadStatus(coded(value)?),
        field::RETRIEVE_STATUS => Header::RetrieveStatus(RetrieveStatus::nearest(value.code()?)),
        field::RETRIEVE_TEXT => Header::RetrieveText(value.string()?),
        field::RESPONSE_STATUS => Header::ResponseStatus(ResponseStatus::nearest(value.code()?)),
        field::RESPONSE_TEXT => Header::ResponseText(value.string()?),
        field::STORE_STATUS => Header::StoreStatus(StoreStatus::nearest(value.code()?)),
        field::STORE_STATUS_TEXT => Header::StoreStatusText(value.string()?),
        field::PREVIOUSLY_SENT_BY => {
            let (forward_count, value) = numbered(value)?;
            Header::PreviouslySentBy {
                forward_count,
                address: address(value)?,
            }
        }
        field::PREVIOUSLY_SENT_DATE => {
            let (forward_count, value) = numbered(value)?;
            Header::PreviouslySentDate {
                forward_count,
                date: value.integer()?,
            }
        }
        field::DISTRIBUTION_INDICATOR => Header::DistributionAllowed(flag(value)?),
        field::CONTENT_CLASS => Header::ContentClass(coded(value)?),
        field::DRM_CONTENT => Header::DrmContent(flag(value)?),
        field::ADAPTATION_ALLOWED => Header::AdaptationAllowed(flag(value)?),
        field::APPLICATION_ID => Header::ApplicationId(value.string()?),
        field::REPLY_APPLICATION_ID => Header::ReplyApplicationId(value.string()?),
        field::AUXILIARY_APPLICATION_INFO => Header::AuxiliaryApplicationInfo(value.string()?),
        field::REPLY_CHARGING => Header::ReplyCharging(coded(value)?),
        field::REPLY_CHARGING_DEADLINE => Header::ReplyChargingDeadline(time(value)?),
        field::REPLY_CHARGING_ID => Header::ReplyChargingId(value.string()?),
        field::REPLY_CHARGING_SIZE => Header::ReplyChargingSize(value.integer()?),
        field::STORE => Header::Store(flag(value)?),
        field::STORED => Header::Stored(flag(value)?),
        field::STATE => Header::State(coded(value)?),
        field::FLAGS => {
            let mut reader = value.sized()?;
            Header::Flag(
                coded(reader.inner_value()?)?,
                reader.inner_value()?.string()?,
            )
        }
        field::ATTRIBUTES => Header::Attribute(coded(value)?),
        field::TOTALS => Header::Totals(flag(value)?),
        field::QUOTAS => Header::Quotas(flag(value)?),
        field::BOX_TOTALS => Header::BoxTotal(amount(value)?),
        field::BOX_QUOTAS => Header::BoxQuota(amount(value)?),
        field::MESSAGE_COUNT => Header::MessageCount(value.integer()?),
        field::START => Header::Start(value.integer()?),
        field::LIMIT => Header::Limit(value.integer()?),
        field::ELEMENT_DESCRIPTOR => element(value)?,
        field::RETRIEVAL_MODE if value.code() == Some(token::MANUAL) => Header::ManualRetrieval,
        field::RETRIEVAL_MODE_TEXT => Header::ManualRetrievalText(value.string()?),
        field::REPLACE_ID => Header::ReplaceId(value.string()?),
        field::CANCEL_ID => Header::CancelId(value.string()?),
        field::CANCEL_STATUS => Header::CancelReceived(flag(value)?),
        _ => return None,
    })
}

fn coded<T: Code>(value: Value<'_>) -> Option<T> {
    T::from_code(value.code()?)
}

fn flag(value: Value<'_>) -> Option<bool> {
    match value.code()? {
        token::YES => Some(true),
        token::NO => Some(false),
        _ => None,
    }
}

/// A value made of an integer and another value.
pub(super) fn numbered(value: Value<'_>) -> Option<(u64, Value<'_>)> {
    let mut reader = value.sized()?;
    Some((reader.inner_value()?.integer()?, reader.inner_value()?))
}

fn time(value: Value<'_>) -> Option<Time> {
    let mut reader = value.sized()?;
    let form = reader.inner_value()?.code()?;
    let seconds = match reader.rest() {
        // Zero, written with no digits.
        [0] => 0,
        _ => reader.inner_value()?.integer()?,
    };
    match (form, seconds) {
        (token::ABSOLUTE, seconds) => Some(Time::Absolute(seconds)),
        (token::RELATIVE, seconds) => Some(Time::Relative(seconds)),
        _ => None,
    }
}

fn amount(value: Value<'_>) -> Option<Amount> {
    let mut reader = value.sized()?;
    match (
        reader.inner_value()?.code()?,
        reader.inner_value()?.integer()?,
    ) {
        (token::MESSAGES, count) => Some(Amount::Messages(count)),
        (token::BYTES, count) => Some(Amount::Bytes(count)),
        _ => None,
    }
}

fn element(value: Value<'_>) -> Option<Header> {
    let mut reader = value.sized()?;
    let reference = reader.inner_value()?.string()?;
    let has_type = reader.inner_value().and_then(Value::code) == Some(token::ELEMENT_TYPE);
    let media_type = reader.inner_value().filter(|_| has_type);
    Some(Header::ElementDescriptor {
        reference,
        media_type: media_type.map(|value| media_type::read(value).0),
    })
}

fn address(value: Value<'_>) -> Option<String> {
    value.string().filter(|address| !address.is_empty())
}

fn sender(value: Value<'_>) -> Option<Option<String>> {
    let Some(mut reader) = value.sized() else {
        return address(value).map(Some);
    };
    match reader.inner_value()?.code()? {
        token::ADDRESS_PRESENT => Some(address(reader.inner_value()?)),
        token::INSERT_ADDRESS => Some(None),
        _ => None,
    }
}

fn class(value: Value<'_>) -> Option<Header> {
    if let Some(code) = value.code() {
        let (class, ..) = CLASSES.iter().find(|(.., known)| *known == Some(code))?;
        return Some(Header::Class(*class));
    }
    let name = value.string()?;
    let known = CLASSES
        .iter()
        .find(|(_, known, _)| known.eq_ignore_ascii_case(&name));
    Some(known.map_or(Header::OtherClass(name), |(class, ..)| {
        Header::Class(*class)
    }))
}

#[cfg(test)]
mod tests;
