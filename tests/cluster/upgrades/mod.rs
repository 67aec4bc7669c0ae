//! Databases that earlier releases wrote. Their queues are gone, as after a restore.

mod writing;

use std::fs;

use futures_util::future::join_all;
use tempfile::TempDir;

use crate::{
    deployment::on_cluster,
    formats,
    services::{self, database, settings},
};

/// Stands for the schema in a dump.
const SCHEMA: &str = "fixture_schema";

#[tokio::test]
async fn every_earlier_database_is_migrated_and_its_messages_are_finished() {
    let _services = services::share().await;
    let finish = |root: TempDir| async move {
        let setup = formats::on_volume(on_cluster(), root.path());
        let server = setup.prepare().await;
        let dump = fs::read_to_string(root.path().join("dump.sql")).unwrap();
        let dump = dump.replace(SCHEMA, &settings(&server).postgres_schema.unwrap());
        database(&server).await.batch_execute(&dump).await.unwrap();
        formats::finish(server, root.path()).await;
    };
    let fixtures = formats::unpack_all("-cluster.tar.gz");
    join_all(fixtures.into_iter().map(finish)).await;
}
