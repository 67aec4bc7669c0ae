//! What a handset can take, as far as its request tells.

use std::sync::Arc;

use hyper::{
    HeaderMap,
    header::{ACCEPT, HeaderName, HeaderValue, USER_AGENT},
};
use mmsc_config::{HandsetRule, Resolution};

/// The second is that of WAP 1 gateways.
static PROFILE_HEADERS: [HeaderName; 2] = [
    HeaderName::from_static("x-wap-profile"),
    HeaderName::from_static("profile"),
];
const TEXT_BYTES: usize = 256;
const LISTED_TYPES: usize = 256;
const TYPE_BYTES: usize = 96;

/// Handsets with equal capabilities are one class. The default is no known limit.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Capabilities {
    pub(super) message_bytes: Option<usize>,
    pub(super) resolution: Option<Resolution>,
    pub(super) media_types: Option<MediaTypes>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct MediaTypes {
    ranges: Arc<[String]>,
    /// False for an `Accept` header, which is no reason to leave a part out.
    pub is_exhaustive: bool,
}

impl Capabilities {
    pub(super) fn from_rules(rules: &[HandsetRule], headers: &HeaderMap) -> Self {
        let user_agent = || {
            headers
                .get(USER_AGENT)
                .map_or(&[][..], HeaderValue::as_bytes)
        };
        let rule = rules.iter().find(|rule| rule.matches(user_agent()));
        rule.map_or_else(Self::default, |rule| Self {
            message_bytes: rule.max_message_size.map(|size| size.bytes()),
            resolution: rule.max_resolution,
            media_types: rule.media_types.clone().map(|ranges| MediaTypes {
                ranges,
                is_exhaustive: true,
            }),
        })
    }

    /// The header is about the HTTP answer, and only some handsets also list their media there.
    pub(super) fn from_accept(headers: &HeaderMap) -> Self {
        let items = || {
            let values = headers.get_all(ACCEPT).into_iter();
            let items = values.flat_map(|value| value.to_str().unwrap_or_default().split(','));
            items.filter(|item| !has_no_weight(item))
        };
        if items().any(|item| matches!(without_parameters(item), "*/*" | "*")) {
            return Self::default();
        }
        let media = items().filter(|item| {
            let family = family(item.trim());
            ["image", "audio", "video"]
                .iter()
                .any(|known| known.eq_ignore_ascii_case(family))
        });
        Self {
            media_types: MediaTypes::stated(media, false),
            ..Self::default()
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.message_bytes.is_some() && self.resolution.is_some() && self.media_types.is_some()
    }

    pub(super) fn or(self, other: Self) -> Self {
        Self {
            message_bytes: self.message_bytes.or(other.message_bytes),
            resolution: self.resolution.or(other.resolution),
            media_types: self.media_types.or(other.media_types),
        }
    }

    pub(super) fn accepts(&self, media_type: &str) -> bool {
        let types = self.media_types.as_ref();
        types.is_none_or(|types| types.includes(media_type))
    }

    /// About how much memory it keeps alive.
    pub(crate) fn size_bytes(&self) -> usize {
        let ranges = self.media_types.iter().flat_map(|types| &*types.ranges);
        let listed = ranges.map(|range| size_of::<String>() + range.len());
        size_of::<Self>() + listed.sum::<usize>()
    }
}

impl MediaTypes {
    /// A list that a handset or its maker wrote. One with no common picture type is not believed.
    pub(super) fn stated<'a>(
        items: impl Iterator<Item = &'a str>,
        is_exhaustive: bool,
    ) -> Option<Self> {
        let mut ranges: Vec<_> = items
            .map(without_parameters)
            .filter(|range| range.len() <= TYPE_BYTES && range.contains('/'))
            .take(LISTED_TYPES)
            .map(str::to_ascii_lowercase)
            .collect();
        ranges.sort_unstable();
        ranges.dedup();
        let common = ["image/jpeg", "image/png", "image/gif"];
        let is_common = |range: &String| common.iter().any(|name| covers(range, name));
        ranges.iter().any(is_common).then(|| Self {
            ranges: ranges.into(),
            is_exhaustive,
        })
    }

    fn includes(&self, media_type: &str) -> bool {
        let is_kin = |range: &String| family(range) == family(media_type);
        self.ranges.iter().any(|range| covers(range, media_type))
            || !self.is_exhaustive && !self.ranges.iter().any(is_kin)
    }
}

fn covers(range: &str, media_type: &str) -> bool {
    match range.strip_suffix("/*") {
        Some(wanted) => wanted == "*" || wanted == family(media_type),
        None => usual_name(range) == usual_name(media_type),
    }
}

/// Family and subtype, with the spellings that mean one format made the same.
fn usual_name(media_type: &str) -> (&str, &str) {
    let (family, name) = media_type.split_once('/').unwrap_or((media_type, ""));
    let name = match (family, name.strip_prefix("x-").unwrap_or(name)) {
        ("image", "jpg" | "pjpeg") => "jpeg",
        ("image", "ms-bmp") => "bmp",
        ("audio", "mp3" | "mpeg3" | "mpg") => "mpeg",
        ("audio", "wave") => "wav",
        ("audio", "mid") => "midi",
        ("audio", "m4a") => "mp4",
        (_, "3gp") => "3gpp",
        (_, name) => name,
    };
    (family, name)
}

pub(super) fn family(media_type: &str) -> &str {
    media_type.split('/').next().unwrap_or_default()
}

fn without_parameters(item: &str) -> &str {
    item.split(';').next().unwrap_or_default().trim()
}

fn has_no_weight(item: &str) -> bool {
    let mut parameters = item.split(';').filter_map(|text| text.split_once('='));
    parameters
        .any(|(name, value)| matches!(name.trim(), "q" | "Q") && value.trim().parse() == Ok(0.0))
}

/// The first URL of the header, which may quote it and go on to name differences from it.
pub(super) fn profile_url(headers: &HeaderMap) -> Option<&str> {
    let value = PROFILE_HEADERS.iter().find_map(|name| headers.get(name))?;
    let mut items = value.to_str().ok()?.split(['"', '\'', ' ', '\t']);
    let is_url = |item: &&str| {
        item.get(..4)
            .is_some_and(|start| start.eq_ignore_ascii_case("http"))
    };
    let url = items.find(is_url)?.trim_end_matches(',');
    (url.len() <= TEXT_BYTES).then_some(url)
}

/// What a VASP is told of a handset: its UAProf URL, or else its User-Agent.
pub(crate) fn capabilities_text(headers: &HeaderMap) -> Option<String> {
    let bytes = match profile_url(headers) {
        Some(url) => url.as_bytes(),
        None => headers.get(USER_AGENT)?.as_bytes().trim_ascii(),
    };
    let printable = |byte: &u8| match byte {
        b' '..=b'~' => char::from(*byte),
        _ => '?',
    };
    (!bytes.is_empty()).then(|| bytes.iter().take(TEXT_BYTES).map(printable).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(pairs: &[(&'static str, &[u8])]) -> HeaderMap {
        let pair = |(name, value): &(&'static str, &[u8])| {
            let value = HeaderValue::from_bytes(value).unwrap();
            (HeaderName::from_static(name), value)
        };
        pairs.iter().map(pair).collect()
    }

    fn accepting(value: &str) -> Capabilities {
        Capabilities::from_accept(&headers(&[("accept", value.as_bytes())]))
    }

    #[test]
    fn an_accept_header_that_is_no_list_of_media_sets_no_limit() {
        for value in [
            "",
            "*/*, application/vnd.wap.mms-message, application/vnd.wap.sic",
            "application/vnd.wap.mms-message",
            "text/html, image/gif, image/jpeg, *; q=.2",
            "image/jpeg, */*;q=0.001",
            "application/vnd.wap.mms-message, image/vnd.wap.wbmp, text/vnd.wap.wml",
            ";,;q=,/",
        ] {
            assert_eq!(accepting(value), Capabilities::default(), "{value}");
        }
    }

    #[test]
    fn an_accept_header_speaks_only_for_the_families_that_it_names() {
        let handset =
            accepting("Image/JPG; q=0.5, image/png;q=0, audio/x-wav, text/html, */*; q=0.0");
        for name in ["image/jpeg", "audio/wav", "video/mp4", "application/pdf"] {
            assert!(handset.accepts(name), "{name}");
        }
        for name in ["image/png", "image/webp", "audio/amr"] {
            assert!(!handset.accepts(name), "{name}");
        }
        assert_eq!(handset, accepting("audio/x-wav,image/jpg,image/jpg"));
    }

    #[test]
    fn the_text_is_the_profile_or_else_the_user_agent_and_is_bounded() {
        let url = "http://example.net/p.xml?a,1";
        let user_agent = ("user-agent", &b" Caf\xe9\t1 "[..]);
        for (name, value) in [
            ("x-wap-profile", url.to_owned()),
            ("x-wap-profile", format!(r#""1-abc=", "{url}", "2-def=""#)),
            ("profile", format!("{url}, http://example.net/other.xml")),
        ] {
            let text = capabilities_text(&headers(&[user_agent, (name, value.as_bytes())]));
            assert_eq!(text.as_deref(), Some(url));
        }
        let text = capabilities_text(&headers(&[user_agent, ("x-wap-profile", b"\"\"")]));
        assert_eq!(text.as_deref(), Some("Caf??1"));
        let text = capabilities_text(&headers(&[("user-agent", &[b'a'; 999])]));
        assert_eq!(text.unwrap().len(), TEXT_BYTES);
        assert_eq!(capabilities_text(&headers(&[("user-agent", b"")])), None);
    }
}
