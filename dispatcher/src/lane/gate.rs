//! Keeps traffic from a peer that is in trouble.
//!
//! A fault closes the gate for a back-off and starts a new round with one permit, the probe.
//! Each answer in that round earns two, so that traffic doubles with each round trip. News of
//! tries from an earlier round changes nothing: a window of failures is one fault, not many.

use std::time::Duration;

use tokio::time::Instant;

use crate::backoff::Backoff;

/// After so many temporary errors with nothing else between, each further one is a fault.
const FAILURES_IN_A_ROW: u32 = 32;
/// The errors may all be one sender's, so they must not hold up the others for long.
const LONGEST_PAUSE_FOR_FAILURES: Duration = Duration::from_secs(1);

pub struct Gate {
    backoff: Backoff,
    closed_until: Option<Instant>,
    round: u64,
    permits: u64,
    failures_in_a_row: u32,
}

impl Gate {
    pub fn new(longest_pause: Duration) -> Self {
        Self {
            backoff: Backoff::new(longest_pause),
            closed_until: None,
            round: 0,
            permits: u64::MAX,
            failures_in_a_row: 0,
        }
    }

    pub fn closed_until(&self, now: Instant) -> Option<Instant> {
        self.closed_until.filter(|until| *until > now)
    }

    pub fn has_permit(&self) -> bool {
        self.permits > 0
    }

    /// Uses a permit, and returns the round to name with the result.
    pub fn pass(&mut self) -> u64 {
        self.permits = self.permits.saturating_sub(1);
        self.round
    }

    /// The try showed nothing about the peer.
    pub fn give_back(&mut self, round: u64) {
        if round == self.round {
            self.permits = self.permits.saturating_add(1);
        }
    }

    /// The peer gave a final answer. Returns whether that is news of its present state.
    pub fn answered(&mut self, round: u64) -> bool {
        self.failures_in_a_row = 0;
        if round == self.round {
            self.permits = self.permits.saturating_add(2);
            self.backoff.reset();
        }
        round == self.round
    }

    /// The peer gave a temporary error. Returns whether that closed the gate.
    pub fn failed(&mut self, round: u64, now: Instant) -> bool {
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        if self.failures_in_a_row < FAILURES_IN_A_ROW {
            self.give_back(round);
            return false;
        }
        self.close(round, now, LONGEST_PAUSE_FOR_FAILURES)
    }

    /// Returns whether that closed the gate.
    pub fn fault(&mut self, round: u64, now: Instant) -> bool {
        self.close(round, now, Duration::MAX)
    }

    fn close(&mut self, round: u64, now: Instant, longest: Duration) -> bool {
        if round != self.round {
            return false;
        }
        self.closed_until = Some(now + self.backoff.next_wait().min(longest));
        self.round += 1;
        self.permits = 1;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pause_millis(gate: &Gate, now: Instant) -> u128 {
        gate.closed_until(now)
            .map_or(0, |until| (until - now).as_millis())
    }

    #[test]
    fn a_window_of_faults_is_one_fault_and_traffic_returns_by_doubling() {
        let (mut gate, now) = (Gate::new(Duration::from_secs(30)), Instant::now());
        let window = [(); 8].map(|()| gate.pass());
        assert_eq!(
            window
                .iter()
                .filter(|round| gate.fault(**round, now))
                .count(),
            1
        );
        assert!((75..=100).contains(&pause_millis(&gate, now)));

        let probe = gate.pass();
        assert!(!gate.answered(window[0]) && !gate.has_permit());
        assert!(gate.fault(probe, now));
        assert!((150..=200).contains(&pause_millis(&gate, now)));

        for expected in [1, 2, 4, 8] {
            let rounds: Vec<_> =
                std::iter::from_fn(|| gate.has_permit().then(|| gate.pass())).collect();
            assert_eq!(rounds.len(), expected);
            assert!(rounds.into_iter().all(|round| gate.answered(round)));
        }
        let round = gate.pass();
        gate.fault(round, now);
        assert!((75..=100).contains(&pause_millis(&gate, now)));
    }

    #[test]
    fn only_an_unbroken_run_of_failures_slows_the_lane() {
        let (mut gate, now) = (Gate::new(Duration::from_secs(30)), Instant::now());
        let fail = |gate: &mut Gate, times| {
            (0..times)
                .filter(|_| {
                    let round = gate.pass();
                    gate.failed(round, now)
                })
                .count()
        };
        assert_eq!(fail(&mut gate, FAILURES_IN_A_ROW - 1), 0);
        gate.answered(0);
        assert_eq!(fail(&mut gate, FAILURES_IN_A_ROW + 19), 20);
        assert_eq!(pause_millis(&gate, now), 1000);
    }
}
