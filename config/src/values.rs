//! Values that several tables use.

use std::{fmt, net::IpAddr, num::NonZeroUsize, time::Duration};

use hyper::Uri;
use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de};
use subtle::ConstantTimeEq;

// In seconds.
pub(crate) const MINUTE: u64 = 60;
pub(crate) const HOUR: u64 = 60 * MINUTE;
pub(crate) const DAY: u64 = 24 * HOUR;

/// A password, token or key. It is never printed.
#[derive(Clone, Default, Deserialize)]
pub struct Secret(String);

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Takes the same time wherever the two differ, and whatever their lengths.
    pub fn matches(&self, offered: &[u8]) -> bool {
        let expected = self.0.as_bytes();
        let lengths = expected.len().ct_eq(&offered.len());
        let padded = offered.iter().chain(std::iter::repeat(&0));
        expected
            .iter()
            .zip(padded)
            .fold(lengths, |same, (a, b)| same & a.ct_eq(b))
            .into()
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Secret(..)")
    }
}

/// A length of time above zero: `"90s"`, `"1h 30m"`, or a number of seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(Duration);

impl Span {
    const LONGEST: Duration = Duration::from_secs(100 * 366 * DAY);

    pub const fn from_seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }

    pub fn duration(self) -> Duration {
        self.0
    }

    /// Rounded up, since stored times are whole seconds.
    pub fn seconds(self) -> u64 {
        self.0.as_secs() + u64::from(self.0.subsec_nanos() > 0)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(formatter)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = deserializer.deserialize_any(Quantity("a time such as \"30s\" or \"2h\""))?;
        let seconds = text.parse().map(Duration::from_secs);
        match seconds.or_else(|_| humantime::parse_duration(&text.to_lowercase())) {
            Ok(time) if !time.is_zero() && time <= Self::LONGEST => Ok(Self(time)),
            Ok(_) => Err(de::Error::custom(
                "a time must be above zero and at most 100 years",
            )),
            Err(_) => Err(de::Error::custom(format!(
                "`{text}` is not a time such as \"30s\" or \"2h\""
            ))),
        }
    }
}

/// A number of bytes above zero: `"16 MiB"`, or a plain number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(usize);

impl Size {
    pub const fn from_kibibytes(kibibytes: usize) -> Self {
        Self(kibibytes << 10)
    }

    pub const fn from_mebibytes(mebibytes: usize) -> Self {
        Self(mebibytes << 20)
    }

    pub fn bytes(self) -> usize {
        self.0
    }
}

impl fmt::Display for Size {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} bytes", self.0)
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = deserializer.deserialize_any(Quantity("a size such as \"16 MiB\""))?;
        let size = text.parse::<bytesize::ByteSize>().ok();
        match size.and_then(|size| usize::try_from(size.as_u64()).ok()) {
            Some(bytes) if bytes > 0 && bytes <= isize::MAX as usize => Ok(Self(bytes)),
            _ => Err(de::Error::custom(format!(
                "`{text}` is not a size such as \"16 MiB\""
            ))),
        }
    }
}

/// Reads a string or an integer as text.
pub(crate) struct Quantity(pub &'static str);

impl de::Visitor<'_> for Quantity {
    type Value = String;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0)
    }

    fn visit_i64<E>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.trim().to_owned())
    }
}

/// An absolute `http` or `https` URL without credentials.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct HttpUrl(Uri);

impl HttpUrl {
    pub fn uri(&self) -> &Uri {
        &self.0
    }
}

impl TryFrom<String> for HttpUrl {
    type Error = String;

    // The text is not repeated in errors, since a URL may hold a password.
    fn try_from(text: String) -> Result<Self, String> {
        let uri: Uri = text
            .trim()
            .parse()
            .map_err(|error| format!("not a URL: {error}"))?;
        if !matches!(uri.scheme_str(), Some("http" | "https")) {
            return Err("a URL must begin with http:// or https://".into());
        }
        if uri
            .authority()
            .is_some_and(|authority| authority.as_str().contains('@'))
        {
            return Err("credentials go in their own keys, not in the URL".into());
        }
        Ok(Self(uri))
    }
}

impl fmt::Display for HttpUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

pub(crate) fn count(value: usize) -> NonZeroUsize {
    NonZeroUsize::new(value).unwrap_or(NonZeroUsize::MIN)
}

/// Names become parts of stored keys, metric labels and URLs.
pub(crate) fn name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let text = String::deserialize(deserializer)?;
    let allowed = |byte: u8| byte.is_ascii_graphic() && !b":/".contains(&byte);
    if (1..=64).contains(&text.len()) && text.bytes().all(allowed) {
        return Ok(text);
    }
    Err(de::Error::custom(format!(
        "{text:?} is not a name: use 1 to 64 ASCII characters, without spaces, `:` or `/`"
    )))
}

pub(crate) fn networks<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    let network = |text: String| {
        let parsed = text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        parsed
            .map_err(|_| de::Error::custom(format!("`{text}` is not a network such as 10.0.0.0/8")))
    };
    Vec::<String>::deserialize(deserializer)?
        .into_iter()
        .map(network)
        .collect()
}
