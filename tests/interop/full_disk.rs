//! The kernel itself refuses the server's writes: its data folder is a small tmpfs, mounted
//! in a namespace of its own, which the test reaches through `/proc`.

use std::{
    fs::{self, File},
    io::{ErrorKind, Write},
    path::{Path, PathBuf},
    process::Command,
};

use mmsc_loadtest::{Number, Part, Stage, Submit, picture_message};

use crate::harness::{Process, Server, Setup, found, http, mmsc, until};

const CAMPAIGN: usize = 5000;
const DISK_MEBIBYTES: usize = 64;

/// Returns the server's process, and its data folder as this process sees it.
async fn start_on_small_disk(server: &Server) -> (Process, PathBuf) {
    let data = server.folder().join("data");
    fs::create_dir(&data).unwrap();
    let script = format!(r#"mount -t tmpfs -o size={DISK_MEBIBYTES}m tmpfs "$0" && exec "$@""#);
    let binary = mmsc();
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--mount", "sh", "-c", &script]);
    command.arg(&data).arg(binary.get_program());
    command
        .args(["serve", "--config"])
        .arg(server.config_path());
    for (name, _) in binary.get_envs() {
        command.env_remove(name);
    }
    let mut process = Process::spawn(command);
    until("the server is ready", async || {
        assert!(process.is_running(), "the server did not start");
        server.is_ready().await
    })
    .await;
    let id = process.pid().as_raw_nonzero();
    let data = format!("/proc/{id}/root{}", data.display());
    (process, data.into())
}

/// Takes whatever space is free. It is bounded, in case the folder is not the small disk.
fn fill(ballast: &Path) {
    let mut options = File::options();
    let mut file = options.create(true).append(true).open(ballast).unwrap();
    let mebibyte = vec![0x55; 1 << 20];
    let error = (0..=DISK_MEBIBYTES).find_map(|_| file.write_all(&mebibyte).err());
    assert_eq!(
        error.map(|error| error.kind()),
        Some(ErrorKind::StorageFull)
    );
}

/// Its content is new, and too large for what is left of a page.
fn single(index: usize) -> Submit {
    let text = format!("{index} ").repeat(4096);
    Submit::new()
        .to(Number::nth(index))
        .parts([Part::text("single.txt", &text)])
        .delivery_report()
}

#[tokio::test]
async fn a_disk_that_fills_in_mid_campaign_loses_nothing_and_needs_no_restart() {
    let setup = Setup::new().set("limits.free_disk", "'1 B'");
    let server = setup.prepare().await;
    let (mut process, data) = start_on_small_disk(&server).await;
    let (ledger, ballast) = (&server.network.ledger, data.join("ballast"));

    server.network.smsc.pace(100);
    let campaign = Submit::new()
        .to_range(0..CAMPAIGN)
        .parts(picture_message().unwrap())
        .delivery_report();
    let campaign_id = server.accept(&campaign).await;
    until("the campaign is under way", async || {
        ledger.totals().reached(Stage::Reported) >= 20
    })
    .await;

    // Submits race with the filling, so some meet a real write error, and any that is
    // acknowledged enters the ledger.
    let mut recipients = CAMPAIGN;
    let mut submit_single = async || {
        let submit = single(recipients);
        recipients += 1;
        let answer = server.vasp.submit(&submit).await.unwrap();
        (!answer.is_accepted()).then_some((submit, answer))
    };
    let filler = tokio::task::spawn_blocking({
        let ballast = ballast.clone();
        move || fill(&ballast)
    });
    let (refused, answer) = found("a submit is refused", &mut submit_single).await;
    filler.await.unwrap();
    assert_eq!(answer.status_code, Some(4006), "{answer:?}");
    assert!(ledger.totals().outstanding(Stage::Notified) > 0);

    // What the dispatcher already holds now goes out, and its outcomes cannot be stored.
    server.network.smsc.pace(0);
    until("a write to the database fails", async || {
        fill(&ballast);
        server.metric("mmsc_store_write_errors_total", &[]).await > 0.0
    })
    .await;
    until("the server says that it is not ready", async || {
        fill(&ballast);
        http::get(server.admin, "/readyz", &[]).await.status == 503
    })
    .await;
    assert_eq!(http::get(server.admin, "/healthz", &[]).await.status, 200);
    let again = server.vasp.submit(&refused).await.unwrap();
    assert_eq!(again.status_code, Some(4006), "{again:?}");

    fs::remove_file(&ballast).unwrap();
    until("the server is ready again", async || {
        server.is_ready().await
    })
    .await;
    let retried_id = server.accept(&refused).await;
    let totals = server.settle().await;
    for stage in [Stage::Notified, Stage::Retrieved, Stage::Reported] {
        assert_eq!(totals.reached(stage), recipients as u64, "{totals}");
    }
    server.wait_for_count(&retried_id, "retrieved", 1).await;
    server
        .wait_for_count(&campaign_id, "retrieved", CAMPAIGN as u64)
        .await;
    assert!(process.is_running());
}
