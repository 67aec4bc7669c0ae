//! The power of a shared content volume goes at the instant of each answer.

use futures_util::future::join_all;
use mmsc_config::{Config, Environment};
use mmsc_loadtest::Part;
use mmsc_proto::unix_seconds;
use tempfile::TempDir;

use crate::{
    deployment::on_cluster,
    power::{Kept, Recording, Traced},
    services,
    support::*,
};

#[tokio::test]
async fn a_part_is_durable_on_a_volume_before_its_answer_though_another_process_made_its_folder() {
    let _services = services::share().await;
    let root = TempDir::new().unwrap();
    let volume = format!("'file://{}/volume'", root.path().display());
    let setup = on_cluster().set("retention.content_period", "'10years'");
    let server = setup.set("cluster.content", volume).prepare().await;
    let traced = Traced::start(&server, root.path(), "fsync:delay_enter=20ms").await;
    // As a process would that has yet to sync the name, or was killed before it did.
    let config = Config::from_file(&server.config_path(), &Environment::new()).unwrap();
    let expires_at = unix_seconds() + config.delivery.default_expiry.seconds();
    let group = config.retention.content_group(expires_at);
    std::fs::create_dir(root.path().join(format!("volume/{group}"))).unwrap();
    let server = &server;
    let submit = |index: usize| async move {
        let text = format!("part {index}");
        let request = message_to(index).parts([Part::text("words.txt", &text)]);
        (server.accept(&request).await, text)
    };
    let accepted = join_all((0..4).map(submit)).await;
    let recording = traced.finish().await;

    let is_durable = |recording: &Recording, (id, text): &(String, String)| {
        let disk = recording.disk_at(recording.moment_of(&format!(">{id}</MessageID>"), 0));
        let mut files = disk.files("volume", Kept::Synced);
        // A name with `#` is that of an upload under way.
        files.any(|(path, bytes)| bytes == text.as_bytes() && !path.to_str().unwrap().contains('#'))
    };
    let no_bytes = recording.without_syncs_of("#1");
    let no_names = recording.without_syncs_of(&format!("/{group}"));
    for message in &accepted {
        assert!(is_durable(&recording, message), "{message:?}");
        assert!(!is_durable(&no_names, message) && !is_durable(&no_bytes, message));
    }
}
