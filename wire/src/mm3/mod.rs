//! MM3, to and from Internet mail and voice mail, after Annex D1 of TS 23.140.

mod compose;
mod html;
mod notices;
mod read;
mod returns;

pub(crate) use compose::mail;
pub(crate) use notices::{delivery_status, disposition};
pub use read::read_mail;
pub use returns::{Returned, read_returned};

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE};
use mail_parser::decoders::charsets::map::charset_decoder;

/// Text in whichever charset its label or its byte-order mark names.
fn decode<'a>(bytes: &'a [u8], label: Option<&str>) -> Cow<'a, str> {
    if let Some((encoding, length)) = Encoding::for_bom(bytes) {
        return encoding.decode_without_bom_handling(&bytes[length..]).0;
    }
    let label = label.map(str::to_ascii_lowercase);
    let wide = match label.as_deref() {
        Some("utf-16le") => encoding_rs::UTF_16LE,
        Some("utf-16" | "utf-16be" | "ucs-2" | "iso-10646-ucs-2") => UTF_16BE,
        // Browsers have dropped these, and mail has not.
        Some(label @ ("utf-7" | "ibm850" | "cp850"))
            if let Some(decode) = charset_decoder(label.as_bytes()) =>
        {
            return decode(bytes).into();
        }
        label => return crate::mime::decode_text(bytes, &[label]),
    };
    wide.decode_without_bom_handling(bytes).0
}
