//! The `[charging]` table: where charging records go.

use std::{collections::BTreeMap, path::PathBuf};

use serde::Deserialize;

use crate::{Secret, Size, Span};

const LONGEST_TOPIC_LENGTH: usize = 249;

#[derive(Debug, Deserialize)]
#[serde(try_from = "Table")]
pub struct Charging {
    pub format: RecordFormat,
    pub sink: ChargingSink,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum RecordFormat {
    Csv,
    Jsonl,
}

#[derive(Debug)]
pub enum ChargingSink {
    Files(ChargingFiles),
    Topic(ChargingTopic),
}

#[derive(Clone, Debug)]
pub struct ChargingFiles {
    pub dir: PathBuf,
    pub rotate_size: Size,
    pub rotate_time: Span,
}

#[derive(Debug)]
pub struct ChargingTopic {
    pub name: String,
    /// Bootstrap servers, in place of the cluster's and of its properties.
    pub kafka: Option<String>,
    pub kafka_properties: BTreeMap<String, Secret>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    format: Option<RecordFormat>,
    dir: Option<PathBuf>,
    rotate_size: Option<Size>,
    rotate_time: Option<Span>,
    topic: Option<String>,
    kafka: Option<String>,
    #[serde(default)]
    kafka_properties: BTreeMap<String, Secret>,
}

impl TryFrom<Table> for Charging {
    type Error = &'static str;

    fn try_from(table: Table) -> Result<Self, Self::Error> {
        let has_file_keys = table.rotate_size.is_some() || table.rotate_time.is_some();
        let has_topic_keys = table.kafka.is_some() || !table.kafka_properties.is_empty();
        let (sink, usual_format) = match (table.dir, table.topic) {
            (Some(_), None) if has_topic_keys => {
                return Err("charging.kafka and charging.kafka_properties go with charging.topic");
            }
            (None, Some(_)) if has_file_keys => {
                return Err("charging.rotate_size and charging.rotate_time go with charging.dir");
            }
            (Some(dir), None) if dir.as_os_str().is_empty() => return Err("charging.dir is empty"),
            (Some(dir), None) => {
                let files = ChargingFiles {
                    dir,
                    rotate_size: table.rotate_size.unwrap_or(Size::from_mebibytes(64)),
                    rotate_time: table.rotate_time.unwrap_or(Span::from_seconds(300)),
                };
                (ChargingSink::Files(files), RecordFormat::Csv)
            }
            (None, Some(name)) => {
                let topic = ChargingTopic {
                    name,
                    kafka: table.kafka,
                    kafka_properties: table.kafka_properties,
                };
                topic.check()?;
                (ChargingSink::Topic(topic), RecordFormat::Jsonl)
            }
            _ => return Err("[charging] needs one of `dir` and `topic`"),
        };
        Ok(Self {
            format: table.format.unwrap_or(usual_format),
            sink,
        })
    }
}

impl ChargingTopic {
    fn check(&self) -> Result<(), &'static str> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        if !(1..=LONGEST_TOPIC_LENGTH).contains(&self.name.len())
            || !self.name.bytes().all(is_allowed)
        {
            return Err("charging.topic must be letters, digits, `.`, `_` or `-`");
        }
        if self
            .kafka_properties
            .keys()
            .any(|name| name.ends_with("acks"))
        {
            return Err("the Kafka property `acks` is the server's to set");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::{Config, Environment};

    #[test]
    fn keys_that_would_have_no_effect_are_refused() {
        for (keys, cause) in [
            ("", "one of `dir` and `topic`"),
            ("dir = 'a'\ntopic = 'b'", "one of `dir` and `topic`"),
            ("dir = ''", "is empty"),
            ("dir = 'a'\nkafka = 'b'", "go with charging.topic"),
            ("topic = 'a'\nrotate_time = 5", "go with charging.dir"),
            ("topic = 'a b'", "must be letters"),
            ("topic = 'a'\nkafka_properties.acks = '1'", "the server's"),
        ] {
            let text = format!("[charging]\n{keys}");
            let error = Config::from_text("test", &text, &Environment::new()).unwrap_err();
            assert!(error.message.contains(cause), "{error}");
        }
    }
}
