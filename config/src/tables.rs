//! The tables that occur once, and their defaults.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    num::NonZeroUsize,
    path::PathBuf,
};

use hyper::header::HeaderName;
use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de};

use crate::values::{DAY, HOUR, HttpUrl, MINUTE, Quantity, Secret, Size, Span, count, networks};

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Server {
    pub id: String,
    pub domain: String,
    #[serde(deserialize_with = "country_code")]
    pub country_code: Option<String>,
    pub national_prefix: String,
    pub national_number_length: Option<NonZeroUsize>,
    pub data_dir: PathBuf,
    pub secret: Option<Secret>,
    pub drain_time: Span,
}

impl Default for Server {
    fn default() -> Self {
        Self {
            id: "mmsc".into(),
            domain: "localhost".into(),
            country_code: None,
            national_prefix: "0".into(),
            national_number_length: None,
            data_dir: "data".into(),
            secret: None,
            drain_time: Span::from_seconds(10),
        }
    }
}

fn country_code<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    let text = deserializer.deserialize_any(Quantity("a country code such as \"44\""))?;
    match text.trim_start_matches('+').parse::<u16>() {
        Ok(code @ 1..=999) => Ok(Some(code.to_string())),
        _ => Err(de::Error::custom(format!(
            "`{text}` is not a country code such as \"44\""
        ))),
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Listen {
    pub mm7: SocketAddr,
    pub mm1: SocketAddr,
    pub smtp: Option<SocketAddr>,
    /// SMTP with TLS from the first byte.
    pub smtps: Option<SocketAddr>,
    pub admin: SocketAddr,
}

impl Default for Listen {
    fn default() -> Self {
        let loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        Self {
            mm7: loopback(8007),
            mm1: loopback(8001),
            smtp: None,
            smtps: None,
            admin: loopback(9090),
        }
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Admin {
    /// Without either token, the API refuses everybody.
    pub token: Option<Secret>,
    pub read_only_token: Option<Secret>,
    /// The metrics name every VASP and link, and count their traffic.
    pub metrics_need_token: bool,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mm1 {
    pub public_url: Option<HttpUrl>,
    /// For the pages that fall-back texts link to. `None` is the public URL.
    pub web_url: Option<HttpUrl>,
    #[serde(deserialize_with = "header_name")]
    pub msisdn_header: HeaderName,
    #[serde(deserialize_with = "networks")]
    pub trusted_gateways: Vec<IpNet>,
    pub acknowledge_grace: Span,
    /// Retrievals a second, over the whole cluster, near which notifications slow down.
    pub retrieval_ceiling: Option<NonZeroUsize>,
}

impl Default for Mm1 {
    fn default() -> Self {
        Self {
            public_url: None,
            web_url: None,
            msisdn_header: HeaderName::from_static("x-msisdn"),
            trusted_gateways: Vec::new(),
            acknowledge_grace: Span::from_seconds(MINUTE),
            retrieval_ceiling: None,
        }
    }
}

impl Mm1 {
    pub fn trusts(&self, peer: IpAddr) -> bool {
        self.trusted_gateways
            .iter()
            .any(|network| network.contains(&peer.to_canonical()))
    }
}

fn header_name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<HeaderName, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.parse()
        .map_err(|_| de::Error::custom(format!("`{text}` is not an HTTP header name")))
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Delivery {
    pub default_expiry: Span,
    pub max_expiry: Span,
    pub max_deferral: Span,
    /// The wait after each notification before the next. Its length is the number of repeats.
    pub notification_intervals: Vec<Span>,
    /// Tasks that a router may have with dispatchers, per lane, sender and priority.
    pub credit: NonZeroUsize,
    /// How long a dispatcher may hold a task before it begins it.
    pub job_deadline: Span,
    /// The back-off after a temporary error doubles from this up to `max_backoff`.
    pub first_backoff: Span,
    pub max_backoff: Span,
}

impl Default for Delivery {
    fn default() -> Self {
        let intervals = [10 * MINUTE, HOUR, 6 * HOUR, DAY];
        Self {
            default_expiry: Span::from_seconds(3 * DAY),
            max_expiry: Span::from_seconds(7 * DAY),
            max_deferral: Span::from_seconds(30 * DAY),
            notification_intervals: intervals.map(Span::from_seconds).into(),
            credit: count(16_384),
            job_deadline: Span::from_seconds(30),
            first_backoff: Span::from_seconds(1),
            max_backoff: Span::from_seconds(5 * MINUTE),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Reports {
    pub retry_for: Span,
    /// How long a callback may take to answer.
    pub timeout: Span,
    /// The longest wait between tries of a callback that is down.
    pub max_reconnect_delay: Span,
    /// How long after a message's expiry another network's report is waited for.
    pub peer_grace: Span,
}

impl Default for Reports {
    fn default() -> Self {
        Self {
            retry_for: Span::from_seconds(DAY),
            timeout: Span::from_seconds(30),
            max_reconnect_delay: Span::from_seconds(30),
            peer_grace: Span::from_seconds(10 * MINUTE),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    /// How long the records of a finished message are kept.
    pub finished: Span,
    /// The width of a content group.
    pub content_period: Span,
    /// How long an entry stays in the audit log.
    pub audit: Span,
}

impl Default for Retention {
    fn default() -> Self {
        Self {
            finished: Span::from_seconds(3 * DAY),
            content_period: Span::from_seconds(DAY),
            audit: Span::from_seconds(90 * DAY),
        }
    }
}

impl Retention {
    /// The content group of a message: the end of the period in which its retention must end.
    pub fn content_group(&self, expires_at: u64) -> u64 {
        (expires_at + self.finished.seconds()).next_multiple_of(self.content_period.seconds())
    }
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub request_size: Size,
    pub content_size: Size,
    pub recipients: NonZeroUsize,
    pub shown_recipients: NonZeroUsize,
    pub list_addresses: NonZeroUsize,
    /// In one request.
    pub lists: NonZeroUsize,
    /// A VASP that has so many can make no more itself.
    pub vasp_lists: NonZeroUsize,
    pub parts: NonZeroUsize,
    pub mime_depth: NonZeroUsize,
    pub xml_depth: NonZeroUsize,
    pub header_size: Size,
    pub connections: NonZeroUsize,
    pub idle_time: Span,
    pub read_time: Span,
    pub bytes_in_flight: Size,
    /// Those that one listener has read, and the store has not yet made durable.
    pub messages_in_flight: NonZeroUsize,
    /// A second, for each thread of a listener.
    pub refusal_rate: NonZeroUsize,
    pub content_in_memory: Size,
    pub unrouted_events: NonZeroUsize,
    pub free_disk: Size,
    /// Of one text to a handset.
    #[serde(deserialize_with = "sms_segments")]
    pub sms_segments: usize,
    /// How long the segments of a handset's text wait for the next.
    pub sms_assembly_time: Span,
}

/// A recipient's state has a bit for the receipt of each.
fn sms_segments<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    match usize::deserialize(deserializer)? {
        segments @ 1..=64 => Ok(segments),
        _ => Err(serde::de::Error::custom("it must be from 1 to 64")),
    }
}

impl Limits {
    /// The size of each of the two caches that hold content.
    pub fn content_cache_bytes(&self) -> u64 {
        self.content_in_memory.bytes() as u64 / 8
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            request_size: Size::from_mebibytes(16),
            content_size: Size::from_mebibytes(5),
            recipients: count(100_000),
            shown_recipients: count(256),
            list_addresses: count(50_000_000),
            lists: count(32),
            vasp_lists: count(100),
            parts: count(256),
            mime_depth: count(8),
            xml_depth: count(32),
            header_size: Size::from_kibibytes(16),
            connections: count(10_000),
            idle_time: Span::from_seconds(MINUTE),
            read_time: Span::from_seconds(MINUTE),
            bytes_in_flight: Size::from_mebibytes(64),
            messages_in_flight: count(512),
            refusal_rate: count(2000),
            content_in_memory: Size::from_mebibytes(256),
            unrouted_events: count(20_000),
            free_disk: Size::from_mebibytes(256),
            sms_segments: 32,
            sms_assembly_time: Span::from_seconds(6 * 60 * MINUTE),
        }
    }
}
