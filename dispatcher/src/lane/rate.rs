//! The limit on SMS a second over all connections of a link.

use std::{collections::VecDeque, num::NonZeroU32, time::Duration};

use tokio::time::Instant;

/// How far sending may run ahead of the even pace. It makes up for late timers.
const BURST_TIME: Duration = Duration::from_millis(40);

/// When to look again for tokens, should the call that comes with them be missed.
const TOKEN_WAIT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub struct Rate {
    pub per_second: NonZeroU32,
    /// Whether other processes send on the link too, so that each SMS also needs a leased token.
    pub is_shared: bool,
}

/// Leave to send `count` SMS between two times.
pub struct Tokens {
    pub count: u32,
    pub from: Instant,
    pub until: Instant,
}

pub struct RateLimiter {
    interval: Duration,
    /// When the next SMS would leave at an even pace.
    due_at: Instant,
    /// Earliest first. `None` when the rate is not shared.
    tokens: Option<VecDeque<Tokens>>,
    /// Whether a sender has been ready since the last lease. A link that is down here leases nothing.
    is_asked: bool,
    /// What was sent beyond the tokens in hand, to fill a transaction.
    debt: u32,
}

impl RateLimiter {
    pub fn new(rate: Rate, now: Instant) -> Self {
        let interval_nanos = 1_000_000_000u64.div_ceil(rate.per_second.get().into());
        Self {
            interval: Duration::from_nanos(interval_nanos),
            due_at: now,
            tokens: rate.is_shared.then(VecDeque::new),
            is_asked: false,
            debt: 0,
        }
    }

    /// When to ask again, if no SMS may leave now.
    pub fn blocked_until(&mut self, now: Instant) -> Option<Instant> {
        if let Some(tokens) = &mut self.tokens {
            self.is_asked = true;
            for lease in tokens.iter_mut().filter(|lease| lease.until > now) {
                let paid = lease.count.min(self.debt);
                (lease.count, self.debt) = (lease.count - paid, self.debt - paid);
            }
            while tokens
                .pop_front_if(|first| first.count == 0 || first.until <= now)
                .is_some()
            {}
            match tokens.front() {
                None => return Some(now + TOKEN_WAIT),
                Some(first) if first.from > now => return Some(first.from),
                Some(_) => {}
            }
        }
        let wait = self
            .due_at
            .saturating_duration_since(now)
            .saturating_sub(BURST_TIME);
        (!wait.is_zero()).then(|| now + wait)
    }

    pub fn spend(&mut self, now: Instant) {
        self.due_at = self.due_at.max(now) + self.interval;
        match self.tokens.as_mut().map(VecDeque::front_mut) {
            Some(Some(first)) if first.count > 0 => first.count -= 1,
            Some(_) => self.debt += 1,
            None => {}
        }
    }

    pub fn is_asked(&self) -> bool {
        self.is_asked
    }

    /// How many more tokens `waiting` tasks need, if a sender has asked since the last call.
    pub fn take_demand(&mut self, waiting: usize, now: Instant) -> Option<u32> {
        let tokens = self
            .tokens
            .as_ref()
            .filter(|_| std::mem::take(&mut self.is_asked))?;
        let in_hand: u32 = tokens
            .iter()
            .filter(|lease| lease.until > now)
            .map(|lease| lease.count)
            .sum();
        // A further segment waits with its sender and not in the queue, so one is always wanted.
        let wanted = u32::try_from(waiting)
            .unwrap_or(u32::MAX)
            .max(1)
            .saturating_add(self.debt);
        wanted.checked_sub(in_hand).filter(|missing| *missing > 0)
    }

    pub fn grant(&mut self, lease: Tokens) {
        self.tokens.get_or_insert_default().push_back(lease);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shared_rate_needs_tokens_that_are_current() {
        let start = Instant::now();
        let at = |millis| start + Duration::from_millis(millis);
        let mut limiter = RateLimiter::new(
            Rate {
                per_second: NonZeroU32::new(1000).unwrap(),
                is_shared: true,
            },
            start,
        );
        assert_eq!(limiter.take_demand(5, start), None);
        assert!(limiter.blocked_until(start).is_some());
        assert_eq!(limiter.take_demand(5, start), Some(5));
        limiter.grant(Tokens {
            count: 2,
            from: at(10),
            until: at(20),
        });
        assert_eq!(limiter.blocked_until(start), Some(at(10)));
        assert_eq!(limiter.take_demand(5, start), Some(3));
        for _ in 0..2 {
            assert_eq!(limiter.blocked_until(at(10)), None);
            limiter.spend(at(10));
        }
        assert!(limiter.blocked_until(at(11)).is_some());
        limiter.grant(Tokens {
            count: 2,
            from: at(10),
            until: at(20),
        });
        assert!(limiter.blocked_until(at(20)).is_some());
    }

    #[test]
    fn the_pace_is_even_and_idle_time_saves_nothing_up() {
        for rate in [1, 10, 2000, 300_000] {
            let start = Instant::now();
            let mut limiter = RateLimiter::new(
                Rate {
                    per_second: NonZeroU32::new(rate).unwrap(),
                    is_shared: false,
                },
                start,
            );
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
