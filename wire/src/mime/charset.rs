//! Text whose charset label may be missing or wrong.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use mmsc_proto::Part;

const LONGEST_LABEL_CHARACTERS: usize = 40;

/// The text of a part, by its byte-order mark or else its charset.
pub fn part_text(part: &Part, body: &[u8]) -> String {
    let marked = Encoding::for_bom(body).map(|(encoding, _)| encoding.name());
    crate::mm1::charset::labelled(marked.or(part.parameter("charset")), body)
}

/// Decodes by the first label that names a legacy charset, unless another says UTF-8 and
/// is right. Without one the text is UTF-8, and stray bytes in it are Windows-1252.
/// Valid UTF-8 under a Latin-1 label is UTF-8, as when an editor has saved a template again.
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
            let encoding = encoding_named(label);
            legacy =
                legacy.or(encoding.filter(|found| ![UTF_8, UTF_16LE, UTF_16BE].contains(found)));
        }
    }
    match (str::from_utf8(bytes), legacy) {
        (Ok(text), None) => text.into(),
        (Ok(text), Some(legacy)) if labelled_utf8 || legacy == WINDOWS_1252 => text.into(),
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

/// Also as Java and Python spell it: `ISO8859_1`, `8859_1`, `latin-1`.
fn encoding_named(label: &str) -> Option<&'static Encoding> {
    // Each request of a batch asks again.
    if label.len() > LONGEST_LABEL_CHARACTERS {
        return None;
    }
    let find = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    find(label).or_else(|| {
        let joined = label.replace(['-', '_'], "");
        find(&joined).or_else(|| find(&format!("iso{joined}")))
    })
}

/// Says why [`decode_text`] would have to guess at text whose label names some other charset.
pub(crate) fn check_labels(bytes: &[u8], labels: &[Option<&str>]) -> Result<(), String> {
    let labels = || labels.iter().flatten().filter(|label| !label.is_empty());
    let find = |label: &&str| encoding_named(label);
    let Some(unknown) = labels().find(|label| find(label).is_none()) else {
        return Ok(());
    };
    if str::from_utf8(bytes).is_ok() || labels().filter_map(find).any(|known| known != UTF_8) {
        return Ok(());
    }
    let name: String = unknown.chars().take(LONGEST_LABEL_CHARACTERS).collect();
    Err(format!("the charset {name:?} is not known: send UTF-8"))
}
