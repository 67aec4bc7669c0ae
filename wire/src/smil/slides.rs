//! The slides in which a handset would show a message.

use bytes::Bytes;
use mmsc_proto::{Content, Part};
use percent_encoding::percent_decode_str;
use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

use super::{MEDIA_TYPE, Medium, file_names, rewrite::source};
use crate::mime::part_text;

/// A document may name a part again and again. Whatever lies beyond this many times is left out.
const MOST_REFERENCES: usize = 1024;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Slide {
    /// Positions among the content's parts.
    pub parts: Vec<usize>,
    pub duration_ms: Option<u64>,
}

/// Follows the SMIL as far as it can be read. The parts that it does not name come after.
/// Of `bodies`, which has one for each part, only the SMIL's is read.
pub fn slides(content: &Content, bodies: &[Bytes]) -> Vec<Slide> {
    let parts = &content.parts;
    let is_smil = |index: &usize| {
        parts
            .get(*index)
            .is_some_and(|it| it.media_type == MEDIA_TYPE)
    };
    let start = content.start.map(|start| start as usize);
    let smil = start.into_iter().chain(0..parts.len()).find(is_smil);
    let document = smil.and_then(|index| Some(part_text(&parts[index], bodies.get(index)?)));
    let mut slides = read(&document.unwrap_or_default(), parts);
    let presented = slides.len();
    for index in (0..parts.len()).filter(|index| !is_smil(index)) {
        if slides.iter().any(|slide| slide.parts.contains(&index)) {
            continue;
        }
        let fits = |other: &usize| Medium::of(&parts[index]).goes_with(Medium::of(&parts[*other]));
        match slides[presented..].last_mut() {
            Some(slide) if slide.parts.iter().all(fits) => slide.parts.push(index),
            _ => slides.push(Slide {
                parts: vec![index],
                duration_ms: None,
            }),
        }
    }
    slides
}

fn read(document: &str, parts: &[Part]) -> Vec<Slide> {
    let mut reader = Reader::from_str(document);
    reader.config_mut().check_end_names = false;
    let is_par = |name: &str| name.eq_ignore_ascii_case("par");
    let (mut slides, mut is_in_par, mut references) = (Vec::<Slide>::new(), false, 0);
    while references < MOST_REFERENCES {
        match reader.read_event() {
            Ok(Event::Start(tag)) if is_par(tag.local_name().into_inner()) => {
                slides.pop_if(|slide| slide.parts.is_empty());
                slides.push(Slide {
                    parts: Vec::new(),
                    duration_ms: duration(&tag),
                });
                is_in_par = true;
            }
            Ok(Event::End(tag)) if is_par(tag.local_name().into_inner()) => is_in_par = false,
            Ok(Event::Start(tag) | Event::Empty(tag)) => {
                let Some(source) = source(&tag).flatten() else {
                    continue;
                };
                references += 1;
                match (resolve(&source, parts), slides.last_mut()) {
                    (None, _) => {}
                    (Some(index), Some(slide)) if is_in_par => slide.parts.push(index),
                    (Some(index), _) => {
                        slides.push(Slide {
                            parts: vec![index],
                            duration_ms: duration(&tag),
                        });
                    }
                }
            }
            Ok(Event::Eof) | Err(_) => break,
            Ok(_) => {}
        }
    }
    slides.retain(|slide| !slide.parts.is_empty());
    slides
}

/// As lenient as handsets are about the two kinds of name, and about percent-encoding.
fn resolve(source: &str, parts: &[Part]) -> Option<usize> {
    let (is_content_id, name) = super::rewrite::split_source(source);
    let decoded = percent_decode_str(name).decode_utf8_lossy();
    let is_it = |other: &str| other == name || other == decoded;
    let by_id = parts
        .iter()
        .position(|part| part.content_id.as_deref().is_some_and(is_it));
    let by_name = parts.iter().position(|part| file_names(part).any(is_it));
    let found = if is_content_id {
        by_id.or(by_name)
    } else {
        by_name.or(by_id)
    };
    found.filter(|index| parts[*index].media_type != MEDIA_TYPE)
}

fn duration(tag: &BytesStart) -> Option<u64> {
    let attribute = tag.try_get_attribute("dur").ok()??;
    let text = attribute.value.trim();
    let (number, unit_ms) = match text.strip_suffix("ms") {
        Some(number) => (number, 1.0),
        None => (text.strip_suffix('s').unwrap_or(text), 1000.0),
    };
    let milliseconds = number.trim().parse::<f64>().ok()? * unit_ms;
    (1.0..=f64::from(u32::MAX))
        .contains(&milliseconds)
        .then_some(milliseconds as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(document: &str) -> Vec<(Vec<usize>, Option<u64>)> {
        let part = |(media_type, name): (&str, &str)| Part {
            media_type: media_type.into(),
            content_id: Some(format!("id-{name}")),
            location: Some(name.into()),
            ..Part::default()
        };
        let parts = [
            (MEDIA_TYPE, "s"),
            ("image/gif", "a b"),
            ("text/plain", "t"),
            ("image/png", "p"),
        ];
        let content = Content {
            parts: parts.map(part).into(),
            ..Content::default()
        };
        let slides = slides(&content, &[document.to_owned().into()]).into_iter();
        slides
            .map(|slide| (slide.parts, slide.duration_ms))
            .collect()
    }

    #[test]
    fn slides_follow_the_smil_and_no_part_is_lost() {
        let document = r#"<smil><body><par dur="2.5s"><text src="cid:id-t"/><img src="a%20b"></img></par>
            <par dur="1s"><img src="http://example.net/x"/><ref src="s"/></par>
            <text src="t" dur="300ms"/></body></smil>"#;
        let expected = [
            (vec![2, 1], Some(2500)),
            (vec![2], Some(300)),
            (vec![3], None),
        ];
        assert_eq!(shown(document), expected);
        assert_eq!(
            shown("<smil><par dur='NaN'><"),
            [(vec![1, 2], None), (vec![3], None)]
        );
        assert_eq!(
            shown(&"<img src='p'/>".repeat(5000)).len(),
            MOST_REFERENCES + 1
        );
    }
}
