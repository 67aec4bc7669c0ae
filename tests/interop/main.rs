//! Third-party samples, tools and gateways meet the real binary.
#![cfg(test)]

#[path = "../process/mmap/client.rs"]
mod client;
#[path = "../harness/mod.rs"]
mod harness;
#[path = "../monitoring/mod.rs"]
mod monitoring;
#[allow(dead_code, reason = "the whole-process tests use the rest")]
#[path = "../process/phone.rs"]
mod phone;
#[path = "../power/mod.rs"]
mod power;
#[allow(dead_code, reason = "the whole-process tests use the rest")]
#[path = "../process/support.rs"]
mod support;
#[allow(dead_code, reason = "the whole-process tests use the rest")]
#[path = "../process/smtp/talk.rs"]
mod talk;

mod benchmarks;
mod commands;
mod curl;
mod demo;
mod full_disk;
mod imagemagick;
mod kannel;
mod mail;
mod mmap_manual;
mod openapi;
mod postfix;
mod power_loss;
mod prometheus;
mod samples;
mod schemas;
mod sending;
mod texts;
mod wireshark;

use std::{
    path::PathBuf,
    process::{Command, Output},
};

/// Too long for a notification to fit one SMS.
const LONG_PUBLIC_URL: &str =
    "http://multimedia-messaging-service-centre.campaigns.northern-region.mobile.example.net";

/// The folder of third-party samples. The suite fails without it.
fn samples_folder() -> PathBuf {
    let folder = std::env::var_os("MMSC_SAMPLES").expect("MMSC_SAMPLES names the samples folder");
    let folder = PathBuf::from(folder);
    assert!(
        folder.join("xsd").is_dir(),
        "{} holds no samples",
        folder.display()
    );
    folder
}

/// Runs a tool to its end, while the simulated network goes on.
async fn run(command: Command) -> Output {
    let mut command = tokio::process::Command::from(command);
    let output = tokio::time::timeout(harness::PATIENCE, command.kill_on_drop(true).output()).await;
    output
        .unwrap_or_else(|_| panic!("{command:?} does not end"))
        .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"))
}

/// What a tool prints. It must succeed.
async fn output_of(command: Command) -> String {
    let name = format!("{command:?}");
    let output = run(command).await;
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{name}: {errors}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}
