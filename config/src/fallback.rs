//! `[vasp.fallback]`: a text with a link, for subscribers whom an MMS does not reach.

use mmsc_proto::{Headers, Token};
use serde::{Deserialize, Deserializer, de};

use crate::{Config, Span, Vasp};

const URL_MARK: &str = "{url}";
/// With a long URL, and in UCS-2, this is still well within one concatenated SMS.
const LONGEST_TEXT: usize = 300;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fallback {
    #[serde(default = "default_text", deserialize_with = "text")]
    text: String,
    /// `None` when only subscribers without MMS get the text.
    pub after: Option<Span>,
}

impl Fallback {
    /// What a page's path has before its token.
    pub const SEGMENT: &str = "/v/";

    /// `base` is [`Config::web_url`].
    pub fn text(&self, base: &str, token: &Token) -> String {
        let url = [base, Self::SEGMENT, &token.to_letters()].concat();
        self.text.replace(URL_MARK, &url)
    }
}

impl Vasp {
    /// `None` also for a message that is meant for a program, or that a browser cannot protect.
    pub fn fallback_for(&self, headers: &Headers) -> Option<&Fallback> {
        let is_for_reading = headers.application_id.is_none() && !headers.drm_content();
        self.fallback.as_ref().filter(|_| is_for_reading)
    }
}

impl Config {
    /// Where browsers reach the MM1 listener, with no trailing slash.
    pub fn web_url(&self) -> String {
        match &self.mm1.web_url {
            Some(url) => url.to_string().trim_end_matches('/').to_owned(),
            None => self.public_url(),
        }
    }
}

fn default_text() -> String {
    format!("You have a picture message. See it at {URL_MARK}")
}

fn text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let text = String::deserialize(deserializer)?;
    let fault = match text.split(URL_MARK).collect::<Vec<_>>()[..] {
        _ if text.chars().count() > LONGEST_TEXT => {
            format!("the text is longer than {LONGEST_TEXT} characters")
        }
        [_, after] if after.chars().next().is_none_or(char::is_whitespace) => return Ok(text),
        [_, _] => {
            format!("put a space after {URL_MARK}, or phones take what follows into the link")
        }
        _ => format!("the text must have {URL_MARK} once"),
    };
    Err(de::Error::custom(fault))
}
