//! `check`, `demo`, and a `serve` that cannot start.

use std::fs;

use tempfile::tempdir;

use crate::{
    harness::{Process, Setup, mmsc, until},
    support::*,
};

#[tokio::test]
async fn check_passes_a_good_file_and_starts_nothing() {
    let server = Setup::new().prepare().await;
    let (succeeded, output) = run(server.folder(), &["check"], &[]).await;
    assert!(succeeded, "{output}");
    assert_eq!(output, "mmsc.toml is valid\n");
    assert_eq!(fs::read_dir(server.folder()).unwrap().count(), 1);
    assert_eq!(server.network.smsc.counts().connections, 0);
}

#[tokio::test]
async fn check_and_serve_say_what_is_wrong_with_a_bad_file_and_where() {
    let folder = tempdir().unwrap();
    #[rustfmt::skip]
    let cases = [
        ("[server]\nid = 'a'\ncolour = 'red'", "bad.toml, line 3", "unknown key `colour`"),
        ("\n[limits]\nread_time = 'soon'", "bad.toml, line 3", "`soon` is not a time"),
        ("[[route]]\nprefix = '+44'\nlink = 'absent'", "bad.toml, line 1", "absent"),
        ("[admin]\ntoken = '${MMSC_ABSENT}'", "bad.toml, line 2", "MMSC_ABSENT"),
        ("[admin]\ntoken = 'hush0", "bad.toml, line 2", "string"),
    ];
    for (text, place, cause) in cases {
        fs::write(folder.path().join("bad.toml"), text).unwrap();
        for command in ["check", "serve"] {
            let arguments = [command, "--config", "bad.toml"];
            let (succeeded, output) = run(folder.path(), &arguments, &[]).await;
            assert!(!succeeded, "{output}");
            assert_contains(&output, place);
            assert_contains(&output, cause);
            assert!(!output.contains("hush0"), "{output}");
        }
    }
    let (succeeded, output) = run(folder.path(), &["check", "--config", "absent.toml"], &[]).await;
    assert!(!succeeded);
    assert_contains(&output, "absent.toml: cannot read it");
}

#[tokio::test]
async fn check_reads_the_environment() {
    let folder = tempdir().unwrap();
    for (value, is_valid) in [("3", true), ("many", false)] {
        let variables = [("MMSC_LIMITS__PARTS", value)];
        let (succeeded, output) = run(folder.path(), &["check"], &variables).await;
        assert_eq!(succeeded, is_valid, "{output}");
        assert_eq!(output.contains("MMSC_LIMITS__PARTS"), !is_valid, "{output}");
    }
}

#[tokio::test]
async fn a_port_that_is_taken_is_named() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let setup = Setup::new().set("listen.mm1", format!("'{address}'"));
    let mut server = setup.prepare().await;
    server.spawn();
    assert!(!server.process().wait().await.success());
    assert_contains(&server.log(), &format!("{address} (listen.mm1)"));
}

#[tokio::test]
async fn the_demo_runs_from_any_folder_and_stays_up_unless_told_to_exit() {
    let folder = tempdir().unwrap();
    let temporary = [("TMPDIR", folder.path().to_str().unwrap())];
    let arguments = ["demo", "--recipients", "200", "--exit"];
    let (succeeded, output) = run(folder.path(), &arguments, &temporary).await;
    assert!(succeeded, "{output}");
    assert_contains(&output, "All 200 recipients are accounted for");
    assert_contains(&output, "20 of them belong to another carrier");
    assert_contains(&output, "retrieved");
    assert_contains(&output, "2  \"STOP\", first from +447700900");

    let mut command = mmsc();
    command.args(["demo", "--recipients", "1"]).envs(temporary);
    let mut demo = Process::spawn(command);
    until("the demo waits", async || demo.log().contains("Ctrl-C")).await;
    assert_contains(&demo.log(), "picture=@picture.jpg");
    demo.signal(rustix::process::Signal::INT);
    assert!(demo.wait().await.success());
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
