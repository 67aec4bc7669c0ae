//! The real binary, over real sockets, between simulated peers.
//!
//! No test sleeps to show that something happened, or asserts how long it took. To show that
//! something did not happen, it sends later work the same way and waits for that.

#![allow(clippy::unwrap_used)]

#[path = "../formats/mod.rs"]
mod formats;
#[path = "../harness/mod.rs"]
mod harness;
mod support;

mod adaptation;
mod admin;
mod answers;
mod authentication;
mod callback_access;
mod cancelling;
mod certificates;
mod charging;
mod cli;
mod commands;
mod consent;
mod deliver;
mod dialects;
mod embedded;
mod fairness;
mod fallback;
mod forwarding;
mod handsets;
mod isolation;
mod limits;
mod links;
mod manual;
mod mmap;
mod mmbox;
mod operation;
mod peers;
mod phone;
mod proxy_protocol;
mod recipients;
mod recovery;
mod reload;
mod replacing;
mod replying;
mod reports;
mod retries;
mod retrieval;
mod revisions;
mod saved_files;
mod sending;
mod smtp;
mod submitting;
mod texts;
mod timers;
mod tls;
mod transport;
mod vasp_terms;
