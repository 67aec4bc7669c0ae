//! The commands that `mmsc demo` prints, and the manual's first for MMAP, work when pasted into a shell.

use std::{fs, path::Path, process::Command};

use mmsc_loadtest::picture_message;
use rustix::process::Signal;
use serde_json::Value;

use crate::{
    harness::{Process, found, mmsc, until},
    output_of,
};

const MMAP_PAGE: &str = include_str!("../../docs/mmap.md");

async fn paste(line: &str, folder: &Path) -> String {
    let mut shell = Command::new("sh");
    shell.args(["-c", line]).current_dir(folder);
    shell.env("no_proxy", "*");
    output_of(shell).await
}

async fn printed_line(demo: &mut Process, start: &str) -> String {
    found(&format!("the demo prints `{start}`"), async || {
        assert!(demo.is_running(), "the demo has ended");
        let log = demo.log();
        let line = log.lines().find(|line| line.starts_with(start));
        line.map(str::to_owned)
    })
    .await
}

#[tokio::test]
async fn the_printed_curl_lines_submit_a_picture_and_follow_it() {
    let folder = tempfile::tempdir().unwrap();
    let mut parts = picture_message().unwrap().into_iter();
    let picture = parts.find(|part| part.media_type == "image/jpeg").unwrap();
    fs::write(folder.path().join("picture.jpg"), &picture.bytes).unwrap();
    let mut command = mmsc();
    command.args(["demo", "--recipients", "20"]);
    command.current_dir(&folder).env("TMPDIR", folder.path());
    let mut demo = Process::spawn(command);
    let submit_line = printed_line(&mut demo, "echo ").await;
    let follow_line = printed_line(&mut demo, "curl ").await;
    printed_line(&mut demo, "Metrics are at").await;

    let answer = paste(&submit_line, folder.path()).await;
    assert!(answer.contains("<StatusCode>1000<"), "{answer}");
    let (_, rest) = answer.split_once("<MessageID>").unwrap();
    let (id, _) = rest.split_once('<').unwrap();

    let retrieved = format!("picture.jpg (image/jpeg, {} bytes)", picture.bytes.len());
    until("the demo shows the retrieval", async || {
        demo.log().contains(&retrieved)
    })
    .await;
    let follow_line = follow_line.replace("MESSAGE_ID", id);
    until("the API shows the retrieval", async || {
        let message = paste(&follow_line, folder.path()).await;
        let message: Value = serde_json::from_str(&message).unwrap();
        message["recipients"]["retrieved"] == 1
    })
    .await;

    let (_, mm7_url) = submit_line.rsplit_once(' ').unwrap();
    let example = MMAP_PAGE
        .split("```")
        .nth(1)
        .unwrap()
        .strip_prefix("sh")
        .unwrap();
    let example = example.replace("http://127.0.0.1:8007/", mm7_url.trim_end_matches("mm7"));
    paste(&example, folder.path()).await;
    printed_line(&mut demo, "+447700900001  NetworkReceipt for ").await;

    demo.signal(Signal::INT);
    assert!(demo.wait().await.success());
}
