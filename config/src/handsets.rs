//! The `[handsets]` and `[mmbox]` tables: what subscribers may send and keep.

use std::num::{NonZeroU64, NonZeroUsize};

use mmsc_proto::BATCH_SIZE;
use serde::{Deserialize, Deserializer, de};

use crate::{
    Size, Span,
    values::{DAY, count},
};

/// Every notification carries it.
const LONGEST_TEXT_BYTES: usize = 100;
/// The index of a box is one row.
const MOST_BOX_MESSAGES: usize = 2000;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Handsets {
    /// `limits.content_size` holds as well.
    pub max_content_size: Option<Size>,
    #[serde(deserialize_with = "at_most::<_, BATCH_SIZE>")]
    pub max_recipients: NonZeroUsize,
    /// Messages from one subscriber in each `rate_period`.
    pub rate: Option<NonZeroU64>,
    pub rate_period: Span,
    /// How often the same content may be passed on. 0 forbids forwarding.
    pub max_forwards: u8,
    pub sender_hiding: bool,
    /// Whether a subscriber may offer to pay for replies.
    pub reply_charging: bool,
    #[serde(deserialize_with = "words")]
    pub stop_words: Vec<String>,
    /// Whether notifications describe the largest part.
    pub element_descriptor: bool,
    /// Notifications of larger messages recommend manual retrieval.
    pub manual_retrieval_above: Option<Size>,
    #[serde(deserialize_with = "short_text")]
    pub manual_retrieval_text: Option<String>,
}

impl Default for Handsets {
    fn default() -> Self {
        Self {
            max_content_size: None,
            max_recipients: count(100),
            rate: None,
            rate_period: Span::from_seconds(3600),
            max_forwards: 20,
            sender_hiding: true,
            reply_charging: true,
            stop_words: vec!["STOP".into()],
            element_descriptor: false,
            manual_retrieval_above: None,
            manual_retrieval_text: None,
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mmbox {
    pub enabled: bool,
    #[serde(deserialize_with = "at_most::<_, MOST_BOX_MESSAGES>")]
    pub max_messages: NonZeroUsize,
    pub max_size: Size,
    #[serde(deserialize_with = "keeping_time")]
    pub keep_for: Span,
    store_incoming: bool,
}

impl Default for Mmbox {
    fn default() -> Self {
        Self {
            enabled: true,
            max_messages: count(100),
            max_size: Size::from_mebibytes(20),
            keep_for: Span::from_seconds(30 * DAY),
            store_incoming: false,
        }
    }
}

impl Mmbox {
    pub const LONGEST_KEEP_SECONDS: u64 = 366 * DAY;

    /// Whether each message goes into its recipient's box when that is notified.
    pub fn stores_incoming(&self) -> bool {
        self.enabled && self.store_incoming
    }
}

fn at_most<'de, D: Deserializer<'de>, const MOST: usize>(
    deserializer: D,
) -> Result<NonZeroUsize, D::Error> {
    match NonZeroUsize::deserialize(deserializer)? {
        number if number.get() <= MOST => Ok(number),
        number => Err(de::Error::custom(format!("{number} is more than {MOST}"))),
    }
}

fn keeping_time<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
    match Span::deserialize(deserializer)? {
        span if span.seconds() <= Mmbox::LONGEST_KEEP_SECONDS => Ok(span),
        span => Err(de::Error::custom(format!("{span} is more than 366 days"))),
    }
}

fn words<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let words = Vec::<String>::deserialize(deserializer)?;
    let is_word =
        |word: &str| !word.contains(char::is_whitespace) && word.contains(char::is_alphanumeric);
    match words.iter().find(|word| !is_word(word)) {
        Some(word) => Err(de::Error::custom(format!("{word:?} is not one word"))),
        None => Ok(words),
    }
}

fn short_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    match String::deserialize(deserializer)? {
        text if text.len() <= LONGEST_TEXT_BYTES => Ok(Some(text)),
        _ => Err(de::Error::custom(format!(
            "the text has more than {LONGEST_TEXT_BYTES} bytes"
        ))),
    }
}
