//! Takes apart an SMS from a handset, and joins the segments of a long one.

use mmsc_proto::SmsBody;

use super::{Alphabet, Concatenation, element};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UserData<'a> {
    pub concatenation: Option<Concatenation>,
    /// The other elements of its header.
    pub header: Vec<u8>,
    pub body: &'a [u8],
}

/// The identifier and the whole of each element, up to one that is cut short.
pub(super) fn elements(mut header: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let [kind, length] = *header.first_chunk()?;
        Some((kind, header.split_off(..2 + usize::from(length))?))
    })
}

/// What cannot be a header is body, and a segment with an impossible number stands alone.
pub fn read_user_data(bytes: &[u8], has_header: bool) -> UserData<'_> {
    let halves = bytes.split_first().filter(|_| has_header);
    let halves = halves.and_then(|(length, rest)| rest.split_at_checked(usize::from(*length)));
    let (header, body) = halves.unwrap_or((&[], bytes));
    let mut read = UserData {
        body,
        ..UserData::default()
    };
    for (kind, whole) in elements(header) {
        let (reference, total, index) = match (kind, whole) {
            (element::CONCATENATION, &[_, _, reference, total, index]) => {
                (reference.into(), total, index)
            }
            (element::WIDE_CONCATENATION, &[_, _, high, low, total, index]) => {
                (u16::from_be_bytes([high, low]), total, index)
            }
            _ => {
                read.header.extend_from_slice(whole);
                continue;
            }
        };
        read.concatenation = Concatenation::new(reference, total, index);
    }
    read
}

/// Joins bodies, each with its data coding. It is text unless one of them is binary.
///
/// Neighbours in one coding are decoded together, since a handset may split a character.
pub fn decode(segments: &[(u8, &[u8])]) -> SmsBody {
    let joined = |run: &[(u8, &[u8])]| -> Vec<u8> {
        run.iter().flat_map(|(_, body)| *body).copied().collect()
    };
    let runs = segments.chunk_by(|first, second| first.0 == second.0);
    let text = runs.map(|run| Alphabet::of(run[0].0).decode(&joined(run)));
    match text.collect() {
        Some(text) => SmsBody::Text(text),
        None => SmsBody::Data(joined(segments).into()),
    }
}
