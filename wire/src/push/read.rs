//! Takes a push apart, as a handset does.

use super::PUSH;
use crate::{
    mm1::{self, DecodeError, reader::Reader},
    sms::{Concatenation, element},
};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PushError {
    #[error(transparent)]
    Framing(#[from] DecodeError),
    #[error("the user data header names no ports")]
    NoPorts,
    #[error("there is no segment {index} of {total}")]
    NoSuchSegment { index: u8, total: u8 },
    #[error("WSP PDU type {0:#04x} is not a push")]
    NotPush(u8),
    #[error("the push carries {0:?}, not an MMS PDU")]
    NotMms(String),
}

/// The user data of one SMS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment<'a> {
    pub destination_port: u16,
    pub source_port: u16,
    pub concatenation: Option<Concatenation>,
    pub payload: &'a [u8],
}

/// Reads user data that begins with a header. Unknown elements are skipped.
pub fn read_segment(user_data: &[u8]) -> Result<Segment<'_>, PushError> {
    let mut reader = Reader::new(user_data);
    let header_bytes = reader.byte("user data header")?;
    let mut header = reader.take(header_bytes.into(), "user data header")?;
    let (mut ports, mut concatenation) = (None, None);
    let wide = |high, low| u16::from_be_bytes([high, low]);
    let place = |reference, total, index| {
        Concatenation::new(reference, total, index).ok_or(PushError::NoSuchSegment { index, total })
    };
    while header.peek().is_some() {
        let kind = header.byte("header element")?;
        let length = header.byte("header element")?;
        match (kind, header.take(length.into(), "header element")?.rest()) {
            (element::PORTS, &[to_high, to_low, from_high, from_low]) => {
                ports = Some((wide(to_high, to_low), wide(from_high, from_low)));
            }
            (element::SHORT_PORTS, &[to, from]) => ports = Some((to.into(), from.into())),
            (element::CONCATENATION, &[reference, total, index]) => {
                concatenation = Some(place(reference.into(), total, index)?);
            }
            (element::WIDE_CONCATENATION, &[high, low, total, index]) => {
                concatenation = Some(place(wide(high, low), total, index)?);
            }
            _ => {}
        }
    }
    let (destination_port, source_port) = ports.ok_or(PushError::NoPorts)?;
    Ok(Segment {
        destination_port,
        source_port,
        concatenation,
        payload: reader.rest(),
    })
}

/// The MM1 PDU inside a push, whose segments' payloads have been joined.
pub fn read_push(payload: &[u8]) -> Result<&[u8], PushError> {
    let mut reader = Reader::new(payload);
    reader.byte("WSP transaction ID")?;
    match reader.byte("WSP PDU type")? {
        PUSH => {}
        other => return Err(PushError::NotPush(other)),
    }
    let header_bytes = reader.uintvar("length of the push's headers")?;
    let mut headers = reader.take(header_bytes, "head of the push")?;
    let (media_type, _) = mm1::read_media_type(headers.value("content type")?);
    if media_type != mm1::MEDIA_TYPE {
        return Err(PushError::NotMms(media_type));
    }
    Ok(reader.rest())
}
