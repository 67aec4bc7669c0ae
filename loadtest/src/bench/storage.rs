//! How much a server that was started here has stored.

use std::{
    fs, io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use tokio_postgres::NoTls;

/// The unit of `st_blocks`.
const BLOCK_BYTES: u64 = 512;

pub(super) enum Storage {
    Folder(PathBuf),
    /// Kafka and the content store are left out: neither holds anything per waiting recipient.
    Postgres {
        url: String,
        schema: String,
    },
}

impl Storage {
    pub async fn size_bytes(&self) -> Result<u64> {
        match self {
            Self::Folder(path) => {
                allocated_bytes(path).with_context(|| format!("cannot measure {}", path.display()))
            }
            Self::Postgres { url, schema } => {
                let size = schema_bytes(url, schema).await;
                size.context("cannot measure the tables in PostgreSQL")
            }
        }
    }
}

fn allocated_bytes(path: &Path) -> io::Result<u64> {
    let measure = || {
        let metadata = fs::symlink_metadata(path)?;
        let mut bytes = metadata.blocks() * BLOCK_BYTES;
        if metadata.is_dir() {
            for entry in fs::read_dir(path)? {
                bytes += allocated_bytes(&entry?.path())?;
            }
        }
        io::Result::Ok(bytes)
    };
    match measure() {
        // The server is running, and compacts.
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(0),
        outcome => outcome,
    }
}

/// With indexes and dead rows.
async fn schema_bytes(url: &str, schema: &str) -> Result<u64> {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
    tokio::spawn(connection);
    let query = "SELECT sum(pg_total_relation_size(class.oid))::bigint FROM pg_class class \
                 JOIN pg_namespace space ON space.oid = relnamespace \
                 WHERE nspname = $1::text AND relkind = 'r'";
    let bytes: i64 = client.query_one(query, &[&schema]).await?.try_get(0)?;
    Ok(bytes.try_into()?)
}
