//! Limits that are met before the store is, and the memory that meeting them takes.

mod applications;
mod crowds;
mod floods;
mod handsets;
mod mail;
mod memory;
mod operators;
mod peers;
mod pictures;
mod vasps;

use crate::harness::{Server, until};

/// `start`, then spaces, then `end`.
fn padded(start: &str, size_bytes: usize, end: &str) -> String {
    [
        start,
        &" ".repeat(size_bytes - start.len() - end.len()),
        end,
    ]
    .concat()
}

async fn wait_for_line(server: &Server, words: &[&str]) {
    let has_all = |line: &str| words.iter().all(|word| line.contains(word));
    let is_logged = async || server.log().lines().any(has_all);
    until(&format!("the log has {words:?}"), is_logged).await;
}
