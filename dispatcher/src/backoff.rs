//! Waits that double, with jitter so that processes do not return to a peer in step.

use std::time::Duration;

use mmsc_proto::random;

const FIRST: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub struct Backoff {
    step: Duration,
    longest: Duration,
}

impl Backoff {
    pub fn new(longest: Duration) -> Self {
        Self {
            step: FIRST.min(longest),
            longest,
        }
    }

    /// Between three quarters of the step and all of it.
    pub fn next_wait(&mut self) -> Duration {
        let step = self.step;
        self.step = step.saturating_mul(2).min(self.longest);
        step - step / 1024 * (random() % 256) as u32
    }

    pub fn reset(&mut self) {
        *self = Self::new(self.longest);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_the_limit_and_start_again() {
        let mut backoff = Backoff::new(Duration::from_millis(500));
        for _ in 0..2 {
            for step_millis in [100, 200, 400, 500, 500] {
                let wait_millis = backoff.next_wait().as_millis();
                assert!((step_millis * 3 / 4..=step_millis).contains(&wait_millis));
            }
            backoff.reset();
        }
    }
}
