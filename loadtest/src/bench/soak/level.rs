//! The rule by which a resource is level.
//!
//! The first third of a run is left out, since rows that live for ten minutes still gather in it.
//! A median ignores a burst and the phase of a compaction, and moves with any steady growth.

use std::fmt;

use indicatif::DecimalBytes;

/// Two of the embedded engine's journals would take 128 MB. It starts a new one past 64.
const JOURNAL_BYTES: u64 = 100_000_000;
const GROWTH_PERCENT: u64 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Resource {
    Memory,
    OpenFiles,
    Tables,
    Content,
    Journal,
}

/// The figure that is judged, and the most that it may be.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Verdict {
    pub figure: u64,
    pub allowed: u64,
}

impl Verdict {
    pub fn is_level(&self) -> bool {
        self.figure <= self.allowed
    }
}

impl Resource {
    /// `peaks` has one for each round.
    pub fn judge(self, peaks: &[u64]) -> Verdict {
        let slack = match self {
            Self::Memory => 2_000_000,
            Self::OpenFiles => 4,
            Self::Tables | Self::Content => 500_000,
            Self::Journal => {
                return Verdict {
                    figure: peaks.iter().copied().max().unwrap_or_default(),
                    allowed: JOURNAL_BYTES,
                };
            }
        };
        let third = peaks.len() / 3;
        let (earlier, last) = peaks.split_at(peaks.len() - third);
        let middle = median(&earlier[earlier.len() - third..]);
        Verdict {
            figure: median(last),
            allowed: middle + middle * GROWTH_PERCENT / 100 + slack,
        }
    }

    pub fn show(self, amount: u64) -> String {
        match self {
            Self::OpenFiles => amount.to_string(),
            _ => DecimalBytes(amount).to_string(),
        }
    }
}

impl fmt::Display for Resource {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Memory => "RSS",
            Self::OpenFiles => "files",
            Self::Tables => "tables",
            Self::Content => "content",
            Self::Journal => "journal",
        })
    }
}

fn median(values: &[u64]) -> u64 {
    let mut sorted = values.to_vec();
    sorted.sort_unstable();
    sorted.get(sorted.len() / 2).copied().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::{Resource::*, *};

    const MB: u64 = 1_000_000;

    fn is_level(resource: Resource, peak: impl Fn(u64) -> u64) -> bool {
        let peaks: Vec<_> = (1..=30).map(peak).collect();
        resource.judge(&peaks).is_level()
    }

    #[test]
    fn warming_up_a_sawtooth_and_a_burst_are_level() {
        assert!(is_level(Tables, |round| round.min(11) * 10 * MB));
        assert!(is_level(Tables, |round| (20 + round % 4 * 10) * MB));
        assert!(is_level(OpenFiles, |round| 40 + u64::from(round == 30) * 500));
    }

    #[test]
    fn steady_growth_is_not_level() {
        assert!(!is_level(Memory, |round| (60 + round) * MB));
        assert!(!is_level(OpenFiles, |round| 30 + round));
        assert!(!is_level(Content, |round| round * MB / 10));
        assert!(!is_level(Tables, |round| (10 + round % 4 + round / 2) * MB));
    }

    #[test]
    fn the_last_third_may_exceed_the_middle_one_by_a_tenth_and_the_slack() {
        let peaks = |last| [0, 0, 0, 100, 100, 100, last, last, last];
        assert!(OpenFiles.judge(&peaks(114)).is_level());
        assert!(!OpenFiles.judge(&peaks(115)).is_level());
    }

    #[test]
    fn a_journal_must_be_cut_before_there_is_a_second() {
        assert!(is_level(Journal, |round| round * 9 % 70 * MB));
        assert!(!is_level(Journal, |round| round * 9 % 130 * MB));
    }
}
