//! Generates the SMIL for content that has none: some handsets hide a part that no SMIL names.

mod revise;
mod rewrite;
mod slides;

use mmsc_proto::{Parameter, Part};
use quick_xml::escape::escape;

pub use self::{
    revise::{Change, revise},
    slides::{Slide, slides},
};

pub const MEDIA_TYPE: &str = "application/smil";

const HEAD: &str = concat!(
    r#"<smil><head><layout><root-layout width="320" height="480"/>"#,
    r#"<region id="Image" left="0" top="0" width="320" height="320" fit="meet"/>"#,
    r#"<region id="Text" left="0" top="320" width="320" height="160" fit="scroll"/>"#,
    "</layout></head><body>",
);
const STILL_SECONDS: u32 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Medium {
    Image,
    Video,
    Audio,
    Text,
    Other,
}

impl Medium {
    fn of(part: &Part) -> Self {
        match part.media_type.split_once('/') {
            Some(("image", _)) => Self::Image,
            Some(("video", _)) => Self::Video,
            Some(("audio", _)) => Self::Audio,
            Some(("text", "plain")) => Self::Text,
            _ => Self::Other,
        }
    }

    /// The element's name and any region.
    fn element(self) -> (&'static str, &'static str) {
        match self {
            Self::Image => ("img", r#" region="Image""#),
            Self::Video => ("video", r#" region="Image""#),
            Self::Audio => ("audio", ""),
            Self::Text => ("text", r#" region="Text""#),
            Self::Other => ("ref", ""),
        }
    }

    /// A slide holds a text, and either a video or an image and a sound.
    fn goes_with(self, other: Self) -> bool {
        match (self, other) {
            (Self::Other, _) | (_, Self::Other) => false,
            (Self::Text, _) | (_, Self::Text) => self != other,
            (Self::Video, _) | (_, Self::Video) => false,
            _ => self != other,
        }
    }
}

/// A SMIL part, and its text, that presents all of `parts` in their order.
///
/// A part with no location or Content-ID that a reference can use gets a new Content-ID.
pub fn generate(parts: &mut [Part]) -> (Part, String) {
    let mut slides: Vec<Vec<(Medium, String)>> = Vec::new();
    for index in 0..parts.len() {
        let item = (Medium::of(&parts[index]), source(parts, index));
        match slides.last_mut() {
            Some(slide) if slide.iter().all(|(other, _)| item.0.goes_with(*other)) => {
                slide.push(item);
            }
            _ => slides.push(vec![item]),
        }
    }

    let mut document = HEAD.to_owned();
    for slide in slides {
        write_slide(&mut document, &slide);
    }
    document.push_str("</body></smil>");

    let name = unused_name(parts, "smil");
    let part = Part {
        media_type: MEDIA_TYPE.to_owned(),
        parameters: vec![Parameter {
            name: "charset".to_owned(),
            value: "utf-8".to_owned(),
        }],
        location: Some(unused_name(parts, "smil.xml")),
        content_id: Some(name),
        size_bytes: document.len() as u64,
        ..Part::default()
    };
    (part, document)
}

fn write_slide(document: &mut String, slide: &[(Medium, String)]) {
    // A duration would cut a clip short.
    let plays = |(medium, _): &(Medium, String)| matches!(medium, Medium::Audio | Medium::Video);
    if slide.iter().any(plays) {
        document.push_str("<par>");
    } else {
        document.push_str(&format!(r#"<par dur="{STILL_SECONDS}000ms">"#));
    }
    for (medium, source) in slide {
        let (name, region) = medium.element();
        document.extend(["<", name, " src=\"", &escape(source), "\"", region, "/>"]);
    }
    document.push_str("</par>");
}

/// The reference that finds the part at `index` and no other.
fn source(parts: &mut [Part], index: usize) -> String {
    let is_alone = |name: &&str| {
        let answers = |part: &&Part| file_names(part).any(|other| other == *name);
        parts.iter().filter(answers).count() == 1
    };
    // With a colon it would be taken for a URL to fetch, or for a Content-ID.
    let location = parts[index].location.as_deref();
    let location = location.filter(|name| is_usable(name) && !name.contains(':'));
    if let Some(location) = location.filter(is_alone) {
        return location.to_owned();
    }
    format!("cid:{}", identify(parts, index).unwrap_or_default())
}

/// The Content-ID of the part at `index`, which is given a new one if it has
/// none or if an earlier part has the same. None if there is no such part.
pub(crate) fn identify(parts: &mut [Part], index: usize) -> Option<String> {
    let (earlier, [part, ..]) = parts.split_at_checked(index)? else {
        return None;
    };
    let is_first = |id: &&String| {
        earlier
            .iter()
            .all(|other| other.content_id.as_ref() != Some(id))
    };
    let own = part.content_id.as_ref().filter(|id| is_usable(id));
    if let Some(id) = own.filter(is_first) {
        return Some(id.clone());
    }
    let id = unused_name(parts, &format!("part{index}"));
    parts.get_mut(index)?.content_id = Some(id.clone());
    Some(id)
}

fn is_usable(name: &str) -> bool {
    !name.is_empty() && !name.contains(is_barred)
}

/// Whether XML cannot carry it unchanged in an attribute.
pub(crate) fn is_barred(character: char) -> bool {
    character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}')
}

/// Handsets look a reference up under all of these.
fn file_names(part: &Part) -> impl Iterator<Item = &str> {
    let (location, file_name) = (part.location.as_deref(), part.file_name.as_deref());
    [location, file_name, part.parameter("name")]
        .into_iter()
        .flatten()
}

fn unused_name(parts: &[Part], stem: &str) -> String {
    let is_used = |name: &str| {
        parts.iter().any(|part| {
            part.content_id.as_deref() == Some(name) || file_names(part).any(|used| used == name)
        })
    };
    let mut name = stem.to_owned();
    let mut attempt = 0;
    while is_used(&name) {
        attempt += 1;
        name = format!("{attempt}-{stem}");
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    fn part(media_type: &str, content_id: Option<&str>, location: Option<&str>) -> Part {
        Part {
            media_type: media_type.to_owned(),
            content_id: content_id.map(str::to_owned),
            location: location.map(str::to_owned),
            ..Part::default()
        }
    }

    fn sources(document: &str) -> Vec<&str> {
        let starts = document.split("src=\"").skip(1);
        starts.map(|rest| rest.split('"').next().unwrap()).collect()
    }

    #[test]
    fn parts_share_a_slide_only_where_a_handset_can_play_them_together() {
        let types = [
            "image/jpeg",
            "text/plain",
            "image/png",
            "audio/amr",
            "video/mp4",
            "text/plain",
            "text/x-vcard",
        ];
        let (_, document) = generate(&mut types.map(|media_type| part(media_type, None, None)));
        assert_eq!(
            document.strip_prefix(HEAD).unwrap(),
            concat!(
                r#"<par dur="8000ms"><img src="cid:part0" region="Image"/>"#,
                r#"<text src="cid:part1" region="Text"/></par>"#,
                r#"<par><img src="cid:part2" region="Image"/><audio src="cid:part3"/></par>"#,
                r#"<par><video src="cid:part4" region="Image"/>"#,
                r#"<text src="cid:part5" region="Text"/></par>"#,
                r#"<par dur="8000ms"><ref src="cid:part6"/></par></body></smil>"#,
            )
        );
    }

    #[test]
    fn names_stay_text() {
        let mut parts = [
            part("image/gif", None, Some(r#"a"/><b&.gif"#)),
            part("image/gif", Some("x<y"), Some("http://example.net/a.gif")),
            part("image/gif", None, Some("a\0b")),
        ];
        let (_, document) = generate(&mut parts);
        assert_eq!(
            sources(&document),
            ["a&quot;/&gt;&lt;b&amp;.gif", "cid:x&lt;y", "cid:part2"]
        );
    }

    #[test]
    fn no_reference_finds_two_parts() {
        let mut parts = [
            part("image/gif", Some("part1"), Some("smil.xml")),
            part("image/gif", Some("part1"), Some("smil.xml")),
            part("image/gif", Some("smil"), None),
        ];
        let (smil, document) = generate(&mut parts);
        assert_eq!(sources(&document), ["cid:part1", "cid:1-part1", "cid:smil"]);
        assert_eq!(parts[1].content_id(), "1-part1");
        assert_eq!(
            (smil.content_id(), smil.location()),
            ("1-smil", "1-smil.xml")
        );
    }
}
