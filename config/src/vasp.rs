//! A `[[vasp]]` table: one content provider.

use std::{collections::BTreeMap, num::NonZeroUsize, path::PathBuf};

use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use mmsc_proto::Mm7Schema;
use serde::{Deserialize, Deserializer, de};

use crate::{
    tables::count,
    values::{HttpUrl, Secret},
};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Vasp {
    #[serde(deserialize_with = "name")]
    pub id: String,
    /// Without one, the VASP cannot submit.
    pub password: Option<Secret>,
    #[serde(default)]
    pub short_codes: Vec<String>,
    pub callback_url: Option<HttpUrl>,
    #[serde(default = "default_callback_connections")]
    pub callback_connections: NonZeroUsize,
    /// Certificates to trust for the callback, instead of the system's.
    pub callback_ca_file: Option<PathBuf>,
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
    /// Added to the callbacks that the VASP gets.
    #[serde(default, deserialize_with = "headers")]
    pub callback_headers: HeaderMap,
    #[serde(default)]
    pub show_all_recipients: bool,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum PrefixStyle {
    #[default]
    Default,
    Prefixed,
}

fn default_callback_connections() -> NonZeroUsize {
    count(16)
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

fn headers<'de, D: Deserializer<'de>>(deserializer: D) -> Result<HeaderMap, D::Error> {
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
