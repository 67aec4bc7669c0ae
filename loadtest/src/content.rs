//! The parts of a message, and the picture message that the demo and the benchmarks send.

use std::fmt;

use anyhow::Result;
use bytes::Bytes;
use jpeg_encoder::{ColorType, Encoder};
use mmsc_proto::Parameter;

const SMIL: &str = "application/smil";
const PICTURE_WIDTH: u16 = 320;
const PICTURE_HEIGHT: u16 = 240;
/// With the grain below, this makes the picture 30 KB.
const PICTURE_QUALITY: u8 = 90;
const GRAIN: u32 = 24;
/// The application segment that holds the stamp and any padding, and the most that one holds.
const SEGMENT: u8 = 15;
const SEGMENT_BYTES: usize = 65_533;

/// Bytes in the picture's metadata that can be overwritten to make another valid picture.
pub(crate) const PICTURE_STAMP: &[u8; 32] = b"mmsc-loadtest picture serial no.";

const PRESENTATION: &str = concat!(
    r#"<smil><head><layout><root-layout width="320" height="320"/>"#,
    r#"<region id="Image" top="0" left="0" width="320" height="240" fit="meet"/>"#,
    r#"<region id="Text" top="240" left="0" width="320" height="80"/></layout></head>"#,
    r#"<body><par dur="8s"><img src="sunset.jpg" region="Image"/>"#,
    r#"<text src="offer.txt" region="Text"/></par></body></smil>"#,
);
const OFFER: &str = "Summer evenings by the sea, from £49. Book at https://example.com/summer";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// A whole Content-Type when submitted; without parameters when retrieved.
    pub media_type: String,
    /// The Content-Location, and when submitted also the Content-ID.
    pub name: String,
    pub bytes: Bytes,
}

impl Part {
    pub fn new(media_type: &str, name: &str, bytes: impl Into<Bytes>) -> Self {
        Self {
            media_type: media_type.to_owned(),
            name: name.to_owned(),
            bytes: bytes.into(),
        }
    }

    pub fn text(name: &str, text: &str) -> Self {
        Self::new("text/plain; charset=utf-8", name, text.to_owned())
    }

    /// As the server's codecs take it.
    pub(crate) fn to_model(&self) -> (mmsc_proto::Part, Bytes) {
        let mut pieces = self.media_type.split(';').map(str::trim);
        let media_type = pieces.next().unwrap_or_default().to_owned();
        let parameters = pieces.filter_map(|piece| piece.split_once('='));
        let parameters = parameters.map(|(name, value)| Parameter {
            name: name.to_owned(),
            value: value.to_owned(),
        });
        let head = mmsc_proto::Part {
            media_type,
            parameters: parameters.collect(),
            content_id: Some(self.name.clone()),
            location: Some(self.name.clone()),
            ..Default::default()
        };
        (head, self.bytes.clone())
    }

    pub(crate) fn is_presentation(&self) -> bool {
        self.media_type.starts_with(SMIL)
    }
}

impl fmt::Display for Part {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, media_type, size_bytes) = (&self.name, &self.media_type, self.bytes.len());
        write!(formatter, "{name} ({media_type}, {size_bytes} bytes)")
    }
}

/// SMIL, a line of text and a JPEG of 30 KB.
pub fn picture_message() -> Result<Vec<Part>> {
    padded_picture_message(0)
}

/// The same, with noise in the JPEG's metadata that brings it up to this size.
pub(crate) fn padded_picture_message(picture_bytes: usize) -> Result<Vec<Part>> {
    let mut picture = sunset(0)?;
    if picture.len() < picture_bytes {
        picture = sunset(picture_bytes - picture.len())?;
    }
    Ok(vec![
        Part::new(SMIL, "show.smil", PRESENTATION),
        Part::text("offer.txt", OFFER),
        Part::new("image/jpeg", "sunset.jpg", picture),
    ])
}

/// Says how the retrieved parts differ. A server may reorder parts, and add SMIL where there was none.
pub(crate) fn difference(submitted: &[Part], retrieved: &[Part]) -> Option<String> {
    let mut unmatched: Vec<_> = retrieved.iter().collect();
    for part in submitted {
        match unmatched.iter().position(|other| other.bytes == part.bytes) {
            Some(position) => unmatched.swap_remove(position),
            None => return Some(format!("{} is missing or changed", part.name)),
        };
    }
    match unmatched[..] {
        [] => None,
        [added] if added.is_presentation() && !submitted.iter().any(Part::is_presentation) => None,
        [added, ..] => Some(format!("{} ({}) was added", added.name, added.media_type)),
    }
}

fn sunset(padding_bytes: usize) -> Result<Vec<u8>> {
    let mut pixels = Vec::new();
    let mut state = 1u32;
    let mut noise = || {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        state
    };
    for y in 0..PICTURE_HEIGHT {
        for x in 0..PICTURE_WIDTH {
            let grain = ((noise() >> 16) % GRAIN) as f32 - GRAIN as f32 / 2.0;
            let colour = sunset_colour(f32::from(x), f32::from(y));
            pixels.extend(colour.map(|channel| (channel + grain) as u8));
        }
    }
    let mut jpeg = Vec::new();
    let mut encoder = Encoder::new(&mut jpeg, PICTURE_QUALITY);
    encoder.add_app_segment(SEGMENT, PICTURE_STAMP.to_vec())?;
    let padding: Vec<_> = (0..padding_bytes).map(|_| (noise() >> 24) as u8).collect();
    for piece in padding.chunks(SEGMENT_BYTES) {
        encoder.add_app_segment(SEGMENT, piece.to_vec())?;
    }
    encoder.encode(&pixels, PICTURE_WIDTH, PICTURE_HEIGHT, ColorType::Rgb)?;
    Ok(jpeg)
}

fn sunset_colour(x: f32, y: f32) -> [f32; 3] {
    let (horizon, sun_x) = (150.0, 200.0);
    if y < horizon {
        if (x - sun_x).hypot(y - 125.0) < 36.0 {
            return [255.0, 225.0, 130.0];
        }
        let low = y / horizon;
        return [70.0 + 180.0 * low, 50.0 + 90.0 * low, 130.0 - 60.0 * low];
    }
    let ripple = (y * 0.9 + (x * 0.08).sin() * 2.0).sin() * 0.5 + 0.5;
    let glow = ripple * (1.0 - (x - sun_x).abs() / 60.0).max(0.0);
    [25.0 + 220.0 * glow, 50.0 + 130.0 * glow, 100.0]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_picture_is_a_stamped_jpeg_of_30_kb() {
        let jpeg = sunset(0).unwrap();
        assert!(jpeg.starts_with(&[0xff, 0xd8]) && jpeg.ends_with(&[0xff, 0xd9]));
        assert!((30_000..31_500).contains(&jpeg.len()), "{}", jpeg.len());
        assert_eq!(memchr::memmem::find_iter(&jpeg, PICTURE_STAMP).count(), 1);
    }

    #[test]
    fn a_padded_picture_has_the_size_that_was_asked_for() {
        let size_bytes = padded_picture_message(300_000).unwrap()[2].bytes.len();
        assert!((300_000..300_100).contains(&size_bytes), "{size_bytes}");
    }
}
