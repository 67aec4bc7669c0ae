//! A short message, encoded once and cut into SMS.

use std::borrow::Cow;

use mmsc_proto::{RecipientKey, ShortMessage, SmsBody};

use super::{Alphabet, SMS_BYTES, coding, element, read::elements};

/// Identifier, length, reference, total and number.
const CONCATENATION_BYTES: usize = 5;
/// After the header's length, and the element's identifier and length.
const REFERENCE_AT: usize = 3;
/// Pictogram and ISO-2022-JP, for which there is no encoder here.
const DATA_ONLY_CODINGS: [u8; 2] = [0x09, 0x0a];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SmsError {
    #[error("the text has U+{:04X}, which data coding {coding} cannot express", u32::from(*.letter))]
    NotInAlphabet { letter: char, coding: u8 },
    #[error("{0} is no data coding scheme")]
    UnknownCoding(u32),
    #[error("a text cannot be converted to data coding {0}: give it as binary data")]
    DataOnly(u8),
    #[error("the data is not whole characters of data coding {0}")]
    NotCharacters(u8),
    #[error("the user data header is not a series of identifier, length and value")]
    MalformedHeader,
    #[error("a user data header of {0} bytes leaves no room in an SMS")]
    HeaderTooLong(usize),
    #[error("the user data header already concatenates, so the body must fit one SMS")]
    ConcatenatedTwice,
    #[error("the message takes {0} SMS, and at most 255 can be concatenated")]
    TooLong(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segments {
    coding: u8,
    header_bytes: usize,
    /// The user data of each, with a reference of 0.
    segments: Vec<Vec<u8>>,
}

impl Segments {
    /// Without a coding, a text is GSM 7-bit if that has all its characters, and else UCS-2.
    pub fn of(sms: &ShortMessage) -> Result<Self, SmsError> {
        let (coding, body) = encode_body(sms)?;
        let (alphabet, own) = (Alphabet::of(coding), &sms.header[..]);
        let (mut concatenates, mut read_bytes) = (false, 0);
        for (kind, whole) in elements(own) {
            concatenates |= matches!(kind, element::CONCATENATION | element::WIDE_CONCATENATION);
            read_bytes += whole.len();
        }
        if read_bytes < own.len() {
            return Err(SmsError::MalformedHeader);
        }

        let header_bytes = own.len() + usize::from(!own.is_empty());
        if header_bytes <= SMS_BYTES && body.len() <= alphabet.capacity(header_bytes) {
            let length = [own.len() as u8];
            return Ok(Self {
                coding,
                header_bytes,
                segments: vec![[&length[..header_bytes.min(1)], own, &body].concat()],
            });
        }
        if concatenates {
            return Err(SmsError::ConcatenatedTwice);
        }
        let header_bytes = 1 + CONCATENATION_BYTES + own.len();
        let pieces = cut(&body, alphabet, alphabet.capacity(header_bytes))
            .ok_or(SmsError::HeaderTooLong(own.len()))?;
        let total = u8::try_from(pieces.len()).map_err(|_| SmsError::TooLong(pieces.len()))?;
        let segment = |(number, piece)| {
            let length = header_bytes as u8 - 1;
            let opening = [length, element::CONCATENATION, 3, 0, total, number];
            [&opening[..], own, piece].concat()
        };
        Ok(Self {
            coding,
            header_bytes,
            segments: (1..=total).zip(pieces).map(segment).collect(),
        })
    }

    /// The number of SMS for each recipient: one at least.
    pub fn count(&self) -> usize {
        self.segments.len()
    }

    pub fn coding(&self) -> u8 {
        self.coding
    }

    /// The length of each segment's user data header, with its length byte. 0 without one.
    pub fn header_bytes(&self) -> usize {
        self.header_bytes
    }

    /// Appends the user data of one SMS, counted from 0, or nothing if there is no such segment.
    pub fn write(&self, index: usize, reference: u8, out: &mut Vec<u8>) {
        let Some(segment) = self.segments.get(index) else {
            return;
        };
        let start = out.len();
        out.extend_from_slice(segment);
        if self.count() > 1 {
            out[start + REFERENCE_AT] = reference;
        }
    }
}

/// What ties a recipient's segments together; its low byte goes into their headers. It is the
/// same on a repeat, and differs between revisions and between messages that follow each other.
pub fn reference(recipient: RecipientKey, revision: u32) -> u16 {
    let id = recipient.batch_key().message_id();
    // An ID counts up above the six bits that choose its shard.
    let serial = (id.high as u32) << 10 | id.low >> 6;
    serial.wrapping_add(revision.wrapping_mul(97)) as u16
}

fn encode_body(sms: &ShortMessage) -> Result<(u8, Cow<'_, [u8]>), SmsError> {
    let narrow = |wide| u8::try_from(wide).map_err(|_| SmsError::UnknownCoding(wide));
    let asked = sms.coding.map(narrow).transpose()?;
    let encode = |text, coding| match Alphabet::of(coding).encode(text) {
        Ok(bytes) => Ok((coding, bytes.into())),
        Err(letter) => Err(SmsError::NotInAlphabet { letter, coding }),
    };
    match (&sms.body, asked) {
        (None, _) => encode("", asked.unwrap_or(coding::GSM)),
        (Some(SmsBody::Text(_)), Some(coding)) if DATA_ONLY_CODINGS.contains(&coding) => {
            Err(SmsError::DataOnly(coding))
        }
        (Some(SmsBody::Text(text)), Some(coding)) => encode(text, coding),
        (Some(SmsBody::Text(text)), None) => {
            encode(text, coding::GSM).or_else(|_| encode(text, coding::UCS2))
        }
        (Some(SmsBody::Data(data)), _) => {
            let coding = asked.unwrap_or(coding::BINARY);
            let is_whole = match Alphabet::of(coding) {
                Alphabet::Gsm | Alphabet::Ascii => data.is_ascii(),
                Alphabet::Ucs2 => data.len().is_multiple_of(2),
                _ => true,
            };
            is_whole
                .then(|| (coding, data[..].into()))
                .ok_or(SmsError::NotCharacters(coding))
        }
    }
}

/// `None` when not even one character fits.
fn cut(mut body: &[u8], alphabet: Alphabet, capacity: usize) -> Option<Vec<&[u8]>> {
    let mut pieces = Vec::new();
    while !body.is_empty() || pieces.is_empty() {
        let mut end = 0;
        while let unit @ 1.. = alphabet.unit_bytes(&body[end..])
            && end + unit <= capacity
        {
            end += unit;
        }
        pieces.push(body.split_off(..end).filter(|piece| !piece.is_empty())?);
    }
    Some(pieces)
}
