//! Reads the headers of a PDU, which end at Content-Type or at the end of the input.

use bytes::Bytes;

use super::{
    DecodeError, Header, MessageType, Pdu, RetrieveStatus, Time, body,
    codes::{CLASSES, Code},
    field::{self, token},
    media_type,
    reader::{Reader, Value},
};

const MAX_HEADERS: usize = 4096;

/// Decodes a PDU of any type, with up to 4,096 headers and 1,024 parts in 8 levels.
pub fn decode(bytes: Bytes) -> Result<Pdu, DecodeError> {
    let mut reader = Reader::new(&bytes);
    if reader.byte("header name") != Ok(field::MESSAGE_TYPE) {
        return Err(DecodeError::NoMessageType);
    }
    let code = reader.byte("message type")?;
    let message_type = MessageType::from_code(code).ok_or(DecodeError::UnknownMessageType(code))?;
    let mut pdu = Pdu {
        message_type,
        headers: Vec::new(),
        content_type: None,
        content_parameters: Vec::new(),
        parts: Vec::new(),
    };
    // No name begins with a control character, so one is the start of padding.
    while let Some(0x20..) = reader.peek() {
        let offset = reader.offset();
        let (name, value) = match name_and_value(&mut reader) {
            Ok(pair) => pair,
            // With no content to follow, what is not a header is trailing bytes.
            Err(_) if !message_type.has_content() && pdu.version().is_some() => break,
            Err(error) => return Err(error),
        };
        match name.code() {
            Some(field::CONTENT_TYPE) if message_type.has_content() => {
                let (content_type, parameters) = media_type::read(value);
                pdu.parts = body::read(&bytes, reader, &content_type, &parameters)?;
                pdu.content_type = Some(content_type);
                pdu.content_parameters = parameters;
                break;
            }
            Some(name) => pdu.headers.extend(header(message_type, name, value)),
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
    Ok(pdu)
}

fn name_and_value<'a>(reader: &mut Reader<'a>) -> Result<(Value<'a>, Value<'a>), DecodeError> {
    let name = reader.value("header name")?;
    let value = match name {
        Value::Code(field::SUBJECT) | Value::Text(_) => reader.free_text("header value")?,
        _ => reader.value("header value")?,
    };
    Ok((name, value))
}

/// None for a header that is unknown or whose value makes no sense.
fn header(message_type: MessageType, name: u8, mut value: Value<'_>) -> Option<Header> {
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
        field::RESPONSE_STATUS => Header::ResponseStatus(value.code()?),
        field::RESPONSE_TEXT => Header::ResponseText(value.string()?),
        field::STORE_STATUS => Header::StoreStatus(value.code()?),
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
fn numbered(value: Value<'_>) -> Option<(u64, Value<'_>)> {
    let mut reader = value.sized()?;
    Some((reader.inner_value()?.integer()?, reader.inner_value()?))
}

fn time(value: Value<'_>) -> Option<Time> {
    let mut reader = value.sized()?;
    match (
        reader.inner_value()?.code()?,
        reader.inner_value()?.integer()?,
    ) {
        (token::ABSOLUTE, seconds) => Some(Time::Absolute(seconds)),
        (token::RELATIVE, seconds) => Some(Time::Relative(seconds)),
        _ => None,
    }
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
