//! The commands that talk to a running server.

pub mod admin;
pub mod lists;
mod message;
pub mod reload;
pub mod remote;
pub mod send;
pub mod status;
pub mod steer;
mod wait;
