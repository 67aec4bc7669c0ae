//! The back ends of the store, in memory. What is in them is durable.

mod broker;
mod consumer;
mod content;
mod state;

use std::{cell::Cell, sync::Arc};

use mmsc_store::Store;

pub use self::{broker::Broker, content::Parts, state::Tables};
use crate::{
    process::Process,
    world::{now_millis, world},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Service {
    State,
    Content,
    Queue,
}

thread_local!(static OUT_UNTIL: Cell<[u64; 3]> = const { Cell::new([0; 3]) });

impl Service {
    pub const ALL: [Self; 3] = [Self::State, Self::Content, Self::Queue];

    pub fn is_out(self) -> bool {
        OUT_UNTIL.get()[self as usize] > now_millis()
    }

    pub fn take_out(self, millis: u64) {
        let mut until = OUT_UNTIL.get();
        until[self as usize] = now_millis() + millis;
        OUT_UNTIL.set(until);
    }
}

/// The services as one process reaches them.
pub fn store_of(process: Process) -> Store {
    let world = world();
    Store::simulated(
        Arc::new(state::Client(process)),
        Arc::new(content::Client(process)),
        Arc::new(broker::Client(process, world.events.clone())),
        Arc::new(broker::Client(process, world.jobs.clone())),
        world.token_key.clone(),
        &world.config.limits,
    )
}
