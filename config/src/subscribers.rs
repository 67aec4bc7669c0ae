//! The `[subscribers]` table: where facts about numbers come from.

use std::num::NonZeroUsize;

use serde::Deserialize;

use crate::{Access, HttpUrl, Span, values::count};

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Subscribers {
    pub unknown: UnknownFact,
    /// The carrier's Service Provider Identification, for DeliverReq.
    pub spi: Option<String>,
    /// Asked for the facts that the imported table lacks.
    pub lookup: Option<Lookup>,
}

/// What becomes of a message whose condition needs a fact that no source has.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum UnknownFact {
    #[default]
    Deliver,
    Withhold,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lookup {
    pub url: HttpUrl,
    #[serde(default)]
    pub access: Access,
    #[serde(default)]
    pub messages: LookupScope,
    #[serde(default)]
    pub on_failure: LookupFailure,
    #[serde(default = "default_timeout")]
    pub timeout: Span,
    /// Numbers in one request.
    #[serde(default = "default_batch_size")]
    pub batch_size: NonZeroUsize,
    /// Requests at a time for campaigns. Urgent and small messages have as many again.
    #[serde(default = "default_connections")]
    pub connections: NonZeroUsize,
    /// Numbers whose answers a dispatcher keeps. 0 for none.
    #[serde(default = "default_cache_size")]
    pub cache_size: usize,
    #[serde(default = "default_cache_time")]
    pub cache_time: Span,
}

/// The messages whose recipients are looked up.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum LookupScope {
    /// Since anybody may be barred.
    #[default]
    All,
    Conditional,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum LookupFailure {
    /// The notification waits, and is tried again with back-off.
    #[default]
    Retry,
    /// The facts count as unknown.
    Unknown,
}

fn default_timeout() -> Span {
    Span::from_seconds(2)
}

fn default_batch_size() -> NonZeroUsize {
    count(1000)
}

fn default_connections() -> NonZeroUsize {
    count(4)
}

fn default_cache_size() -> usize {
    100_000
}

fn default_cache_time() -> Span {
    Span::from_seconds(300)
}
