//! The real binary, over real sockets, between simulated peers.
//!
//! No test sleeps to show that something happened, or asserts how long it took. To show that
//! something did not happen, it sends later work the same way and waits for that.

#![allow(clippy::unwrap_used)]

#[path = "../harness/mod.rs"]
mod harness;
mod support;

mod answers;
mod commands;
mod dialects;
mod embedded;
mod fairness;
mod handsets;
mod limits;
mod links;
mod operation;
mod recipients;
mod recovery;
mod reports;
mod retries;
mod retrieval;
mod timers;
mod transport;
