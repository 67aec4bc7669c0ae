//! MMAP applications.

pub mod client;
