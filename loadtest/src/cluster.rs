//! The cluster services that `scripts/cluster.sh` exports, for tests and benchmarks.

use std::hash::{BuildHasher, RandomState};

use anyhow::{Context, Result};

/// Configuration keys, with their values as TOML, for a cluster that shares nothing with any other.
pub fn fresh_cluster_keys() -> Result<Vec<(&'static str, String)>> {
    let variable = |name| {
        std::env::var(name).with_context(|| format!("{name} is not set: see scripts/cluster.sh"))
    };
    let name = format!("run_{:016x}", RandomState::new().hash_one(0));
    let keys = [
        ("server.secret", format!("the secret of {name}")),
        ("cluster.kafka", variable("MMSC_TEST_KAFKA")?),
        ("cluster.postgres", variable("MMSC_TEST_POSTGRES")?),
        (
            "cluster.content",
            format!("{}/{name}", variable("MMSC_TEST_CONTENT")?),
        ),
        ("cluster.postgres_schema", name.clone()),
        ("cluster.topic_prefix", name),
    ];
    Ok(keys.map(|(key, value)| (key, format!("{value:?}"))).into())
}
