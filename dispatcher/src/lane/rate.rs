//! The limit on SMS a second over all connections of a link.

use std::{num::NonZeroU32, time::Duration};

use tokio::time::Instant;

/// How far sending may run ahead of the even pace. It makes up for late timers.
const BURST_TIME: Duration = Duration::from_millis(40);

pub struct RateLimiter {
    interval: Duration,
    /// When the next SMS would leave at an even pace.
    due_at: Instant,
}

impl RateLimiter {
    pub fn new(per_second: NonZeroU32, now: Instant) -> Self {
        let interval_nanos = 1_000_000_000u64.div_ceil(per_second.get().into());
        Self {
            interval: Duration::from_nanos(interval_nanos),
            due_at: now,
        }
    }

    /// When to ask again, if no SMS may leave now.
    pub fn blocked_until(&self, now: Instant) -> Option<Instant> {
        let wait = self
            .due_at
            .saturating_duration_since(now)
            .saturating_sub(BURST_TIME);
        (!wait.is_zero()).then(|| now + wait)
    }

    pub fn spend(&mut self, now: Instant) {
        self.due_at = self.due_at.max(now) + self.interval;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pace_is_even_and_idle_time_saves_nothing_up() {
        for rate in [1, 10, 2000, 300_000] {
            let start = Instant::now();
            let mut limiter = RateLimiter::new(NonZeroU32::new(rate).unwrap(), start);
            let mut send_all_at = |millis: u64| {
                let now = start + Duration::from_secs(60) + Duration::from_millis(millis);
                let mut sent = 0;
                while limiter.blocked_until(now).is_none() {
                    limiter.spend(now);
                    sent += 1;
                }
                sent
            };
            let burst: u32 = send_all_at(0);
            assert!((1..=1 + rate / 20).contains(&burst), "{burst} at {rate}");
            let second: u32 = (1..=200).map(|step| send_all_at(step * 5)).sum();
            assert!(
                (rate - rate / 1000..=rate).contains(&second),
                "{second} at {rate}"
            );
        }
    }
}
