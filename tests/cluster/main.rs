//! Several processes on the services that `scripts/cluster.sh` exports.
//!
//! The tests in `faults` kill those services, and need `MMSC_BROKER_STORAGE=s3` to kill the broker.

#![allow(clippy::unwrap_used)]

#[path = "../process/mmap/client.rs"]
mod client;
#[path = "../formats/mod.rs"]
mod formats;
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

mod deployment;
mod services;

mod backlog;
mod charging;
mod database;
mod first_start;
mod lost_offsets;
mod overview;
mod power_loss;
mod prometheus;
mod rate;
mod reload;
mod security;
mod sessions;
mod set_aside;
mod sharing;
mod texts;
mod upgrades;

mod faults {
    mod campaign;
    mod outages;
}
