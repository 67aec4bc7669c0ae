//! `init`, `backup` and `restore`, which are about a server with a data folder.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use mmsc_loadtest::{Login, Number, Settings, Stage};
use tempfile::tempdir;

use super::cli;
use crate::{
    harness::{Process, Setup, mmsc, until},
    recovery::keep_submitting,
    support::*,
};

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[tokio::test]
async fn init_then_serve_then_send_works() {
    let login = Login {
        password: "password".into(),
        ..Login::default()
    };
    let peers = Setup::new()
        .network(Settings {
            login,
            ..Settings::default()
        })
        .prepare()
        .await;
    let folder = tempdir().unwrap();
    let cli = |line: &str| cli(folder.path(), line);
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    let init = format!(
        "init --country-code 44 --smsc {}",
        peers.network.smsc.address()
    );
    cli(&init).says(0, "mmsc serve").await;
    let first = read("mmsc.toml");
    assert_eq!(mode(&folder.path().join("mmsc.toml")), 0o600);
    cli("init").fails(1, "exists already").await;
    cli("init --config bad.toml --vasp a:b")
        .fails(2, "is not a name")
        .await;
    cli(&init).arg("--config=other.toml").exits(0).await;
    assert_eq!(read("mmsc.toml"), first);
    let other = read("other.toml");
    let secrets = first
        .lines()
        .zip(other.lines())
        .filter(|(one, other)| one != other);
    assert_eq!(secrets.count(), 3);
    cli("init --config plain.toml").exits(0).await;
    cli("check")
        .env("MMSC_CONFIG", "plain.toml")
        .says(0, "plain.toml is valid")
        .await;
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3);

    let ports = [
        (":8007", peers.mm7),
        (":8001", peers.mm1),
        (":9090", peers.admin),
    ];
    let moved = ports.iter().fold(first, |text, (usual, free)| {
        text.replace(usual, &format!(":{}", free.port()))
    });
    fs::write(folder.path().join("mmsc.toml"), moved).unwrap();
    cli("status").fails(3, "cannot connect").await;
    let mut serve = mmsc();
    serve
        .arg("serve")
        .current_dir(folder.path())
        .env("MMSC_LIMITS__FREE_DISK", "1 MiB");
    let _server = Process::spawn(serve);
    until("the server is ready", async || peers.is_ready().await).await;
    let send = format!("send --to {} --text Hello --wait", Number::nth(1));
    cli(&send).says(0, "retrieved  1  100.0%").await;
}

#[tokio::test]
async fn a_backup_under_traffic_finishes_all_that_was_accepted_before_it() {
    const CAMPAIGN: usize = 400;
    // A handset's answer that came after the backup is lost, and a repeat asks for it again.
    let setup = Setup::new().set(
        "delivery.notification_intervals",
        format!("{:?}", ["3s"; 20]),
    );
    let mut server = setup.set("mm1.acknowledge_grace", "'1s'").start().await;
    let folder = server.folder().to_owned();
    let cli = |line: &str| cli(&folder, line);
    server.network.smsc.pace(40);
    let request = campaign(0..CAMPAIGN).parts([picture(1, 50_000)]);
    let id = server.accept(&request).await;
    let mut singles = Vec::new();
    for index in CAMPAIGN..CAMPAIGN + 10 {
        let request = message_to(index).parts([picture(index as u64, 2000)]);
        singles.push(server.accept(&request).await);
    }
    let clients = keep_submitting(&server, 1000..1100);
    wait_for_total(&server, Stage::Retrieved, 20).await;
    let summary = cli("backup a.backup").json(0).await;
    assert!(summary["messages"].as_u64() >= Some(11), "{summary}");
    assert_eq!(mode(&folder.join("a.backup")), 0o600);
    clients.join_all().await;
    cli("backup a.backup").fails(1, "exists already").await;
    cli("backup --stopped b.backup")
        .fails(1, "another mmsc is running")
        .await;
    cli("restore a.backup").fails(1, "not empty").await;
    server.kill().await;

    let (data, archive) = (
        folder.join("data"),
        fs::read(folder.join("a.backup")).unwrap(),
    );
    let secret = fs::read(data.join("secret")).unwrap();
    fs::remove_dir_all(&data).unwrap();
    let mut changed = archive.clone();
    changed[archive.len() / 2] ^= 1;
    cli("restore -").input(changed).fails(1, "is corrupt").await;
    cli("restore -")
        .input(&archive[..archive.len() - 1])
        .fails(1, "cut short")
        .await;
    cli("restore mmsc.toml").fails(1, "not a backup").await;
    assert!(!data.exists() && !folder.join("b.backup").exists());
    assert_eq!(cli("restore a.backup").json(0).await, summary);
    assert_eq!(fs::read(data.join("secret")).unwrap(), secret);
    let piped = cli("backup --stopped -").exits(0).await.out;
    let again = cli("restore --check -").input(piped).json(0).await;
    assert_eq!(again["messages"], summary["messages"]);

    server.network.smsc.pace(100_000);
    server.start().await;
    server
        .wait_for_count(&id, "retrieved", CAMPAIGN as u64)
        .await;
    for id in &singles {
        server.wait_for_count(id, "retrieved", 1).await;
    }
}
