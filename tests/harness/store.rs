//! The one place that chooses the back end. Whichever it is, it outlasts the process.

use std::{
    env::{self, VarError},
    path::Path,
};

use mmsc_loadtest::fresh_cluster_keys;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Store {
    Embedded,
    /// Topics, tables and content of its own, on the services that scripts/cluster.sh exports.
    Cluster,
}

impl Store {
    pub fn from_environment() -> Self {
        match env::var("MMSC_TEST_STORE").as_deref() {
            Err(VarError::NotPresent) | Ok("embedded") => Self::Embedded,
            Ok("cluster") => Self::Cluster,
            other => panic!("MMSC_TEST_STORE must be embedded or cluster, not {other:?}"),
        }
    }

    pub(super) fn keys(self, folder: &Path) -> Vec<(&'static str, String)> {
        if self == Self::Embedded {
            return vec![("server.data_dir", format!("{:?}", folder.join("data")))];
        }
        // Without these the S3 client would look for credentials beyond this machine.
        for name in ["AWS_ENDPOINT", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"] {
            variable(name);
        }
        let quick = [
            ("cluster.partitions", "2"),
            ("cluster.postgres_connections", "4"),
            // The least that Apache Kafka allows by default.
            ("cluster.kafka_properties.'session.timeout.ms'", "'6000'"),
            ("cluster.kafka_properties.'heartbeat.interval.ms'", "'500'"),
            ("cluster.kafka_properties.'fetch.wait.max.ms'", "'100'"),
        ];
        let mut keys = fresh_cluster_keys().unwrap();
        keys.extend(quick.map(|(key, value)| (key, value.to_owned())));
        keys
    }
}

/// One of the exports of scripts/cluster.sh.
pub fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("{name} is not set: see scripts/cluster.sh"))
}
