//! Connections to PostgreSQL.

use std::{sync::Arc, time::Duration};

use deadpool_postgres::{Hook, HookError, Manager, Object, Pool};
use metrics::{Counter, Histogram, counter, describe_counter, describe_histogram, histogram};
use mmsc_config::Cluster;
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use tokio::time::{Instant, timeout};
use tokio_postgres::{
    Row,
    config::{SslMode, TargetSessionAttrs},
    error::SqlState,
    types::ToSql,
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{NAME, failed, migrate::migrate};
use crate::{
    Result, StoreError,
    cluster::{CALL_TIME, away, in_time},
};

/// Every statement goes by primary key, and a plan made while a table was empty must not say otherwise.
/// An answer must also mean that the commit is on disk, whatever the server's default is or becomes.
const SESSION_SETTINGS: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off; \
    SET enable_hashjoin = off; SET enable_mergejoin = off; SET jit = off; SET client_min_messages = warning; \
    SET default_transaction_isolation = 'read committed'; \
    SET statement_timeout = '10s'; SET idle_in_transaction_session_timeout = '10s'; \
    SELECT set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false)";
const MIGRATION_TIME: Duration = Duration::from_secs(30);

pub(super) struct Connections {
    pool: Pool,
    round_trip_seconds: Histogram,
    rows_read: Counter,
    errors: Counter,
}

/// Closes its connection unless the statement came to an end, since the next user would wait behind it.
struct Lease(Option<Object>);

impl Drop for Lease {
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}

impl Connections {
    pub(super) fn new(cluster: &Cluster) -> Result<Self> {
        let bad = |cause: String| StoreError::Setting(format!("cluster.postgres: {cause}"));
        // The driver knows only `require`, which with rustls checks both certificate and name.
        let text = cluster
            .postgres
            .expose()
            .replace("sslmode=verify-full", "sslmode=require")
            .replace("sslmode=verify-ca", "sslmode=require");
        // The driver's error may quote a piece of the password.
        let malformed =
            |_| bad("it is not a connection string with options that the driver knows".into());
        let mut settings: tokio_postgres::Config = text.parse().map_err(malformed)?;
        // `prefer` would fail on the self-signed certificate of most local servers, and protects nothing.
        if settings.get_ssl_mode() == SslMode::Prefer {
            settings.ssl_mode(if cluster.postgres_ca_file.is_some() {
                SslMode::Require
            } else {
                SslMode::Disable
            });
        }
        if settings.get_application_name().is_none() {
            settings.application_name("mmsc");
        }
        // The driver tries hosts in turn, so those that are silent must leave time for the last.
        let hosts = settings
            .get_hosts()
            .len()
            .max(settings.get_hostaddrs().len());
        let share = CALL_TIME / (hosts as u32 + 1);
        let connect_time = settings
            .get_connect_timeout()
            .map_or(share, |own| share.min(*own));
        settings
            .connect_timeout(connect_time)
            // A standby may lag, and what it lacks would be taken to be gone.
            .target_session_attrs(TargetSessionAttrs::ReadWrite)
            .keepalives_idle(Duration::from_secs(30));
        let tls = tls(cluster, settings.get_ssl_mode() != SslMode::Disable)?;
        let search_path = cluster
            .postgres_schema
            .as_ref()
            .map(|schema| format!("SET search_path = \"{schema}\"; "));
        let session = search_path.unwrap_or_default() + SESSION_SETTINGS;
        let set_up = Hook::async_fn(move |client, _| {
            let session = session.clone();
            Box::pin(async move {
                client
                    .batch_execute(&session)
                    .await
                    .map_err(HookError::Backend)
            })
        });
        let builder = Pool::builder(Manager::new(settings, tls))
            .max_size(cluster.postgres_connections.get())
            .post_create(set_up);
        describe_histogram!(
            "mmsc_postgres_round_trip_duration_seconds",
            "Time of one SQL statement"
        );
        describe_counter!(
            "mmsc_postgres_rows_read_total",
            "Rows that PostgreSQL returned"
        );
        Ok(Self {
            pool: builder.build().map_err(|error| bad(error.to_string()))?,
            round_trip_seconds: histogram!("mmsc_postgres_round_trip_duration_seconds"),
            rows_read: counter!("mmsc_postgres_rows_read_total"),
            errors: counter!(
                description: "SQL statements that failed, other than by a version check",
                "mmsc_postgres_errors_total"
            ),
        })
    }

    /// It may wait its turn behind other processes, and take longer than any other call.
    pub(super) async fn migrate(&self, schema: Option<&str>) -> Result<()> {
        let mut lease = Lease(None);
        let client = lease.0.insert(in_time(NAME, self.get()).await?);
        let late = |_| {
            away(
                NAME,
                format!("its tables were not migrated in {MIGRATION_TIME:?}"),
            )
        };
        timeout(MIGRATION_TIME, migrate(client, schema))
            .await
            .map_err(late)??;
        lease.0 = None;
        Ok(())
    }

    async fn get(&self) -> Result<Object> {
        self.pool.get().await.map_err(|error| match error {
            deadpool_postgres::PoolError::Backend(error) => failed(error),
            other => away(NAME, other),
        })
    }

    /// The next calls connect anew, and so find a primary that has moved.
    pub(super) fn close_idle(&self) {
        self.pool.retain(|_, _| false);
    }

    /// One round trip, once the connection has prepared the statement.
    pub(super) async fn query(
        &self,
        statement: &str,
        parameters: &[&(dyn ToSql + Sync)],
    ) -> Result<Vec<Row>> {
        in_time(NAME, async {
            let mut lease = Lease(None);
            let client = lease.0.insert(self.get().await?);
            let started = Instant::now();
            let rows = async {
                let statement = client.prepare_cached(statement).await?;
                loop {
                    match client.query(&statement, parameters).await {
                        // It was rolled back whole, and the other side has gone ahead.
                        Err(error) if error.code() == Some(&SqlState::T_R_DEADLOCK_DETECTED) => {}
                        result => return result,
                    }
                }
            }
            .await;
            self.round_trip_seconds.record(started.elapsed());
            let rows = rows.map_err(failed);
            // After any other error the server may be a standby now, or going down.
            if matches!(rows, Ok(_) | Err(StoreError::Conflict(_))) {
                lease.0 = None;
            }
            rows.inspect(|rows| {
                self.rows_read
                    .increment(rows.iter().filter(|row| row.len() > 1).count() as u64)
            })
        })
        .await
        .inspect_err(|error| {
            if !matches!(error, StoreError::Conflict(_)) {
                self.errors.increment(1);
            }
        })
    }
}

fn tls(cluster: &Cluster, is_used: bool) -> Result<MakeRustlsConnect> {
    let bad = |cause: &dyn std::fmt::Display| {
        StoreError::Setting(format!("cluster.postgres_ca_file: {cause}"))
    };
    let mut roots = RootCertStore::empty();
    match &cluster.postgres_ca_file {
        Some(_) if !is_used => {
            return Err(bad(&"it is set, but cluster.postgres says sslmode=disable"));
        }
        Some(path) => {
            let pem = mmsc_config::read_pem_file(path).map_err(|error| bad(&error))?;
            for certificate in CertificateDer::pem_slice_iter(&pem) {
                // The file may hold a key too, so the parser's quotation is left out.
                let certificate = certificate.map_err(|_| bad(&"the file's PEM is damaged"))?;
                roots.add(certificate).map_err(|error| bad(&error))?;
            }
        }
        None if is_used => {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        None => {}
    }
    if is_used && roots.is_empty() {
        return Err(bad(&"there is no certificate to trust"));
    }
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| bad(&error))?;
    Ok(MakeRustlsConnect::new(
        builder.with_root_certificates(roots).with_no_client_auth(),
    ))
}
