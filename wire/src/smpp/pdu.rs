//! Where a PDU ends, and what its fields are made of.

/// Length, command, status and sequence number.
pub const HEADER_BYTES: usize = 16;
/// A full `message_payload`, and room for the other fields.
const LARGEST_PDU_BYTES: usize = 72 << 10;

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
