//! Decides which parts stay, which are converted and to what size, and which are left out.

use bytes::Bytes;
use mmsc_config::{Converter, Resolution};
use mmsc_proto::Part;
use mmsc_wire::smil::{self, Change};

use super::{
    Busy,
    capabilities::{Capabilities, family},
    conversions::{Target, Tool},
    picture::{self, Formats},
};

/// For each part, room for longer names and for its line in a generated SMIL.
const MARGIN_BYTES: usize = 128;
/// No picture or clip is smaller.
const LEAST_SHARE_BYTES: usize = 768;
/// A share keeps this many of its leading bits, so that messages which differ a little share conversions.
const SHARE_BITS: u32 = 4;

/// Whether a part must change, whatever its size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Need {
    None,
    /// If it cannot be converted, it goes as it is.
    Wanted,
    Required,
}

struct Item<'a> {
    index: usize,
    part: &'a Part,
    body: &'a Bytes,
    need: Need,
    tool: Option<Tool>,
}

/// What converts parts.
pub(super) trait Convert {
    /// None if the part cannot be made to meet the target.
    fn convert(
        &self,
        part: &Part,
        body: &Bytes,
        target: Target,
    ) -> impl Future<Output = Result<Option<Change>, Busy>> + Send;
}

pub(super) struct Plan<'a> {
    /// The smallest first.
    items: Vec<Item<'a>>,
    /// For all bodies together.
    room_bytes: usize,
    resolution: Resolution,
}

impl<'a> Plan<'a> {
    pub(super) fn new(
        parts: &'a [(Part, Bytes)],
        framing_bytes: usize,
        handset: &Capabilities,
        converters: &[Converter],
    ) -> Self {
        let item = |(index, (part, body)): (usize, &'a (Part, Bytes))| {
            let (need, tool) = assess(part, body, handset, converters);
            Item {
                index,
                part,
                body,
                need,
                tool,
            }
        };
        let mut items: Vec<_> = parts.iter().enumerate().map(item).collect();
        items.sort_by_key(|item| item.body.len());
        let message_bytes = handset.message_bytes.unwrap_or(usize::MAX);
        Self {
            items,
            room_bytes: message_bytes.saturating_sub(framing_bytes),
            resolution: handset.resolution.unwrap_or(Resolution::LARGEST),
        }
    }

    /// Whether the content fits as it is.
    pub(super) fn is_met(&self) -> bool {
        let size_bytes: usize = self.items.iter().map(|item| item.body.len()).sum();
        size_bytes <= self.room_bytes && self.items.iter().all(|item| item.need == Need::None)
    }

    /// Parts that cannot shrink get their room first. The others share the rest equally,
    /// and what a small one leaves goes to the larger.
    pub(super) async fn carry_out(&self, converter: &impl Convert) -> Result<Vec<Change>, Busy> {
        let mut changes = vec![Change::Removed; self.items.len()];
        let mut room_bytes = self
            .room_bytes
            .saturating_sub(MARGIN_BYTES * self.items.len());
        let mut flexible = Vec::new();
        for item in &self.items {
            if let Some(tool) = item.tool {
                flexible.push((item, tool));
            } else if item.need == Need::None && item.body.len() <= room_bytes {
                room_bytes -= item.body.len();
                changes[item.index] = Change::Kept;
            }
        }

        let mut waiting = flexible.len();
        for (item, tool) in flexible {
            let share_bytes = room_bytes / waiting;
            waiting -= 1;
            let is_fine = item.need == Need::None && item.body.len() <= share_bytes;
            let mut converted = None;
            if !is_fine && share_bytes >= LEAST_SHARE_BYTES {
                let target = Target {
                    tool,
                    resolution: self.resolution,
                    most_bytes: rounded_down(share_bytes),
                };
                converted = converter.convert(item.part, item.body, target).await?;
            }
            let may_stay = item.need != Need::Required && item.body.len() <= room_bytes;
            let Some(change) = converted.or(may_stay.then_some(Change::Kept)) else {
                continue;
            };
            room_bytes = room_bytes.saturating_sub(match &change {
                Change::Replaced { body, .. } => body.len(),
                _ => item.body.len(),
            });
            changes[item.index] = change;
        }
        Ok(changes)
    }
}

fn rounded_down(bytes: usize) -> usize {
    let dropped_bits = (usize::BITS - bytes.leading_zeros()).saturating_sub(SHARE_BITS);
    bytes >> dropped_bits << dropped_bits
}

fn assess(
    part: &Part,
    body: &[u8],
    handset: &Capabilities,
    converters: &[Converter],
) -> (Need, Option<Tool>) {
    let label = part.media_type.as_str();
    let mut is_accepted = handset.accepts(label);
    let mut is_too_large = false;
    let tool = match (family(label), label) {
        // Every handset shows text, and the lists of many forget to say so.
        ("text", _) | (_, smil::MEDIA_TYPE) => return (Need::None, None),
        ("image", _) | (_, "application/octet-stream") => picture::probe(body).and_then(|found| {
            is_accepted &= handset.accepts(found.format.media_type());
            let limit = handset.resolution.zip(found.sides);
            is_too_large =
                limit.is_some_and(|(limit, (width, height))| !limit.holds(width, height));
            Formats::accepted_by(handset).map(Tool::Picture)
        }),
        (kind, _) => {
            let is_fit = |Converter { media_type, .. }: &Converter| {
                family(media_type) == kind && handset.accepts(media_type)
            };
            converters.iter().position(is_fit).map(Tool::Converter)
        }
    };
    let is_exhaustive = handset.media_types.iter().any(|types| types.is_exhaustive);
    let need = if is_too_large || !is_accepted && is_exhaustive {
        Need::Required
    } else if !is_accepted && tool.is_some() {
        Need::Wanted
    } else {
        Need::None
    };
    (need, tool)
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::{super::capabilities::MediaTypes, *};

    /// Fills the target, but fails on a part with an odd number of bytes.
    struct Filler;

    impl Convert for Filler {
        async fn convert(
            &self,
            _: &Part,
            body: &Bytes,
            to: Target,
        ) -> Result<Option<Change>, Busy> {
            Ok(body.len().is_multiple_of(2).then(|| Change::Replaced {
                media_type: "image/jpeg".to_owned(),
                extension: "jpg".to_owned(),
                body: vec![0; to.most_bytes.min(1 << 20)].into(),
            }))
        }
    }

    /// The size of each part afterwards. Pictures are GIFs of 100 by 50 pixels.
    fn sizes(handset: &Capabilities, parts: &[(&str, usize)]) -> Vec<Option<usize>> {
        let part = |&(media_type, size_bytes): &(&str, usize)| {
            let mut body = b"GIF89a\x64\0\x32\0".to_vec();
            body.resize(size_bytes, 0);
            let part = Part {
                media_type: media_type.to_owned(),
                ..Part::default()
            };
            (part, Bytes::from(body))
        };
        let parts: Vec<_> = parts.iter().map(part).collect();
        let plan = Plan::new(&parts, 500, handset, &[]);
        let changes = plan.carry_out(&Filler).now_or_never().unwrap().unwrap();
        let is_unchanged = changes.iter().all(|change| matches!(change, Change::Kept));
        assert!(is_unchanged || !plan.is_met());
        let size = |(change, (_, old)): (Change, (Part, Bytes))| match change {
            Change::Kept => Some(old.len()),
            Change::Removed => None,
            Change::Replaced { body, .. } => Some(body.len()),
        };
        changes.into_iter().zip(parts).map(size).collect()
    }

    #[test]
    fn room_goes_to_what_cannot_shrink_and_the_rest_is_shared() {
        let handset = Capabilities {
            message_bytes: Some(100_000),
            ..Capabilities::default()
        };
        let parts = [
            ("image/gif", 900_000),
            ("video/mp4", 95_000),
            ("audio/amr", 20_000),
            ("image/gif", 10_000),
            ("image/gif", 200_000),
            ("text/plain", 100),
        ];
        assert_eq!(
            sizes(&handset, &parts),
            [
                Some(32_768),
                None,
                Some(20_000),
                Some(10_000),
                Some(32_768),
                Some(100)
            ]
        );
        let broken = [
            ("image/gif", 70_001),
            ("image/gif", 200_001),
            ("image/gif", 300_000),
        ];
        assert_eq!(sizes(&handset, &broken), [Some(70_001), None, Some(28_672)]);
        let with_text =
            |bytes| sizes(&handset, &[("image/gif", 200_000), ("text/plain", bytes)])[0];
        assert_eq!(with_text(20), with_text(160));
    }

    #[test]
    fn only_an_exhaustive_list_of_types_leaves_parts_out() {
        let parts = [
            ("image/gif", 100),
            ("image/jpeg", 100),
            ("image/gif", 101),
            ("audio/mpeg", 100),
            ("text/x-vcard", 100),
        ];
        let converted = Some(1 << 20);
        for (is_exhaustive, broken, sound) in [(true, None, None), (false, Some(101), Some(100))] {
            let types = ["image/jpeg", "audio/amr"].into_iter();
            let handset = Capabilities {
                media_types: MediaTypes::stated(types, is_exhaustive),
                ..Capabilities::default()
            };
            let expected = [converted, converted, broken, sound, Some(100)];
            assert_eq!(sizes(&handset, &parts), expected);
        }
    }

    #[test]
    fn a_resolution_holds_either_way_round() {
        for (limit, size) in [("50x100", 100), ("100x49", 1 << 20)] {
            let handset = Capabilities {
                resolution: limit.parse().ok(),
                ..Capabilities::default()
            };
            assert_eq!(sizes(&handset, &[("image/gif", 100)]), [Some(size)]);
        }
    }
}
