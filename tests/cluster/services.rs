//! The tests' own way to the broker and the database, and the means to take a service away.

use std::{env, io::Write, process::Command, thread};

use mmsc_config::{Cluster, Config, Environment};
use rdkafka::ClientConfig;
use tokio::{
    sync::{RwLock, RwLockReadGuard, RwLockWriteGuard},
    task::spawn_blocking,
};
use tokio_postgres::{Client, NoTls};

use crate::harness::{Node, Server, found, http, variable};

static SERVICES: RwLock<()> = RwLock::const_new(());

/// While this is held, no other test kills a service.
pub async fn share() -> RwLockReadGuard<'static, ()> {
    SERVICES.read().await
}

/// While this is held, no other test runs.
pub async fn monopolise() -> RwLockWriteGuard<'static, ()> {
    SERVICES.write().await
}

/// Prints also when the test passes.
#[expect(
    clippy::explicit_write,
    reason = "the test runner holds back `eprintln!`"
)]
pub fn announce(text: &str) {
    writeln!(std::io::stderr(), "\n{text}").unwrap();
}

/// False, with a warning, when the broker is not the script's own.
pub fn may_kill_broker() -> bool {
    let is_ours = env::var("MMSC_SERVICES_BROKER") == Ok(variable("MMSC_TEST_KAFKA"));
    if !is_ours {
        announce(
            "!!!! NOT TESTED: LOSING THE BROKER. The one in MMSC_TEST_KAFKA is not ours to kill. !!!!",
        );
    }
    is_ours
}

/// A service that was killed. A failing test starts it again, for the sake of the next.
pub struct Outage(&'static str);

impl Outage {
    pub async fn begin(service: &'static str) -> Self {
        spawn_blocking(move || script("kill", service))
            .await
            .unwrap()
            .unwrap();
        Self(service)
    }

    pub async fn end(self) {
        let service = self.0;
        spawn_blocking(move || script("start", service))
            .await
            .unwrap()
            .unwrap();
    }
}

impl Drop for Outage {
    fn drop(&mut self) {
        if thread::panicking() {
            let _ = script("start", self.0);
        }
    }
}

fn script(command: &str, service: &str) -> Result<(), String> {
    let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/cluster.sh"))
        .args([command, service])
        .env("MMSC_SERVICES_DIR", variable("MMSC_SERVICES_DIR"))
        .output()
        .map_err(|error| error.to_string())?;
    match output.status.success() {
        true => Ok(()),
        false => Err(String::from_utf8_lossy(&output.stderr).into_owned()),
    }
}

/// Waits until `/readyz` fails with this in its text, and returns the text.
pub async fn unready_for(node: &mut Node, cause: &str) -> String {
    found(&format!("/readyz says {cause:?}"), async || {
        assert!(node.process().is_running(), "the process has ended");
        tokio::net::TcpStream::connect(node.admin).await.ok()?;
        let answer = node.admin("/readyz").await;
        Some(http::text(&answer)).filter(|text| answer.status == 503 && text.contains(cause))
    })
    .await
}

pub fn settings(server: &Server) -> Cluster {
    let config = Config::from_file(&server.config_path(), &Environment::new());
    config.unwrap().cluster.unwrap()
}

pub fn topic(server: &Server, queue: &str) -> String {
    format!("{}.{queue}", settings(server).topic_prefix)
}

pub fn kafka() -> ClientConfig {
    let mut config = ClientConfig::new();
    config.set("bootstrap.servers", variable("MMSC_TEST_KAFKA"));
    config
}

/// A connection that sees the server's tables.
pub async fn database(server: &Server) -> Client {
    let url = variable("MMSC_TEST_POSTGRES");
    let (client, connection) = tokio_postgres::connect(&url, NoTls).await.unwrap();
    tokio::spawn(connection);
    let schema = settings(server).postgres_schema.unwrap();
    let statement = format!("SET search_path = {schema}");
    client.batch_execute(&statement).await.unwrap();
    client
}

/// `rows` is what follows FROM.
pub async fn count(database: &Client, rows: &str) -> i64 {
    let query = format!("SELECT count(*) FROM {rows}");
    database.query_one(&query, &[]).await.unwrap().get(0)
}
