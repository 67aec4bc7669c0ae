//! Lets a simulation give one thread its own clock and its own chance. Only tests have it.

use std::{cell::RefCell, hash::BuildHasher};

use foldhash::fast::{FixedState, FoldHasher};

pub struct Surroundings {
    pub unix_millis: Box<dyn Fn() -> u64>,
    pub random: Box<dyn FnMut() -> u64>,
}

thread_local!(static INSTALLED: RefCell<Option<Surroundings>> = const { RefCell::new(None) });

pub fn install(surroundings: Surroundings) {
    INSTALLED.set(Some(surroundings));
}

fn consult(ask: impl FnOnce(&mut Surroundings) -> u64) -> Option<u64> {
    // A thread that is ending may have dropped it already.
    let answer = INSTALLED.try_with(|installed| installed.borrow_mut().as_mut().map(ask));
    answer.ok().flatten()
}

pub(crate) fn unix_millis() -> Option<u64> {
    consult(|it| (it.unix_millis)())
}

pub(crate) fn random() -> Option<u64> {
    consult(|it| (it.random)())
}

#[derive(Clone)]
pub struct Hashing(FixedState);

impl Default for Hashing {
    fn default() -> Self {
        Self(FixedState::with_seed(crate::random()))
    }
}

impl BuildHasher for Hashing {
    type Hasher = FoldHasher<'static>;

    fn build_hasher(&self) -> Self::Hasher {
        self.0.build_hasher()
    }
}
