//! The `[cluster]` table: the services that take the place of the embedded store.

use std::{
    collections::BTreeMap,
    num::{NonZeroU16, NonZeroUsize},
    path::PathBuf,
};

use mmsc_proto::Shard;
use serde::Deserialize;

use crate::{Secret, Server, values::count};

/// Properties on which the promises rest, or that would join the two consumer groups into one.
const FIXED_PROPERTIES: [&str; 7] = [
    "acks",
    "request.required.acks",
    "enable.auto.commit",
    "enable.auto.offset.store",
    "auto.offset.reset",
    "group.id",
    "delivery.report.only.error",
];

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cluster {
    /// Bootstrap servers.
    pub kafka: String,
    /// A connection string, which may hold a password.
    pub postgres: Secret,
    /// An `s3://` or a `file://` URL.
    pub content: String,
    /// Begins the names of topics and of consumer groups.
    #[serde(default = "default_topic_prefix")]
    pub topic_prefix: String,
    /// For topics that do not exist yet.
    #[serde(default = "default_partitions")]
    pub partitions: NonZeroUsize,
    /// For topics that do not exist yet. By default 3, or all brokers if there are fewer.
    pub replication: Option<NonZeroU16>,
    /// Holds the tables, and is created if it is missing. By default the role's search path decides.
    pub postgres_schema: Option<String>,
    #[serde(default = "default_postgres_connections")]
    pub postgres_connections: NonZeroUsize,
    /// Certificates to trust for PostgreSQL, instead of the system's.
    pub postgres_ca_file: Option<PathBuf>,
    #[serde(default)]
    pub kafka_properties: BTreeMap<String, Secret>,
    /// Settings of the S3 client, over those in `AWS_*` variables.
    #[serde(default)]
    pub content_options: BTreeMap<String, Secret>,
}

fn default_topic_prefix() -> String {
    "mmsc".into()
}

fn default_partitions() -> NonZeroUsize {
    count(16)
}

fn default_postgres_connections() -> NonZeroUsize {
    count(8)
}

impl Cluster {
    pub(crate) fn check(&self, server: &Server) -> Result<(), String> {
        let in_topic_name = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        if server.secret.is_none() {
            return Err("a cluster needs server.secret, the same in every process".into());
        }
        if self.partitions.get() > Shard::COUNT {
            return Err(format!(
                "cluster.partitions can be at most {}",
                Shard::COUNT
            ));
        }
        if !(1..=200).contains(&self.topic_prefix.len())
            || !self.topic_prefix.bytes().all(in_topic_name)
        {
            return Err("cluster.topic_prefix must be letters, digits, `.`, `_` or `-`".into());
        }
        // Errors of the content store quote its URL.
        let location = self.content.strip_prefix("s3://").unwrap_or_default();
        let before_prefix = location.split('/').next().unwrap_or_default();
        if before_prefix.contains([':', '@']) {
            return Err("credentials go in cluster.content_options, not in cluster.content".into());
        }
        let in_schema_name =
            |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_';
        if self
            .postgres_schema
            .as_ref()
            .is_some_and(|name| !(1..64).contains(&name.len()) || !name.bytes().all(in_schema_name))
        {
            return Err(
                "cluster.postgres_schema must be up to 63 small letters, digits or `_`".into(),
            );
        }
        // librdkafka also takes a topic's property with this prefix.
        let is_fixed =
            |name: &&String| FIXED_PROPERTIES.contains(&name.trim_start_matches("topic."));
        match self.kafka_properties.keys().find(is_fixed) {
            Some(name) => Err(format!(
                "the Kafka property `{name}` is the server's to set"
            )),
            None => Ok(()),
        }
    }
}
