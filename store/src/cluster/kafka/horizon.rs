//! An estimate of the time up to which a consumer has caught up.
//!
//! Partitions are fetched in no common order, and not every broker's watermarks
//! can be trusted. But a partition that is behind keeps yielding old records, so
//! the oldest one of the last few seconds is a fair bound.

/// How long a partition that has records may go without yielding one.
const WINDOW_MILLIS: u64 = 1000;

#[derive(Default)]
pub(super) struct Horizon {
    window_began_millis: u64,
    /// The oldest time of publication seen in the last window and in this one.
    oldest_millis: [u64; 2],
}

impl Horizon {
    pub(super) fn saw(&mut self, published_at_millis: u64) {
        self.oldest_millis[1] = self.oldest_millis[1].min(published_at_millis);
    }

    /// For when records of any age may be about to come: after an assignment, and while Kafka is away.
    pub(super) fn lose(&mut self, now_millis: u64) {
        *self = Self {
            window_began_millis: now_millis,
            ..Self::default()
        };
    }

    pub(super) fn millis(&mut self, now_millis: u64) -> u64 {
        if now_millis.abs_diff(self.window_began_millis) >= WINDOW_MILLIS {
            self.window_began_millis = now_millis;
            self.oldest_millis = [self.oldest_millis[1], u64::MAX];
        }
        self.oldest_millis
            .into_iter()
            .fold(now_millis.saturating_sub(WINDOW_MILLIS), u64::min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_the_oldest_recent_record_and_else_the_clock() {
        let mut horizon = Horizon::default();
        horizon.lose(50_000);
        assert_eq!(
            [50_500, 51_000, 52_000].map(|now| horizon.millis(now)),
            [0, 0, 51_000]
        );
        horizon.saw(7_000);
        horizon.saw(52_000);
        // A stage that stalls is not taken to have caught up meanwhile.
        assert_eq!(
            [52_100, 90_000, 91_000].map(|now| horizon.millis(now)),
            [7_000, 7_000, 90_000]
        );
    }
}
