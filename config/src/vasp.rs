//! A `[[vasp]]` table: one content provider.

use std::{
    collections::BTreeMap,
    num::{NonZeroU8, NonZeroU64, NonZeroUsize},
    path::PathBuf,
};

use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use ipnet::IpNet;
use mmsc_proto::{Mm7Schema, Priority};
use serde::{Deserialize, Deserializer, de};

use crate::{
    Access, DigestHash, Fingerprint, PasswordHash, QuietHours, Ways,
    values::{HttpUrl, Secret, Size, count, name, networks},
};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Vasp {
    #[serde(deserialize_with = "name")]
    pub id: String,
    pub(crate) authentication: Option<Ways>,
    pub password: Option<Secret>,
    pub password_hash: Option<PasswordHash>,
    pub digest_sha256: Option<DigestHash<64>>,
    pub digest_md5: Option<DigestHash<32>>,
    /// In lower case.
    #[serde(default, deserialize_with = "certificate_names")]
    pub certificate_names: Vec<String>,
    #[serde(default)]
    pub certificate_fingerprints: Vec<Fingerprint>,
    /// A password counts only on a connection with the VASP's certificate.
    #[serde(default)]
    pub require_certificate: bool,
    /// `None` is anywhere.
    #[serde(default, deserialize_with = "allow_from")]
    pub(crate) allow_from: Option<Vec<IpNet>>,
    #[serde(default)]
    pub short_codes: Vec<String>,
    pub callback_url: Option<HttpUrl>,
    #[serde(default = "default_callback_connections")]
    pub callback_connections: NonZeroUsize,
    /// With `callback_ca_file` and `callback_headers` folded in.
    #[serde(default)]
    pub callback_access: Access,
    callback_ca_file: Option<PathBuf>,
    /// The schema of callbacks, instead of that of the submit.
    #[serde(default, deserialize_with = "schema")]
    pub mm7_schema: Option<Mm7Schema>,
    /// The major and minor MM7Version of callbacks, instead of those of the submit.
    #[serde(default, deserialize_with = "version")]
    pub mm7_version: Option<(u32, u32)>,
    #[serde(default)]
    pub errors_as_http_200: bool,
    #[serde(default)]
    pub prefix_style: PrefixStyle,
    /// Added to the answers that the VASP gets.
    #[serde(default, deserialize_with = "headers")]
    pub answer_headers: HeaderMap,
    #[serde(default, deserialize_with = "headers")]
    callback_headers: HeaderMap,
    #[serde(default)]
    pub show_all_recipients: bool,
    /// It sees numbers only in a code of its own.
    #[serde(default)]
    pub coded_addresses: bool,
    /// It may not name a number, whose code a report would then give away.
    #[serde(default)]
    pub refuse_plain_numbers: bool,
    /// On a short code that it shares, it gets the messages that begin with one of these.
    #[serde(default)]
    pub keywords: Vec<String>,
    /// Requests a second, over the whole cluster.
    pub request_rate: Option<NonZeroU64>,
    /// Recipients a day, from midnight UTC.
    pub daily_recipients: Option<NonZeroU64>,
    pub max_content_size: Option<Size>,
    /// Of one message, lists included.
    pub max_recipients: Option<NonZeroU64>,
    #[serde(default, deserialize_with = "priority")]
    pub max_priority: Option<Priority>,
    /// Its share of a busy link, against other VASPs at the same priority.
    #[serde(default = "default_weight")]
    pub weight: NonZeroU8,
    #[serde(default)]
    pub quiet_hours: Vec<QuietHours>,
    pub fallback: Option<crate::Fallback>,
    #[serde(default)]
    pub mmap: crate::VaspMmap,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum PrefixStyle {
    #[default]
    Default,
    Prefixed,
}

impl Vasp {
    pub(crate) fn fold_callback_keys(&mut self) -> Result<(), &'static str> {
        let access = &mut self.callback_access;
        if let Some(path) = self.callback_ca_file.take()
            && access.ca_file.replace(path).is_some()
        {
            return Err("give `callback_ca_file` or `callback_access.ca_file`, not both");
        }
        access.add_headers(std::mem::take(&mut self.callback_headers))
    }
}

fn allow_from<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<IpNet>>, D::Error> {
    networks(deserializer).map(Some)
}

fn certificate_names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let lower_case = |name: String| match name.trim() {
        "" => Err(de::Error::custom("a certificate's name cannot be empty")),
        name => Ok(name.to_ascii_lowercase()),
    };
    let names = Vec::<String>::deserialize(deserializer)?;
    names.into_iter().map(lower_case).collect()
}

fn default_callback_connections() -> NonZeroUsize {
    count(16)
}

fn default_weight() -> NonZeroU8 {
    NonZeroU8::MIN
}

fn priority<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Priority>, D::Error> {
    let text = String::deserialize(deserializer)?;
    Priority::from_str_name(&format!("PRIORITY_{}", text.to_uppercase()))
        .map(Some)
        .ok_or_else(|| de::Error::custom(format!("`{text}` is not low, normal or high")))
}

fn schema<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Mm7Schema>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let name = text
        .to_uppercase()
        .replace("REL-", "MM7_SCHEMA_REL")
        .replace("-MM7-1-", "_V");
    let unknown = || {
        de::Error::custom(format!(
            "`{text}` is not one of REL-5-MM7-1-0 to REL-6-MM7-1-4"
        ))
    };
    Mm7Schema::from_str_name(&name)
        .map(Some)
        .ok_or_else(unknown)
}

fn version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<(u32, u32)>, D::Error> {
    let text = String::deserialize(deserializer)?;
    match text
        .split('.')
        .map(str::parse)
        .collect::<Result<Vec<u32>, _>>()
        .as_deref()
    {
        Ok(&[major @ (5 | 6), minor] | &[major @ (5 | 6), minor, 0]) => Ok(Some((major, minor))),
        _ => Err(de::Error::custom(format!(
            "`{text}` is not an MM7 version such as \"6.8.0\""
        ))),
    }
}

pub(crate) fn headers<'de, D: Deserializer<'de>>(deserializer: D) -> Result<HeaderMap, D::Error> {
    let mut headers = HeaderMap::new();
    for (text, value) in BTreeMap::<String, Secret>::deserialize(deserializer)? {
        let refuse = |why: &str| de::Error::custom(format!("the header `{text}` {why}"));
        let name: HeaderName = text.parse().map_err(|_| refuse("has no valid name"))?;
        if name == header::CONTENT_LENGTH || name == header::TRANSFER_ENCODING {
            return Err(refuse("is the server's to write"));
        }
        let mut value =
            HeaderValue::from_str(value.expose()).map_err(|_| refuse("has no valid value"))?;
        value.set_sensitive(true);
        headers.insert(name, value);
    }
    Ok(headers)
}
