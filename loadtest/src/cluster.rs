//! The cluster services that `scripts/cluster.sh` exports, for tests and benchmarks.

use std::hash::{BuildHasher, RandomState};

use anyhow::{Context, Result};

/// Configuration keys, with their values as TOML, for a cluster that shares nothing with any other.
pub fn fresh_cluster_keys() -> Result<Vec<(&'static str, String)>> {
    Ok(Cluster::fresh()?.keys())
}

pub(crate) struct Cluster {
    /// Of its schema, and the prefix of its topics and its content.
    pub name: String,
    pub postgres: String,
    kafka: String,
    content: String,
}

impl Cluster {
    pub fn fresh() -> Result<Self> {
        let variable = |name| {
            std::env::var(name)
                .with_context(|| format!("{name} is not set: see scripts/cluster.sh"))
        };
        Ok(Self {
            name: format!("run_{:016x}", RandomState::new().hash_one(0)),
            kafka: variable("MMSC_TEST_KAFKA")?,
            postgres: variable("MMSC_TEST_POSTGRES")?,
            content: variable("MMSC_TEST_CONTENT")?,
        })
    }

    pub fn keys(&self) -> Vec<(&'static str, String)> {
        let name = &self.name;
        let keys = [
            ("server.secret", &format!("the secret of {name}")),
            ("cluster.kafka", &self.kafka),
            ("cluster.postgres", &self.postgres),
            ("cluster.content", &format!("{}/{name}", self.content)),
            ("cluster.postgres_schema", name),
            ("cluster.topic_prefix", name),
        ];
        keys.map(|(key, value)| (key, format!("{value:?}"))).into()
    }
}
