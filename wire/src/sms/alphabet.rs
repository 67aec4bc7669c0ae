//! What a data coding scheme says about the bytes of an SMS.

use encoding_rs::{EUC_JP, EUC_KR, Encoding, ISO_8859_5, ISO_8859_8, SHIFT_JIS, UTF_16BE};

use super::{SMS_BYTES, gsm};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alphabet {
    Gsm,
    Ascii,
    Latin1,
    /// Written as UTF-16, which is what handsets read.
    Ucs2,
    Charset(&'static Encoding),
    Binary,
}

impl Alphabet {
    /// The first sixteen schemes are SMPP's own, and the rest are GSM's.
    pub fn of(coding: u8) -> Self {
        match coding {
            0x00 | 0xc0..=0xdf => Self::Gsm,
            0x01 => Self::Ascii,
            0x03 => Self::Latin1,
            0x05 => Self::Charset(SHIFT_JIS),
            0x06 => Self::Charset(ISO_8859_5),
            0x07 => Self::Charset(ISO_8859_8),
            0x08 | 0xe0..=0xef => Self::Ucs2,
            0x0d => Self::Charset(EUC_JP),
            0x0e => Self::Charset(EUC_KR),
            // Without the bit for compression.
            0x10..=0x1f | 0x40..=0x5f if coding & 0x0c == 0 => Self::Gsm,
            0x10..=0x1f | 0x40..=0x5f if coding & 0x0c == 0x08 => Self::Ucs2,
            0xf0..=0xf3 => Self::Gsm,
            _ => Self::Binary,
        }
    }

    /// How many bytes of body fit one SMS beside a header of this length.
    pub(super) fn capacity(self, header_bytes: usize) -> usize {
        let room = SMS_BYTES.saturating_sub(header_bytes);
        match self {
            Self::Gsm | Self::Ascii => room * 8 / 7,
            Self::Ucs2 => room & !1,
            _ => room,
        }
    }

    /// The error is the first character that the alphabet lacks.
    pub(super) fn encode(self, text: &str) -> Result<Vec<u8>, char> {
        let mut bytes = Vec::with_capacity(text.len());
        for letter in text.chars() {
            self.encode_letter(letter, &mut bytes).ok_or(letter)?;
        }
        Ok(bytes)
    }

    fn encode_letter(self, letter: char, out: &mut Vec<u8>) -> Option<()> {
        let mut room = [0; 4];
        match self {
            Self::Gsm => gsm::encode(letter, out)?,
            Self::Ascii => out.push(u8::try_from(letter).ok().filter(u8::is_ascii)?),
            Self::Latin1 => out.push(u8::try_from(letter).ok()?),
            Self::Ucs2 => {
                for unit in letter.encode_utf16(&mut [0; 2]) {
                    out.extend(unit.to_be_bytes());
                }
            }
            Self::Charset(charset) => match charset.encode(letter.encode_utf8(&mut room)) {
                (bytes, _, false) => out.extend_from_slice(&bytes),
                _ => return None,
            },
            Self::Binary => out.extend(letter.encode_utf8(&mut room).bytes()),
        }
        Some(())
    }

    /// The length of the character that `bytes` begins with, which no segment may split.
    pub(super) fn unit_bytes(self, bytes: &[u8]) -> usize {
        let length = match (self, bytes) {
            (Self::Gsm, [gsm::ESCAPE, ..]) => 2,
            (Self::Ucs2, [0xd8..=0xdb, ..]) => 4,
            (Self::Ucs2, _) => 2,
            (Self::Charset(charset), [first @ 0x81..=0xff, ..]) if !charset.is_single_byte() => {
                match first {
                    0xa1..=0xdf if charset == SHIFT_JIS => 1,
                    0x8f if charset == EUC_JP => 3,
                    _ => 2,
                }
            }
            _ => 1,
        };
        length.min(bytes.len())
    }

    /// `None` for binary data.
    pub fn decode(self, bytes: &[u8]) -> Option<String> {
        let latin1 = || bytes.iter().copied().map(char::from).collect();
        let from = |charset: &'static Encoding| charset.decode_without_bom_handling(bytes).0;
        Some(match self {
            Self::Gsm if bytes.is_ascii() => gsm::decode(bytes),
            // No septet has its high bit set, so this SMSC has another default alphabet.
            Self::Gsm | Self::Ascii => str::from_utf8(bytes).map_or_else(|_| latin1(), Into::into),
            Self::Latin1 => latin1(),
            Self::Ucs2 => from(UTF_16BE).into_owned(),
            Self::Charset(charset) => from(charset).into_owned(),
            Self::Binary => return None,
        })
    }
}
