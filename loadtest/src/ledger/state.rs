//! One recipient in 32 bits: five of stages reached, five of stages owed, one
//! that allows a delivery report, two for its mark, and 19 that name the submitted content.

use super::Stage;

const OWED_SHIFT: u32 = 5;
const REPORT_ALLOWED: u32 = 1 << 10;
const MARK_SHIFT: u32 = 11;
const MARK_MASK: u32 = 3 << MARK_SHIFT;
const CONTENT_SHIFT: u32 = 13;
const ALL_STAGES: u32 = (1 << OWED_SHIFT) - 1;

/// What overrides a submit, whether it is given before or after.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    None,
    Withheld,
    Cancelled,
    Ignored,
}

impl Mark {
    /// A bit for each stage that may still be owed.
    fn stages(self) -> u32 {
        let answer = 1 << Stage::Acknowledged as u32;
        match self {
            Self::None => ALL_STAGES,
            Self::Withheld => answer | 1 << Stage::Reported as u32,
            Self::Cancelled => answer,
            Self::Ignored => 0,
        }
    }

    pub fn forbids(self, stage: Stage) -> bool {
        self != Self::Ignored && self.stages() & 1 << stage as u32 == 0
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct State(pub u32);

impl State {
    pub const MAX_CONTENT: usize = (u32::MAX >> CONTENT_SHIFT) as usize;

    /// `content` counts from 1; 0 leaves the content unchecked.
    pub fn with_content(content: usize) -> Self {
        Self((content as u32) << CONTENT_SHIFT)
    }

    pub fn content(self) -> usize {
        (self.0 >> CONTENT_SHIFT) as usize
    }

    pub fn is_submitted(self) -> bool {
        self.is_owed(Stage::Acknowledged)
    }

    pub fn is_known(self) -> bool {
        self.is_submitted() || self.mark() != Mark::None
    }

    pub fn has_reached(self, stage: Stage) -> bool {
        self.0 & 1 << stage as u32 != 0
    }

    pub fn is_owed(self, stage: Stage) -> bool {
        self.0 & 1 << (OWED_SHIFT + stage as u32) != 0
    }

    pub fn allows_report(self) -> bool {
        self.0 & REPORT_ALLOWED != 0
    }

    /// A bit for each stage that is owed and not reached. The server owes
    /// nothing but its answer until it has acknowledged the recipient.
    pub fn outstanding(self) -> u32 {
        let binding = if self.has_reached(Stage::Acknowledged) {
            ALL_STAGES
        } else {
            1
        };
        self.0 >> OWED_SHIFT & !self.0 & binding & self.mark().stages()
    }

    pub fn mark(self) -> Mark {
        let marks = [Mark::None, Mark::Withheld, Mark::Cancelled, Mark::Ignored];
        marks[((self.0 & MARK_MASK) >> MARK_SHIFT) as usize]
    }

    pub fn marked(self, mark: Mark) -> Self {
        Self(self.0 & !MARK_MASK | (mark as u32) << MARK_SHIFT)
    }

    pub fn reaching(self, stage: Stage) -> Self {
        self.with(1 << stage as u32, true)
    }

    pub fn owing(self, stage: Stage, owed: bool) -> Self {
        self.with(1 << (OWED_SHIFT + stage as u32), owed)
    }

    pub fn allowing_report(self, allowed: bool) -> Self {
        self.with(REPORT_ALLOWED, allowed)
            .owing(Stage::Reported, allowed)
    }

    fn with(self, bit: u32, set: bool) -> Self {
        Self(if set { self.0 | bit } else { self.0 & !bit })
    }
}
