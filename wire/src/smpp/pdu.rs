//! Where a PDU ends, and what its fields are made of.

/// Length, command, status and sequence number.
pub const HEADER_BYTES: usize = 16;
/// A full `message_payload`, and room for the other fields.
const LARGEST_PDU_BYTES: usize = 72 << 10;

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

/// Takes the first PDU off `input`, with its header, if all of it is there.
pub fn take_pdu<'a>(input: &mut &'a [u8]) -> Result<Option<&'a [u8]>, BadLength> {
    let Some(length) = input
        .first_chunk()
        .map(|bytes| u32::from_be_bytes(*bytes) as usize)
    else {
        return Ok(None);
    };
    if !(HEADER_BYTES..=LARGEST_PDU_BYTES).contains(&length) {
        return Err(BadLength(length));
    }
    Ok(input.split_off(..length))
}

/// Takes a string off `input`: up to its terminator, or to the end if it has none.
pub fn read_text<'a>(input: &mut &'a [u8]) -> &'a [u8] {
    let mut halves = input.splitn(2, |byte| *byte == 0);
    let text = halves.next().unwrap_or_default();
    *input = halves.next().unwrap_or_default();
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pdu_has_from_16_bytes_to_72_kibibytes() {
        for (length, is_taken) in [(15, false), (16, true), (73_728, true), (73_729, false)] {
            let mut pdu = u32::to_be_bytes(length).to_vec();
            pdu.resize(length as usize, 0);
            let taken = take_pdu(&mut &pdu[..]).ok().flatten();
            assert_eq!(taken == Some(&pdu), is_taken, "{length}");
        }
    }
}
