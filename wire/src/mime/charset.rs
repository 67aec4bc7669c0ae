//! Text whose charset label may be missing or wrong.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use mmsc_proto::Part;

/// The text of a part, by its byte-order mark or else its charset.
pub fn part_text(part: &Part, body: &[u8]) -> String {
    let marked = Encoding::for_bom(body).map(|(encoding, _)| encoding.name());
    crate::mm1::charset::labelled(marked.or(part.parameter("charset")), body)
}

/// Decodes by the first label that names a legacy charset, unless another says UTF-8 and
/// is right. Without one the text is UTF-8, and stray bytes in it are Windows-1252.
///
/// ASCII and UTF-16 labels are ignored: the first says nothing about other bytes, and
/// text that really is UTF-16 is recognised by its bytes before it gets here.
pub(crate) fn decode_text<'a>(bytes: &'a [u8], labels: &[Option<&str>]) -> Cow<'a, str> {
    let mut legacy = None;
    let mut labelled_utf8 = false;
    for label in labels.iter().flatten() {
        if label.eq_ignore_ascii_case("utf-8") {
            labelled_utf8 = true;
        } else if !label.eq_ignore_ascii_case("us-ascii") && !label.eq_ignore_ascii_case("ascii") {
            let encoding = Encoding::for_label_no_replacement(label.as_bytes());
            legacy =
                legacy.or(encoding.filter(|found| ![UTF_8, UTF_16LE, UTF_16BE].contains(found)));
        }
    }
    match (str::from_utf8(bytes), legacy) {
        (Ok(text), None) => text.into(),
        (Ok(text), Some(_)) if labelled_utf8 => text.into(),
        (_, Some(encoding)) => encoding.decode_without_bom_handling(bytes).0,
        (Err(_), None) => {
            let mut text = String::with_capacity(bytes.len());
            for run in bytes.utf8_chunks() {
                text.push_str(run.valid());
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(run.invalid()).0);
            }
            text.into()
        }
    }
}
