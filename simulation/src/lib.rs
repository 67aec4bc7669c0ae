//! The real ingress, router and dispatcher on one thread, under a simulated clock and seeded faults.
//!
//! `services` stand in for the store's back ends, and `peers` for all that is outside. Both tell
//! the `checkers` each `Fact`. See `docs/simulation.md`.

#![cfg(test)]

mod checkers;
mod facts;
mod ledger;
mod peers;
mod plan;
mod process;
mod run;
mod scheduler;
mod seeds;
mod services;
mod world;
