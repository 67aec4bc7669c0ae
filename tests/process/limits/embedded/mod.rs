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

/// `start`, then spaces, then `end`.
fn padded(start: &str, size_bytes: usize, end: &str) -> String {
    [
        start,
        &" ".repeat(size_bytes - start.len() - end.len()),
        end,
    ]
    .concat()
}
