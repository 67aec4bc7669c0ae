//! Bounds the CPU time that goes to refusals.
//!
//! To refuse a request costs a good part of what it costs to accept it, so senders who never let
//! up could leave no time for anything else. A refusal itself is never delayed. Past
//! `limits.refusal_rate`, the next request of the same connection is.

use std::time::Duration;

use mmsc_config::Limits;
use parking_lot::Mutex;
use tokio::time::Instant;

const LONGEST_REST: Duration = Duration::from_secs(4);

pub(super) struct Brake {
    threads: usize,
    next_turn: Mutex<Instant>,
}

impl Brake {
    pub(super) fn new(threads: usize) -> Self {
        Self {
            threads,
            next_turn: Mutex::new(Instant::now()),
        }
    }

    /// Until when a connection that is refused at `now` rests.
    pub(super) fn rest_until(&self, now: Instant, limits: &Limits) -> Instant {
        let rate = limits.refusal_rate.get() as f64 * self.threads as f64;
        let mut next_turn = self.next_turn.lock();
        let turn = (*next_turn).clamp(now, now + LONGEST_REST);
        *next_turn = turn + Duration::from_secs(1).div_f64(rate);
        turn
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_refusals_beyond_the_rate_cause_a_rest_and_none_is_long() {
        let limits = Limits {
            refusal_rate: 50.try_into().unwrap(),
            ..Limits::default()
        };
        let (brake, start) = (Brake::new(2), Instant::now());
        let rest_at = |millis| {
            let now = start + Duration::from_millis(millis);
            (brake.rest_until(now, &limits) - now).as_millis()
        };
        assert_eq!([0, 10, 20, 29].map(rest_at), [0, 0, 0, 1]);
        let flood: Vec<_> = (0..1000).map(|_| rest_at(1000)).collect();
        assert_eq!(flood[..3], [0, 10, 20]);
        assert_eq!(flood.iter().max(), Some(&4000));
        assert_eq!(rest_at(5010), 0);
    }
}
