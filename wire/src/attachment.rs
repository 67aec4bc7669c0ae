//! Makes the content of a message from a person's files.

use bytes::Bytes;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use mmsc_proto::{Content, Parameter, Part};

use crate::{mime, smil};

const UNKNOWN: &str = "application/octet-stream";

/// For files with no signature, and for those whose signature several types share.
const EXTENSIONS: &[(&str, &str)] = &[
    ("3g2", "video/3gpp2"),
    ("3gp", "video/3gpp"),
    ("aac", "audio/aac"),
    ("amr", "audio/amr"),
    ("awb", "audio/amr-wb"),
    ("csv", "text/csv"),
    ("gif", "image/gif"),
    ("htm", "text/html"),
    ("html", "text/html"),
    ("ics", "text/calendar"),
    ("jpeg", "image/jpeg"),
    ("jpg", "image/jpeg"),
    ("m4a", "audio/mp4"),
    ("mp3", "audio/mpeg"),
    ("mp4", "video/mp4"),
    ("pkpass", "application/vnd.apple.pkpass"),
    ("png", "image/png"),
    ("smi", smil::MEDIA_TYPE),
    ("smil", smil::MEDIA_TYPE),
    ("svg", "image/svg+xml"),
    ("txt", "text/plain"),
    ("wbmp", "image/vnd.wap.wbmp"),
];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AttachmentError {
    #[error("it is empty")]
    Empty,
    #[error("it is not UTF-8 or UTF-16 text: save it as UTF-8, or state its type and charset")]
    NotUnicode,
    #[error("its name says {0}, but it holds text")]
    Mislabelled(&'static str),
    #[error("{0:?} is not the media type of one part")]
    BadType(String),
}

#[derive(Clone, Debug)]
pub struct Attachment {
    pub part: Part,
    pub body: Bytes,
}

impl Attachment {
    /// With a `content_type` the bytes stay as they are. Without, text is made UTF-8.
    pub fn new(
        name: &str,
        content_type: Option<&str>,
        body: Bytes,
    ) -> Result<Self, AttachmentError> {
        let (mut part, body) = match content_type {
            Some(stated) => (stated_part(stated)?, body),
            None => detect(name, body)?,
        };
        if body.is_empty() {
            return Err(AttachmentError::Empty);
        }
        part.location = Some(name.to_owned());
        part.size_bytes = body.len() as u64;
        Ok(Self { part, body })
    }

    pub fn text(text: &str) -> Result<Self, AttachmentError> {
        let body = Bytes::copy_from_slice(text.as_bytes());
        Self::new("text.txt", Some("text/plain; charset=utf-8"), body)
    }
}

/// The parts and their bodies. A SMIL among them presents the others; else one is made if wanted.
pub fn compose(attachments: Vec<Attachment>, wants_smil: bool) -> (Content, Vec<Bytes>) {
    let split = |attachment: Attachment| (attachment.part, attachment.body);
    let (mut parts, mut bodies): (Vec<_>, Vec<_>) = attachments.into_iter().map(split).unzip();
    for index in 0..parts.len() {
        // A SMIL may refer to a file by its name, or by `cid:` and its name.
        let is_fit = |name: &String| {
            let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
            name.bytes().all(is_plain)
        };
        parts[index].content_id = parts[index].location.clone().filter(is_fit);
        smil::identify(&mut parts, index);
    }
    let is_smil = |part: &Part| part.media_type == smil::MEDIA_TYPE;
    if let Some(index) = parts.iter().position(is_smil) {
        // Some MMSCs take the first part for the root, whatever `start` says.
        parts[..=index].rotate_right(1);
        bodies[..=index].rotate_right(1);
    } else if wants_smil && !parts.is_empty() {
        let (part, document) = smil::generate(&mut parts);
        parts.insert(0, part);
        bodies.insert(0, document.into());
    }
    let content = Content {
        start: parts.first().is_some_and(is_smil).then_some(0),
        parts,
        ..Content::default()
    };
    (content, bodies)
}

fn stated_part(content_type: &str) -> Result<Part, AttachmentError> {
    let part = mime::part_of(format!("Content-Type: {content_type}\r\n\r\n").as_bytes());
    if content_type.contains(char::is_control) || mime::writer::media_type(&part) != part.media_type
    {
        return Err(AttachmentError::BadType(content_type.into()));
    }
    Ok(part)
}

fn detect(name: &str, body: Bytes) -> Result<(Part, Bytes), AttachmentError> {
    let extension = name.rsplit_once('.').map_or("", |(_, end)| end);
    let is_its = |(known, _): &&(&str, &str)| known.eq_ignore_ascii_case(extension);
    let named = EXTENSIONS.iter().find(is_its).map(|(_, known)| *known);
    let part = |media_type: &str, parameters| Part {
        media_type: media_type.into(),
        parameters,
        ..Part::default()
    };
    // Text comes first, since a signature of two letters also begins words.
    let Some(text) = unicode(&body, named).filter(|text| !text.starts_with("%PDF-")) else {
        return Ok((part(binary_type(named, &body)?, Vec::new()), body));
    };
    if text.is_empty() {
        return Err(AttachmentError::Empty);
    }
    let media_type = text_type(named, &text)?;
    // A declaration may name the encoding that the file had.
    let declared = text
        .strip_prefix("<?xml")
        .and_then(|rest| rest.split_once("?>"));
    let text = match declared {
        Some((_, rest)) if !media_type.starts_with("text/") => rest.trim_start().to_owned(),
        _ => text,
    };
    let charset = Parameter {
        name: "charset".into(),
        value: "utf-8".into(),
    };
    Ok((part(media_type, vec![charset]), text.into()))
}

fn unicode(bytes: &[u8], named: Option<&str>) -> Option<String> {
    // Without a mark, only its name tells UTF-16 from binary data.
    let unmarked = match bytes {
        [0, 1..=127, ..] if named.is_some_and(is_textual) => UTF_16BE,
        [1..=127, 0, ..] if named.is_some_and(is_textual) => UTF_16LE,
        _ => UTF_8,
    };
    let (encoding, mark_bytes) = Encoding::for_bom(bytes).unwrap_or((unmarked, 0));
    let text =
        encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark_bytes..])?;
    (!text.bytes().any(is_binary)).then(|| text.into_owned())
}

fn is_binary(byte: u8) -> bool {
    byte.is_ascii_control() && !byte.is_ascii_whitespace()
}

fn text_type(named: Option<&'static str>, text: &str) -> Result<&'static str, AttachmentError> {
    let opening: String = text.trim_start().chars().take(256).collect();
    let opening = opening.to_ascii_lowercase();
    Ok(match named {
        Some(known) if is_textual(known) => known,
        Some(known) => return Err(AttachmentError::Mislabelled(known)),
        None if opening.starts_with("begin:vcard") => "text/x-vcard",
        None if opening.starts_with("begin:vcalendar") => "text/x-vcalendar",
        None if opening.starts_with('<') && opening.contains("<smil") => smil::MEDIA_TYPE,
        None => "text/plain",
    })
}

fn binary_type(named: Option<&'static str>, bytes: &[u8]) -> Result<&'static str, AttachmentError> {
    let signed = infer::get(bytes).filter(|kind| kind.matcher_type() != infer::MatcherType::Text);
    Ok(match (signed.map(|kind| kind.mime_type()), named) {
        (_, Some(known)) if is_textual(known) => return Err(AttachmentError::NotUnicode),
        (_, None) if !bytes.starts_with(b"%PDF-") && !bytes.iter().copied().any(is_binary) => {
            return Err(AttachmentError::NotUnicode);
        }
        _ if bytes.starts_with(b"#!AMR-WB") => "audio/amr-wb",
        _ if bytes.get(4..11) == Some(b"ftyp3gp") => "video/3gpp",
        (Some("video/mp4" | "application/zip") | None, Some(known)) => known,
        (Some("audio/m4a"), _) => "audio/mp4",
        (Some(signed), _) => signed,
        (None, None) => UNKNOWN,
    })
}

fn is_textual(media_type: &str) -> bool {
    media_type.starts_with("text/") || [smil::MEDIA_TYPE, "image/svg+xml"].contains(&media_type)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(name: &str, bytes: &'static [u8]) -> Result<Attachment, AttachmentError> {
        Attachment::new(name, None, Bytes::from_static(bytes))
    }

    #[test]
    fn the_bytes_count_before_the_name() {
        let cases: [(&str, &[u8], &str); 9] = [
            ("photo.png", b"\xff\xd8\xff\xe0\0\x10JFIF", "image/jpeg"),
            ("PHOTO", b"\x89PNG\r\n\x1a\n\0\0", "image/png"),
            ("offer", b"BMW owners save today", "text/plain"),
            ("me.vcf", b"BEGIN:VCARD\r\nEND:VCARD", "text/x-vcard"),
            (
                "show.xml",
                b"<?xml version='1.0'?><smil/>",
                smil::MEDIA_TYPE,
            ),
            ("clip", b"\0\0\0\x14ftyp3gp4\0\0\0\0", "video/3gpp"),
            ("terms", b"%PDF-1.4\n", "application/pdf"),
            ("logo.WBMP", b"\0\0\x01\x01\x80", "image/vnd.wap.wbmp"),
            ("data", b"\0\x01\x02", UNKNOWN),
        ];
        for (name, bytes, media_type) in cases {
            assert_eq!(read(name, bytes).unwrap().part.media_type, media_type);
        }
    }

    #[test]
    fn text_becomes_utf_8_and_a_code_page_is_not_guessed() {
        for bytes in [
            &b"\xff\xfe\xe9\0"[..],
            b"\xfe\xff\0\xe9",
            b"\xef\xbb\xbf\xc3\xa9",
        ] {
            assert_eq!(read("a.txt", bytes).unwrap().body, "é");
        }
        let refusal = |name, bytes| read(name, bytes).unwrap_err();
        assert_eq!(refusal("a.txt", b"caf\xe9"), AttachmentError::NotUnicode);
        assert_eq!(
            refusal("offer", b"BMW caf\xe9"),
            AttachmentError::NotUnicode
        );
        assert_eq!(refusal("a.jpg", b""), AttachmentError::Empty);
        let mislabelled = AttachmentError::Mislabelled("image/jpeg");
        assert_eq!(refusal("a.jpg", b"<html>Not found"), mislabelled);
    }
}
