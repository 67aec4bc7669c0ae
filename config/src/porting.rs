//! The `[porting]` table: asking ENUM which carrier a number belongs to.

use std::{collections::BTreeMap, net::SocketAddr, num::NonZeroUsize};

use serde::{Deserialize, Deserializer, de};

use crate::{Config, Link, Span, smtp::is_domain, values::count};

const DNS_PORT: u16 = 53;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Porting {
    /// There is at least one.
    #[serde(deserialize_with = "servers")]
    pub servers: Vec<SocketAddr>,
    #[serde(default = "default_suffix")]
    pub suffix: String,
    /// Digits. Only numbers that begin with one are looked up, or all if there is none.
    #[serde(default, deserialize_with = "prefixes")]
    pub prefixes: Vec<String>,
    /// The link for a domain that is not the `domain` of one.
    #[serde(default)]
    pub links: BTreeMap<String, String>,
    #[serde(default)]
    pub on_failure: PortingFailure,
    #[serde(default = "default_timeout")]
    pub timeout: Span,
    /// Queries at a time, per dispatcher.
    #[serde(default = "default_queries")]
    pub queries: NonZeroUsize,
    #[serde(default = "default_cache_size")]
    pub cache_size: u64,
    /// The longest that an answer is kept, whatever its TTL.
    #[serde(default = "default_cache_time")]
    pub cache_time: Span,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum PortingFailure {
    /// The number goes by its prefix.
    #[default]
    Prefix,
    Retry,
}

fn default_suffix() -> String {
    "e164.arpa".into()
}

fn default_timeout() -> Span {
    Span::from_seconds(2)
}

fn default_queries() -> NonZeroUsize {
    count(64)
}

fn default_cache_size() -> u64 {
    20_000
}

fn default_cache_time() -> Span {
    Span::from_seconds(3600)
}

fn servers<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<SocketAddr>, D::Error> {
    let server = |text: String| {
        let parsed = text
            .parse()
            .or_else(|_| text.parse().map(|ip| SocketAddr::new(ip, DNS_PORT)));
        parsed.map_err(|_| {
            de::Error::custom(format!(
                "`{text}` is not an IP address, with or without a port"
            ))
        })
    };
    let texts = Vec::<String>::deserialize(deserializer)?;
    if texts.is_empty() {
        return Err(de::Error::custom("porting.servers is empty"));
    }
    texts.into_iter().map(server).collect()
}

fn prefixes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let prefix = |text: String| {
        let digits = text.trim_start_matches('+').replace([' ', '-'], "");
        if digits.starts_with('0') || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(de::Error::custom(format!(
                "`{text}` is not an international prefix such as \"+44\""
            )));
        }
        Ok(digits)
    };
    Vec::<String>::deserialize(deserializer)?
        .into_iter()
        .map(prefix)
        .collect()
}

impl Porting {
    pub fn covers(&self, number: u64) -> bool {
        let digits = number.to_string();
        self.prefixes.is_empty()
            || self
                .prefixes
                .iter()
                .any(|prefix| digits.starts_with(prefix))
    }
}

impl Config {
    /// The link to the carrier of `domain`, for a number whose prefix is routed to `usual`.
    pub fn link_to_domain<'a>(&'a self, domain: &str, usual: Option<&'a Link>) -> Option<&'a Link> {
        let is_it = |known: &str| known.eq_ignore_ascii_case(domain);
        let mut named = self.porting.iter().flat_map(|porting| &porting.links);
        if let Some((_, name)) = named.find(|(known, _)| is_it(known)) {
            return self.link_named(name);
        }
        if is_it(&self.server.domain) || self.smtp.other_domains.iter().any(|known| is_it(known)) {
            return self.link_to_handset(usual);
        }
        let peer = self
            .smtp_links()
            .find(|(_, smtp)| smtp.domain.as_deref().is_some_and(is_it));
        peer.map(|(link, _)| link)
    }

    /// For a number that is known to be this network's: `usual` if that carries SMS, or else the first that does.
    pub fn link_to_handset<'a>(&'a self, usual: Option<&'a Link>) -> Option<&'a Link> {
        usual
            .into_iter()
            .chain(&self.links)
            .find(|link| link.smtp().is_none())
    }
}

pub(crate) fn check(config: &Config) -> Result<(), String> {
    let Some(porting) = &config.porting else {
        return Ok(());
    };
    if !is_domain(porting.suffix.trim_end_matches('.')) {
        return Err("porting.suffix is not a domain name".into());
    }
    match porting
        .links
        .values()
        .find(|name| config.link_named(name).is_none())
    {
        Some(name) => Err(format!("porting.links: no [[link]] is named `{name}`")),
        None => Ok(()),
    }
}
