//! Whether each link and callback works, and which links an operator has suspended.

use std::{
    ops::Bound,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use mmsc_proto::{Lane, LaneState, LaneVitals, NoticeKind, Suspension, Suspensions, unix_seconds};
use mmsc_store::{Commit, Result, State};
use parking_lot::Mutex;

use crate::notices;

const MOST_SUSPENSIONS: usize = 10_000;

/// The health of this process's lanes.
#[derive(Clone, Default)]
pub struct Board(Arc<Mutex<Vec<Arc<Health>>>>);

#[derive(Default)]
pub struct Health {
    /// Spares each answer the lock.
    is_up: AtomicBool,
    findings: Mutex<Findings>,
}

#[derive(Default)]
struct Findings {
    vitals: LaneVitals,
    binds: usize,
}

impl Board {
    pub fn add(&self, lane: Lane, health: &Arc<Health>) {
        health.findings.lock().vitals.lane = Some(lane);
        self.0.lock().push(health.clone());
    }

    pub fn remove(&self, health: &Arc<Health>) {
        self.0.lock().retain(|entry| !Arc::ptr_eq(entry, health));
    }

    pub fn read(&self) -> Vec<LaneVitals> {
        let vitals = |health: &Arc<Health>| health.findings.lock().vitals.clone();
        self.0.lock().iter().map(vitals).collect()
    }
}

impl Health {
    pub fn answered(&self) {
        if !self.is_up.load(Relaxed) {
            self.set(&mut self.findings.lock(), LaneState::Up);
        }
    }

    pub fn failed(&self, cause: &str) {
        let mut findings = self.findings.lock();
        findings.vitals.last_error = Some(cause.to_owned());
        self.set(&mut findings, LaneState::Down);
    }

    pub fn bound(&self) {
        let mut findings = self.findings.lock();
        findings.binds += 1;
        self.set(&mut findings, LaneState::Up);
    }

    pub fn unbound(&self) {
        self.findings.lock().binds -= 1;
    }

    /// The lane is down only if no other bind is up.
    pub fn bind_failed(&self, cause: &str) {
        let mut findings = self.findings.lock();
        findings.vitals.last_error = Some(cause.to_owned());
        if findings.binds == 0 {
            self.set(&mut findings, LaneState::Down);
        }
    }

    fn set(&self, findings: &mut Findings, state: LaneState) {
        if findings.vitals.state() != state {
            findings.vitals.set_state(state);
            findings.vitals.since = Some(unix_seconds());
            self.is_up.store(state == LaneState::Up, Relaxed);
        }
    }
}

/// The names of the links that are suspended.
pub async fn suspensions(state: &State) -> Result<Vec<(String, Suspension)>> {
    let (first, last) = (Bound::Included(String::new()), char::MAX.into());
    state.scan(first, last, MOST_SUSPENSIONS).await
}

/// A link that is suspended again keeps the time of the first.
pub async fn set_suspended(state: &State, link: &str, is_suspended: bool) -> Result<()> {
    let (link, mut commit) = (link.to_owned(), Commit::default());
    if !is_suspended {
        commit.delete::<Suspension>(&link);
    } else if state.get::<Suspension>(&link).await?.is_none() {
        commit.put(&link, &Suspension { at: unix_seconds() });
    }
    notices::add(&mut commit, NoticeKind::Suspensions(Suspensions {}));
    state.commit(commit).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_is_down_when_its_last_bind_is() {
        let (board, health) = (Board::default(), Arc::<Health>::default());
        board.add(Lane::link("smsc"), &health);
        let state = || board.read()[0].state();
        assert_eq!(state(), LaneState::Idle);
        health.bound();
        health.bind_failed("too many binds");
        assert_eq!(state(), LaneState::Up);
        health.unbound();
        health.bind_failed("refused");
        assert_eq!(state(), LaneState::Down);
        assert_eq!(board.read()[0].last_error(), "refused");

        board.remove(&health);
        assert!(board.read().is_empty());
    }
}
