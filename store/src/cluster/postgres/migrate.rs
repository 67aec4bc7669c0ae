//! Brings the tables to this release's version, once, however many processes start together.

use tokio_postgres::Client;

use super::failed;
use crate::{Result, StoreError};

/// The version of the tables is the number of these that have run. Released ones never change.
const MIGRATIONS: [&str; 3] = [
    include_str!("001_tables.sql"),
    include_str!("002_control_and_handsets.sql"),
    include_str!("003_operation_and_applications.sql"),
];
/// "mmsc" in ASCII.
const ADVISORY_LOCK: i64 = 0x6d6d_7363;

pub(super) async fn migrate(client: &mut Client, schema: Option<&str>) -> Result<()> {
    let transaction = client.transaction().await.map_err(failed)?;
    transaction
        .execute("SELECT pg_advisory_xact_lock($1)", &[&ADVISORY_LOCK])
        .await
        .map_err(failed)?;
    // Asking first lets a role without the right to create run on tables that are current.
    if let Some(schema) = schema
        && transaction
            .query_opt(
                "SELECT FROM pg_namespace WHERE nspname::text = $1",
                &[&schema],
            )
            .await
            .map_err(failed)?
            .is_none()
    {
        transaction
            .batch_execute(&format!("CREATE SCHEMA \"{schema}\""))
            .await
            .map_err(failed)?;
    }
    let known = transaction
        .query_one("SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'mmsc_migrations')", &[])
        .await
        .map_err(failed)?;
    if !known.try_get::<_, bool>(0).map_err(failed)? {
        let create = "CREATE TABLE mmsc_migrations (version int PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())";
        transaction.batch_execute(create).await.map_err(failed)?;
    }
    let newest = transaction
        .query_one("SELECT coalesce(max(version), 0) FROM mmsc_migrations", &[])
        .await
        .map_err(failed)?;
    let found = newest.try_get::<_, i32>(0).map_err(failed)?.unsigned_abs();
    let Some(due) = MIGRATIONS.get(found as usize..) else {
        return Err(StoreError::NewerFormat {
            what: "the PostgreSQL database".into(),
            found,
            known: MIGRATIONS.len() as u32,
        });
    };
    for (migration, version) in due.iter().zip(found as i32 + 1..) {
        transaction.batch_execute(migration).await.map_err(failed)?;
        transaction
            .execute(
                "INSERT INTO mmsc_migrations (version) VALUES ($1)",
                &[&version],
            )
            .await
            .map_err(failed)?;
        tracing::info!(version, "migrating the tables");
    }
    transaction.commit().await.map_err(failed)
}
