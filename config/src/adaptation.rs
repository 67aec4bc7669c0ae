//! What handsets can take, and the limits of the work that makes content fit.

use std::{num::NonZeroUsize, str::FromStr, sync::Arc};

use serde::{Deserialize, Deserializer, de};

use crate::{
    Access,
    values::{DAY, HttpUrl, Size, Span, count},
};

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Adaptation {
    #[serde(rename = "handset")]
    pub handsets: Vec<HandsetRule>,
    #[serde(rename = "converter")]
    pub converters: Vec<Converter>,
    pub use_accept: bool,
    pub profile_hosts: Vec<ProfileHost>,
    pub profile_timeout: Span,
    pub profile_size: Size,
    pub profile_cache_time: Span,
    /// How long a profile that could not be had is not asked for again.
    pub profile_retry_time: Span,
    /// How the hosts of profiles are called.
    pub access: Access,
    /// Conversions at a time in one process.
    pub concurrency: NonZeroUsize,
    /// How long one conversion may run.
    pub timeout: Span,
    pub picture_pixels: NonZeroUsize,
    pub picture_memory: Size,
    pub cache_size: Size,
    /// The text that a handset gets when no part can be made to fit.
    pub notice: String,
}

impl Default for Adaptation {
    fn default() -> Self {
        Self {
            handsets: Vec::new(),
            converters: Vec::new(),
            use_accept: true,
            profile_hosts: Vec::new(),
            profile_timeout: Span::from_seconds(5),
            profile_size: Size::from_kibibytes(256),
            profile_cache_time: Span::from_seconds(DAY),
            profile_retry_time: Span::from_seconds(300),
            access: Access::default(),
            concurrency: count(2),
            timeout: Span::from_seconds(30),
            picture_pixels: count(50_000_000),
            picture_memory: Size::from_mebibytes(512),
            cache_size: Size::from_mebibytes(32),
            notice: "This message cannot be shown on your phone.".into(),
        }
    }
}

/// The limits of the handsets whose User-Agent matches.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HandsetRule {
    user_agent: String,
    pub max_message_size: Option<Size>,
    pub max_resolution: Option<Resolution>,
    /// In lower case. `image/*` and `*/*` are allowed.
    #[serde(default, deserialize_with = "media_ranges")]
    pub media_types: Option<Arc<[String]>>,
}

impl HandsetRule {
    /// The pattern is for the whole header, in any case. `*` stands for any text.
    pub fn matches(&self, user_agent: &[u8]) -> bool {
        let mut pieces = self.user_agent.split('*').map(str::as_bytes);
        let first = pieces.next().unwrap_or_default();
        let Some(mut rest) = strip_prefix(user_agent, first) else {
            return false;
        };
        let Some(last) = pieces.next_back() else {
            return rest.is_empty();
        };
        for piece in pieces {
            match (0..=rest.len()).find_map(|at| strip_prefix(&rest[at..], piece)) {
                Some(after) => rest = after,
                None => return false,
            }
        }
        rest[rest.len().saturating_sub(last.len())..].eq_ignore_ascii_case(last)
    }
}

fn strip_prefix<'a>(text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

fn media_range(text: &str) -> Result<String, String> {
    let is_token = |token: &str| {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"+-._".contains(&byte);
        !token.is_empty() && token.bytes().all(is_allowed)
    };
    let range = text.trim().to_ascii_lowercase();
    match range.split_once('/') {
        Some(("*", "*")) => Ok(range),
        Some((family, name)) if is_token(family) && (name == "*" || is_token(name)) => Ok(range),
        _ => Err(format!("`{text}` is not a media type such as image/jpeg")),
    }
}

fn media_ranges<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Arc<[String]>>, D::Error> {
    let texts = Vec::<String>::deserialize(deserializer)?;
    let ranges: Result<_, _> = texts.iter().map(|text| media_range(text)).collect();
    ranges.map(Some).map_err(de::Error::custom)
}

/// The largest picture, whichever way round.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq, Hash)]
#[serde(try_from = "String")]
pub struct Resolution {
    pub long_pixels: u16,
    pub short_pixels: u16,
}

impl Resolution {
    /// No format that handsets read goes further.
    pub const LARGEST: Self = Self {
        long_pixels: u16::MAX,
        short_pixels: u16::MAX,
    };

    pub fn holds(self, width: usize, height: usize) -> bool {
        width.max(height) <= self.long_pixels.into()
            && width.min(height) <= self.short_pixels.into()
    }
}

impl FromStr for Resolution {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let side = |side: &str| side.trim().parse::<u16>().ok().filter(|side| *side > 0);
        let sides = text.split_once(['x', 'X', '×', '*']);
        let (width, height) = sides
            .and_then(|(width, height)| side(width).zip(side(height)))
            .ok_or_else(|| format!("`{text}` is not a resolution such as \"640x480\""))?;
        Ok(Self {
            long_pixels: width.max(height),
            short_pixels: width.min(height),
        })
    }
}

impl TryFrom<String> for Resolution {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// Where UAProf documents may come from: `host`, `*.domain`, or either with a port.
#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct ProfileHost {
    /// With a leading dot, any host below that domain.
    name: String,
    port: Option<u16>,
}

impl ProfileHost {
    /// With no port of its own, it allows only that of the URL's scheme.
    pub fn allows(&self, url: &HttpUrl) -> bool {
        let uri = url.uri();
        let is_secure = uri.scheme_str() == Some("https");
        let usual_port = if is_secure { 443 } else { 80 };
        let host = uri.host().unwrap_or_default().to_ascii_lowercase();
        let is_named = if self.name.starts_with('.') {
            is_host_name(&host) && host.ends_with(&self.name)
        } else {
            host == self.name
        };
        is_named && uri.port_u16().unwrap_or(usual_port) == self.port.unwrap_or(usual_port)
    }
}

fn is_host_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    name.split('.')
        .all(|label| !label.is_empty() && label.bytes().all(is_allowed))
}

impl TryFrom<String> for ProfileHost {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let malformed =
            || format!("`{text}` is not a host such as \"example.net\" or \"*.example.net:8080\"");
        let host = text.trim().to_ascii_lowercase();
        let (name, port) = match host.split_once(':') {
            Some((name, port)) => (name, Some(port.parse().map_err(|_| malformed())?)),
            None => (host.as_str(), None),
        };
        if !is_host_name(name.strip_prefix("*.").unwrap_or(name)) {
            return Err(malformed());
        }
        let name = name.trim_start_matches('*').to_owned();
        Ok(Self { name, port })
    }
}

/// A program that turns audio or video into one media type.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Converter {
    #[serde(deserialize_with = "audio_or_video")]
    pub media_type: String,
    /// For the names of the files that it makes, without the dot.
    #[serde(deserialize_with = "extension")]
    pub extension: String,
    /// The program and its arguments. Never empty.
    #[serde(deserialize_with = "command")]
    pub command: Vec<String>,
}

impl Converter {
    pub const PLACEHOLDERS: [&str; 5] = [
        "{input}",
        "{output}",
        "{max_bytes}",
        "{max_width}",
        "{max_height}",
    ];
}

fn audio_or_video<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let text = media_range(&String::deserialize(deserializer)?).map_err(de::Error::custom)?;
    match text.split_once('/') {
        Some(("audio" | "video", name)) if name != "*" => Ok(text),
        _ => Err(de::Error::custom(format!(
            "`{text}` is not one audio or video type, such as video/3gpp"
        ))),
    }
}

fn extension<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let text = String::deserialize(deserializer)?;
    let name = text.trim().trim_start_matches('.');
    if (1..=8).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return Ok(name.to_owned());
    }
    Err(de::Error::custom(format!(
        "`{text}` is not a file extension such as \"3gp\""
    )))
}

fn command<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let words = Vec::<String>::deserialize(deserializer)?;
    if words.first().is_none_or(String::is_empty) {
        return Err(de::Error::custom("a command begins with its program"));
    }
    let is_unknown = |word: &&String| {
        let name = word
            .strip_prefix('{')
            .and_then(|rest| rest.strip_suffix('}'));
        name.is_some_and(is_host_name) && !Converter::PLACEHOLDERS.contains(&word.as_str())
    };
    match words.iter().find(is_unknown) {
        Some(word) => Err(de::Error::custom(format!(
            "`{word}` is none of {}",
            Converter::PLACEHOLDERS.join(", ")
        ))),
        None => Ok(words),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Config, Environment};

    fn read(text: &str) -> Result<Adaptation, String> {
        let config = Config::from_text("mmsc.toml", text, &Environment::new());
        config
            .map(|config| config.adaptation)
            .map_err(|error| error.to_string())
    }

    #[test]
    fn a_user_agent_pattern_is_for_the_whole_header_in_any_case() {
        for (pattern, header, matches) in [
            ("Basic/1.0", "basic/1.0", true),
            ("Basic", "Basic/1.0", false),
            ("basic*", "Basic/1.0", true),
            ("basic*", "Not Basic", false),
            ("*MIDP*CLDC*", "A MIDP-2 CLDC-1", true),
            ("*MIDP*CLDC*", "A CLDC-1 MIDP-2", false),
            ("ab*ba", "aba", false),
            ("*1.0", "Basic/1.0", true),
            ("*", "", true),
        ] {
            let rules = read(&format!("[[adaptation.handset]]\nuser_agent = '{pattern}'"));
            let found = rules.unwrap().handsets[0].matches(header.as_bytes());
            assert_eq!(found, matches, "{pattern} and {header}");
        }
    }

    #[test]
    fn only_the_named_hosts_and_ports_are_allowed() {
        let hosts = "adaptation.profile_hosts = ['A.example', '*.b.example', 'c.example:8080']";
        let hosts = read(hosts).unwrap().profile_hosts;
        for (url, is_allowed) in [
            ("http://a.EXAMPLE/p.xml", true),
            ("https://a.example:443/p.xml", true),
            ("http://a.example:443/p.xml", false),
            ("http://xa.example/", false),
            ("http://a.example.other.example/", false),
            ("http://other.example/a.example", false),
            ("http://x.y.b.example/", true),
            ("http://b.example/", false),
            ("http://xb.example/", false),
            ("http://c.example:8080/", true),
            ("http://c.example/", false),
        ] {
            let url = HttpUrl::try_from(url.to_owned()).unwrap();
            let found = hosts.iter().any(|host| host.allows(&url));
            assert_eq!(found, is_allowed, "{url}");
        }
    }

    #[test]
    fn a_bad_value_is_named_with_its_line() {
        for (table, line, cause) in [
            (
                "[[adaptation.handset]]",
                "max_resolution = '640'",
                "640x480",
            ),
            (
                "[[adaptation.handset]]",
                "max_resolution = '0x9'",
                "640x480",
            ),
            ("[[adaptation.handset]]", "media_types = ['jpeg']", "`jpeg`"),
            ("[adaptation]", "profile_hosts = ['*']", "not a host"),
            ("[adaptation]", "profile_hosts = ['http://a']", "not a host"),
            (
                "[[adaptation.converter]]",
                "media_type = 'image/png'",
                "audio",
            ),
            (
                "[[adaptation.converter]]",
                "extension = '../a'",
                "extension",
            ),
            ("[[adaptation.converter]]", "command = []", "its program"),
            (
                "[[adaptation.converter]]",
                "command = ['a', '{in}']",
                "{input}",
            ),
        ] {
            let error = read(&format!("{table}\n{line}")).unwrap_err();
            assert!(error.contains("line 2") && error.contains(cause), "{error}");
        }
    }
}
