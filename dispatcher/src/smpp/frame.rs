//! The headers of PDUs, in the types of the SMPP library.

use bytes::{Buf, BufMut};
use mmsc_wire::smpp::{BadLength, take_pdu};
use rusmpp::{
    Command, CommandId, CommandStatus, Pdu,
    encode::{Encode, Length},
};

const LAST_SEQUENCE: u32 = 0x7fff_ffff;

pub struct Frame<'a> {
    pub command: CommandId,
    pub status: CommandStatus,
    pub sequence: u32,
    pub body: &'a [u8],
}

/// Takes the first PDU off `input`, if all of it is there.
pub fn read<'a>(input: &mut &'a [u8]) -> Result<Option<Frame<'a>>, BadLength> {
    Ok(take_pdu(input)?.map(|mut pdu| {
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
        assert!(read(&mut &[0, 0, 0, 15][..]).is_err());
        assert!(read(&mut &b"HTTP/1.1 400"[..]).is_err());
    }
}
