//! One recipient in 32 bits: five of stages reached, five of stages owed, one
//! that allows a delivery report, and 21 that name the submitted content.

use super::Stage;

const OWED_SHIFT: u32 = 5;
const REPORT_ALLOWED: u32 = 1 << 10;
const CONTENT_SHIFT: u32 = 11;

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
            (1 << OWED_SHIFT) - 1
        } else {
            1
        };
        self.0 >> OWED_SHIFT & !self.0 & binding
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
