//! The HTML of the pages. They have no script, and whatever a sender wrote is escaped.

use std::fmt::Write;

use bytes::Bytes;
use mmsc_proto::{Message, Part};
use mmsc_wire::{mime::part_text, smil};
use quick_xml::escape::escape;

pub(super) const STYLE: &str = include_str!("page.css");
const TITLE: &str = "Picture message";

/// How a part is shown. Only the first three are served under their own type.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Picture(&'static str),
    Video(&'static str),
    Sound(&'static str),
    Text,
    File,
    /// A presentation, or content that must stay on a handset.
    Hidden,
}

impl Kind {
    pub(super) fn of(part: &Part) -> Self {
        match part.media_type.as_str() {
            "image/jpeg" | "image/jpg" | "image/pjpeg" => Self::Picture("image/jpeg"),
            "image/png" => Self::Picture("image/png"),
            "image/gif" => Self::Picture("image/gif"),
            "image/webp" => Self::Picture("image/webp"),
            "image/bmp" => Self::Picture("image/bmp"),
            "video/mp4" => Self::Video("video/mp4"),
            "video/webm" => Self::Video("video/webm"),
            "audio/mpeg" | "audio/mp3" => Self::Sound("audio/mpeg"),
            "audio/mp4" => Self::Sound("audio/mp4"),
            "audio/wav" | "audio/x-wav" => Self::Sound("audio/wav"),
            "text/plain" => Self::Text,
            "application/smil" => Self::Hidden,
            other if other.starts_with("application/vnd.oma.drm") => Self::Hidden,
            _ => Self::File,
        }
    }
}

fn document(body: &str) -> String {
    format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <title>{TITLE}</title><style>{STYLE}</style></head><body><main>{body}</main></body></html>\n"
    )
}

/// Shows nothing of the message, since robots pass on what they see.
pub(super) fn cover() -> String {
    document(
        "<h1>You have a picture message</h1><form method=\"post\"><button>Open it</button></form>",
    )
}

pub(super) fn apology(sentence: &str) -> String {
    document(&format!("<h1>{TITLE}</h1><p>{}</p>", escape(sentence)))
}

/// The URLs of parts are relative, so that a proxy may add to the path.
pub(super) fn message(message: &Message, bodies: &[Bytes], token: &str) -> String {
    let headers = message.headers.clone().unwrap_or_default();
    let parts = message
        .content
        .as_ref()
        .map_or(&[][..], |content| &content.parts);
    let mut body = String::new();
    if let Some(sender) = &headers.sender {
        let _ = write!(
            body,
            "<p class=\"from\">From {}</p>",
            escape(sender.to_string())
        );
    }
    let subject = headers
        .subject
        .as_deref()
        .filter(|text| !text.trim().is_empty());
    let _ = write!(
        body,
        "<h1 dir=\"auto\">{}</h1>",
        escape(subject.unwrap_or(TITLE))
    );
    for index in order(message, bodies) {
        let (Some(part), Some(bytes)) = (parts.get(index), bodies.get(index)) else {
            continue;
        };
        let url = format!("{token}/{index}");
        let _ = match Kind::of(part) {
            Kind::Picture(_) => write!(body, "<img src=\"{url}\" alt=\"Picture\">"),
            Kind::Video(_) => write!(body, "<video src=\"{url}\" controls playsinline></video>"),
            Kind::Sound(_) => write!(body, "<audio src=\"{url}\" controls></audio>"),
            Kind::Text => write!(
                body,
                "<p dir=\"auto\">{}</p>",
                escape(part_text(part, bytes).trim())
            ),
            Kind::File => write!(body, "<a href=\"{url}\">Save {}</a>", file_name(part)),
            Kind::Hidden => Ok(()),
        };
    }
    document(&body)
}

/// Each part once: as the presentation has them, and then the rest.
fn order(message: &Message, bodies: &[Bytes]) -> Vec<usize> {
    let slides = message
        .content
        .iter()
        .flat_map(|content| smil::slides(content, bodies));
    let mut order = Vec::new();
    for index in slides.flat_map(|slide| slide.parts).chain(0..bodies.len()) {
        if !order.contains(&index) {
            order.push(index);
        }
    }
    order
}

/// Safe in HTML and in a header.
pub(super) fn file_name(part: &Part) -> String {
    let given = part
        .file_name
        .as_deref()
        .or(part.parameter("name"))
        .or(part.location.as_deref());
    let is_plain =
        |character: &char| character.is_ascii_alphanumeric() || "._- ".contains(*character);
    let name: String = given
        .unwrap_or_default()
        .chars()
        .filter(is_plain)
        .take(80)
        .collect();
    match name.trim_matches(['.', ' ']) {
        "" => "attachment".into(),
        name => name.into(),
    }
}
