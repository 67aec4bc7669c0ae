//! MMAP applications.

pub mod client;

mod access;
mod batches;
mod binds;
mod changes;
mod delivery;
mod sent;
mod submits;
