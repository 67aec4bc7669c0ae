//! Makes copies of one request take turns.
//!
//! A client that times out sends again while its first try is still in hand. Side by side, both
//! would take from the quota, and one could be refused for what the other holds.

use std::{collections::HashMap, sync::Arc};

use mmsc_store::FingerprintKey;
use parking_lot::Mutex;
use tokio::sync::{Mutex as TurnLock, OwnedMutexGuard};

/// For each request that is in hand: its lock, and how many copies hold it or wait for it.
type Entry = (Arc<TurnLock<()>>, usize);

#[derive(Default)]
pub(crate) struct Twins(Mutex<HashMap<[u8; 16], Entry>>);

pub(crate) struct Turn<'a> {
    twins: &'a Twins,
    hash: [u8; 16],
    held: Option<OwnedMutexGuard<()>>,
}

impl Twins {
    pub(crate) async fn take_turn(&self, request: &FingerprintKey) -> Turn<'_> {
        let lock = {
            let mut requests = self.0.lock();
            let (lock, copies) = requests.entry(request.hash).or_default();
            *copies += 1;
            lock.clone()
        };
        // Made before the wait, so that a client which leaves meanwhile is counted out.
        let mut turn = Turn {
            twins: self,
            hash: request.hash,
            held: None,
        };
        turn.held = Some(lock.lock_owned().await);
        turn
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut requests = self.twins.0.lock();
        match requests.get_mut(&self.hash) {
            Some((_, copies)) if *copies > 1 => *copies -= 1,
            _ => drop(requests.remove(&self.hash)),
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn only_a_copy_waits_and_nothing_is_left_behind() {
        let twins = Twins::default();
        let take = |byte| {
            twins
                .take_turn(&FingerprintKey { hash: [byte; 16] })
                .now_or_never()
        };
        let first = take(1).unwrap();
        assert!(take(1).is_none());
        assert!(take(2).is_some());
        drop(first);
        assert!(take(1).is_some());
        assert!(twins.0.lock().is_empty());
    }
}
