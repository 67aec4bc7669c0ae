//! The framing of PDUs. Bodies are read only as far as they are needed, since SMSCs leave
//! them out, pad them and overrun their limits, and a strict decoder would lose the answer.

use bytes::{Buf, BufMut};
use rusmpp::{
    Command, CommandId, CommandStatus, Pdu,
    encode::{Encode, Length},
};

/// Length, command, status and sequence number.
pub const HEADER_BYTES: usize = 16;
/// A full `message_payload`, and room for the other fields.
const LARGEST_PDU_BYTES: usize = 72 << 10;
const LAST_SEQUENCE: u32 = 0x7fff_ffff;

/// The optional parameters that a bind itself reads or writes.
pub mod tag {
    pub const RECEIPTED_MESSAGE_ID: u16 = 0x001e;
    pub const USER_MESSAGE_REFERENCE: u16 = 0x0204;
    pub const USER_RESPONSE_CODE: u16 = 0x0205;
    pub const SAR_REFERENCE: u16 = 0x020c;
    pub const SAR_TOTAL: u16 = 0x020e;
    pub const SAR_NUMBER: u16 = 0x020f;
    pub const NETWORK_ERROR_CODE: u16 = 0x0423;
    pub const MESSAGE_PAYLOAD: u16 = 0x0424;
    pub const MESSAGE_STATE: u16 = 0x0427;
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the peer sent a PDU length of {0}, outside {HEADER_BYTES} to {LARGEST_PDU_BYTES}")]
pub struct BadLength(usize);

pub struct Frame<'a> {
    pub command: CommandId,
    pub status: CommandStatus,
    pub sequence: u32,
    pub body: &'a [u8],
}

/// Takes the first PDU off `input`, if all of it is there.
pub fn read<'a>(input: &mut &'a [u8]) -> Result<Option<Frame<'a>>, BadLength> {
    let Some(length) = input
        .first_chunk()
        .map(|bytes| u32::from_be_bytes(*bytes) as usize)
    else {
        return Ok(None);
    };
    if !(HEADER_BYTES..=LARGEST_PDU_BYTES).contains(&length) {
        return Err(BadLength(length));
    }
    Ok(input.split_off(..length).map(|mut pdu| {
        pdu.advance(size_of::<u32>());
        Frame {
            command: pdu.get_u32().into(),
            status: pdu.get_u32().into(),
            sequence: pdu.get_u32(),
            body: pdu,
        }
    }))
}

pub fn write(status: CommandStatus, sequence: u32, pdu: impl Into<Pdu>, out: &mut Vec<u8>) {
    let command = Command::new(status, sequence, pdu);
    out.extend_from_slice(&((size_of::<u32>() + command.length()) as u32).to_be_bytes());
    let start = out.len();
    out.resize(start + command.length(), 0);
    command.encode(&mut out[start..]);
}

/// For a body with any bits in its fields, which the library's types do not hold.
pub fn write_request(
    command: CommandId,
    sequence: u32,
    out: &mut Vec<u8>,
    body: impl FnOnce(&mut Vec<u8>),
) {
    let start = out.len();
    for word in [0, command.into(), 0, sequence] {
        out.put_u32(word);
    }
    body(out);
    let length = (out.len() - start) as u32;
    out[start..start + size_of::<u32>()].copy_from_slice(&length.to_be_bytes());
}

pub fn write_text(text: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(text);
    out.push(0);
}

/// Takes a string off `input`: up to its terminator, or to the end if it has none.
pub fn read_text<'a>(input: &mut &'a [u8]) -> &'a [u8] {
    let mut halves = input.splitn(2, |byte| *byte == 0);
    let text = halves.next().unwrap_or_default();
    *input = halves.next().unwrap_or_default();
    text
}

pub fn sequence_after(sequence: u32) -> u32 {
    sequence % LAST_SEQUENCE + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sequence_numbers_wrap_to_one() {
        assert_eq!(
            [0, 1, LAST_SEQUENCE - 1, LAST_SEQUENCE].map(sequence_after),
            [1, 2, LAST_SEQUENCE, 1]
        );
    }

    #[test]
    fn a_pdu_is_read_only_when_whole_and_of_a_sane_length() {
        let mut bytes = Vec::new();
        write(
            CommandStatus::EsmeRinvcmdid,
            7,
            Pdu::GenericNack,
            &mut bytes,
        );
        assert_eq!(bytes, b"\0\0\0\x10\x80\0\0\0\0\0\0\x03\0\0\0\x07");
        assert!((0..bytes.len()).all(|length| read(&mut &bytes[..length]).unwrap().is_none()));
        assert_eq!(read(&mut &bytes[..]).unwrap().unwrap().sequence, 7);
        assert_eq!(read(&mut &[0, 0, 0, 15][..]).err(), Some(BadLength(15)));
        assert!(read(&mut &b"HTTP/1.1 400"[..]).is_err());
    }
}
