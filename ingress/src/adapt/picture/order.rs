//! What the server asks of the process that converts a picture.

use std::fmt;

use mmsc_config::Resolution;

use crate::adapt::Capabilities;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::adapt) enum Format {
    Jpeg,
    Png,
    Gif,
    WebP,
    Bmp,
}

impl Format {
    pub(super) const ALL: [Self; 5] = [Self::Jpeg, Self::Png, Self::Gif, Self::WebP, Self::Bmp];

    pub(in crate::adapt) fn media_type(self) -> &'static str {
        match self {
            Self::Jpeg => "image/jpeg",
            Self::Png => "image/png",
            Self::Gif => "image/gif",
            Self::WebP => "image/webp",
            Self::Bmp => "image/bmp",
        }
    }

    pub(super) fn extension(self) -> &'static str {
        match self {
            Self::Jpeg => "jpg",
            Self::Png => "png",
            Self::Gif => "gif",
            Self::WebP => "webp",
            Self::Bmp => "bmp",
        }
    }
}

/// A set of formats, a bit for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::adapt) struct Formats(u8);

impl Formats {
    pub(in crate::adapt) fn accepted_by(handset: &Capabilities) -> Option<Self> {
        let all = Format::ALL.into_iter();
        let formats = Self::of(all.filter(|format| handset.accepts(format.media_type())));
        (formats.0 != 0).then_some(formats)
    }

    pub(super) fn of(formats: impl IntoIterator<Item = Format>) -> Self {
        Self(
            formats
                .into_iter()
                .fold(0, |bits, format| bits | 1 << format as u8),
        )
    }

    pub(super) fn contains(self, format: Format) -> bool {
        self.0 >> format as u8 & 1 == 1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Order {
    pub formats: Formats,
    pub resolution: Resolution,
    pub most_bytes: usize,
    /// Of the source, all frames together.
    pub most_pixels: usize,
    pub memory_bytes: usize,
}

impl Order {
    pub(super) fn read(text: &str) -> Option<Self> {
        let mut words = text.split(',');
        Some(Self {
            formats: Formats(words.next()?.parse().ok()?),
            resolution: words.next()?.parse().ok()?,
            most_bytes: words.next()?.parse().ok()?,
            most_pixels: words.next()?.parse().ok()?,
            memory_bytes: words.next()?.parse().ok()?,
        })
    }
}

impl fmt::Display for Order {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "{},{}x{},{},{},{}",
            self.formats.0,
            self.resolution.long_pixels,
            self.resolution.short_pixels,
            self.most_bytes,
            self.most_pixels,
            self.memory_bytes
        )
    }
}
