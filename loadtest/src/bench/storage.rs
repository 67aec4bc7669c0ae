//! How much a server that was started here has stored.

use std::{
    ffi::OsStr,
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

/// What is neither content nor journal counts as tables.
#[derive(Default)]
pub(super) struct Stored {
    pub table_bytes: u64,
    pub content_bytes: u64,
    pub journal_bytes: u64,
}

impl Stored {
    pub fn total_bytes(&self) -> u64 {
        self.table_bytes + self.content_bytes + self.journal_bytes
    }

    fn add(&mut self, path: &Path) -> io::Result<()> {
        let mut measure = || {
            let metadata = fs::symlink_metadata(path)?;
            let kind = match path.extension().and_then(OsStr::to_str) {
                Some("pack") => &mut self.content_bytes,
                Some("jnl") => &mut self.journal_bytes,
                _ => &mut self.table_bytes,
            };
            *kind += metadata.blocks() * BLOCK_BYTES;
            if metadata.is_dir() {
                for entry in fs::read_dir(path)? {
                    self.add(&entry?.path())?;
                }
            }
            io::Result::Ok(())
        };
        match measure() {
            // The server is running, and compacts.
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    }
}

impl Storage {
    pub async fn measure(&self) -> Result<Stored> {
        let mut stored = Stored::default();
        match self {
            Self::Folder(path) => {
                let added = stored.add(path);
                added.with_context(|| format!("cannot measure {}", path.display()))?;
            }
            Self::Postgres { url, schema } => {
                let size = schema_bytes(url, schema).await;
                stored.table_bytes = size.context("cannot measure the tables in PostgreSQL")?;
            }
        }
        Ok(stored)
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
