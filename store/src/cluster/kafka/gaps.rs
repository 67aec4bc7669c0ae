//! Notices offsets that a partition skips.
//!
//! Our topics have neither transactions nor compaction, so a gap is a record that
//! is missing. A broker that writes batches side by side may show a later one
//! first, so the gap is read again for a while before it is taken for a loss.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use super::group::Source;

const FILL_TIME: Duration = Duration::from_secs(5);

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Order {
    Next,
    /// It is the record that a gap lacked.
    Filled,
    /// It comes too early: drop it, and read again from this offset.
    RereadFrom(i64),
    /// So many records before it did not turn up.
    AfterLoss(u64),
}

struct Partition {
    last: Source,
    gap_since: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Gaps(BTreeMap<i32, Partition>);

impl Gaps {
    pub(super) fn check(&mut self, source: Source, now: Instant) -> Order {
        let known = self
            .0
            .get_mut(&source.partition)
            .filter(|known| known.last.tenure == source.tenure);
        let order = match known {
            Some(known) if source.offset > known.last.offset + 1 => {
                let expected = known.last.offset + 1;
                if now - *known.gap_since.get_or_insert(now) < FILL_TIME {
                    return Order::RereadFrom(expected);
                }
                Order::AfterLoss(source.offset.abs_diff(expected))
            }
            // Some brokers begin a fetch before the offset that was asked for.
            Some(known) if source.offset <= known.last.offset => return Order::Next,
            Some(known) if known.gap_since.is_some() => Order::Filled,
            _ => Order::Next,
        };
        self.0.insert(
            source.partition,
            Partition {
                last: source,
                gap_since: None,
            },
        );
        order
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_is_read_again_until_it_fills_or_its_time_is_up() {
        let (mut gaps, start) = (Gaps::default(), Instant::now());
        let mut check = |offset, tenure, seconds| {
            gaps.check(
                Source {
                    partition: 0,
                    offset,
                    tenure,
                },
                start + Duration::from_secs(seconds),
            )
        };
        assert_eq!(check(7, 1, 0), Order::Next);
        assert_eq!(check(9, 1, 0), Order::RereadFrom(8));
        assert_eq!(check(8, 1, 1), Order::Filled);
        assert_eq!(check(9, 1, 1), Order::Next);
        assert_eq!(check(12, 1, 10), Order::RereadFrom(10));
        assert_eq!(check(12, 1, 14), Order::RereadFrom(10));
        assert_eq!(check(12, 1, 15), Order::AfterLoss(2));
        assert_eq!(check(50, 2, 15), Order::Next);
    }
}
