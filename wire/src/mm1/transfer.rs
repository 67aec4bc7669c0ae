//! Mail's transfer encodings, which have no place in a PDU and turn up there all the same.

use base64::{
    Engine, alphabet,
    engine::{GeneralPurpose, general_purpose::NO_PAD},
};
use bytes::Bytes;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    NO_PAD.with_decode_allow_trailing_bits(true),
);

/// A body that is not in the encoding it claims was decoded on the way, and is kept.
pub fn undo(encoding: &str, body: Bytes) -> Bytes {
    let decoded = match encoding.trim().to_ascii_lowercase().as_str() {
        "base64" => {
            let mut symbols = body.to_vec();
            symbols.retain(|byte| !byte.is_ascii_whitespace() && *byte != b'=');
            // One symbol alone is less than a byte.
            if symbols.len() % 4 == 1 {
                symbols.pop();
            }
            BASE64.decode(symbols).ok()
        }
        "quoted-printable" => Some(quoted_printable(&body)),
        _ => None,
    };
    decoded.map_or(body, Bytes::from)
}

fn quoted_printable(mut rest: &[u8]) -> Vec<u8> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut decoded = Vec::with_capacity(rest.len());
    loop {
        rest = match rest {
            [] => return decoded,
            [b'=', b'\r', b'\n', after @ ..] | [b'=', b'\n', after @ ..] => after,
            [b'=', high, low, after @ ..]
                if let (Some(high), Some(low)) = (digit(high), digit(low)) =>
            {
                decoded.push((high << 4 | low) as u8);
                after
            }
            [byte, after @ ..] => {
                decoded.push(*byte);
                after
            }
        };
    }
}
