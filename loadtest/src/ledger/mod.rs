//! The audit of every recipient of a run.
//!
//! Each number is used for one message. It is entered before its request is
//! sent, so news of it may arrive in any order, even before the SubmitRsp.
//! A recipient costs 4 bytes, and 4 more each for its MessageID, its delivery
//! report and its read report. Only retrievals, deliveries and faults take a lock.

mod amendments;
mod audit;
mod column;
mod deliveries;
mod state;
#[cfg(test)]
mod tests;
mod totals;

use std::{
    hash::{DefaultHasher, Hasher},
    sync::{
        Arc,
        atomic::{AtomicI64, AtomicU64, Ordering::SeqCst},
    },
};

use parking_lot::{Mutex, RwLock};

pub use self::totals::{AuditError, Fault, ReportStatus, Stage, Totals};
use self::{
    column::Column,
    deliveries::Deliveries,
    state::{Mark, State},
};
use crate::{Number, Part, content};

const FAULTS_KEPT: usize = 10;
const STATUS_BITS: u32 = 4;
const STATUS_MASK: u32 = (1 << STATUS_BITS) - 1;

/// What the recipients of a request are owed.
#[derive(Clone, Debug, Default)]
pub struct Expectation {
    /// `None` takes any content as intact.
    pub parts: Option<Arc<[Part]>>,
    pub delivery_report: bool,
    pub read_report: bool,
}

#[derive(Default)]
pub struct Ledger {
    /// Nobody fetches, so that nothing is owed beyond the notification.
    notifications_only: bool,
    states: Column,
    message_ids: Column,
    /// A hash of the TransactionID above the status plus one.
    delivery_reports: Column,
    read_reports: Column,
    /// Each as it was submitted, and then as it was replaced.
    contents: RwLock<Vec<Vec<Arc<[Part]>>>>,
    deliveries: Mutex<Deliveries>,
    reached: [AtomicU64; Stage::ALL.len()],
    repeats: [AtomicU64; Stage::ALL.len()],
    /// Signed, because a count can be lowered just before the rise that it undoes.
    outstanding: [AtomicI64; Stage::ALL.len()],
    statuses: [AtomicU64; ReportStatus::ALL.len()],
    submitted: AtomicU64,
    fault_count: AtomicU64,
    faults: Mutex<Vec<Fault>>,
}

impl Ledger {
    /// How many distinct contents it can check.
    pub(crate) const MAX_CONTENTS: usize = State::MAX_CONTENT;

    pub(crate) fn new(notifications_only: bool) -> Self {
        Self {
            notifications_only,
            ..Self::default()
        }
    }

    /// Enters recipients, before their request is sent. Numbers outside the plan are left out.
    pub fn submit(&self, numbers: impl IntoIterator<Item = Number>, expected: &Expectation) {
        let content = expected.parts.as_ref().map_or(0, |parts| self.keep(parts));
        let fetches = !self.notifications_only;
        let entered = State::with_content(content)
            .allowing_report(expected.delivery_report)
            .owing(Stage::Acknowledged, true)
            .owing(Stage::Notified, true)
            .owing(Stage::Retrieved, fetches)
            .owing(Stage::Reported, fetches && expected.delivery_report)
            .owing(Stage::ReadReported, fetches && expected.read_report);
        for number in numbers {
            // A refused request leaves its numbers free for another.
            let before = self.change(number, |state| {
                let used = Stage::ALL.into_iter().any(|stage| state.has_reached(stage));
                if used {
                    state
                } else {
                    entered.marked(state.mark())
                }
            });
            if before.is_some_and(|state| !state.is_submitted()) {
                self.submitted.fetch_add(1, SeqCst);
            }
        }
    }

    /// From here on the server answers for these recipients.
    pub fn acknowledge(&self, numbers: impl IntoIterator<Item = Number>, message_id: Option<&str>) {
        let message_id = message_id.map(hash);
        for number in numbers {
            if let Some(message_id) = message_id {
                self.check_message_id(number, message_id);
            }
            self.reach(number, Stage::Acknowledged);
        }
    }

    /// Stops waiting for a stage that a test has put out of the recipient's reach.
    pub fn excuse(&self, number: Number, stage: Stage) {
        self.set_owed(number, stage, false);
    }

    pub fn has_reached(&self, number: Number, stage: Stage) -> bool {
        self.state(number).has_reached(stage)
    }

    /// The status of the recipient's first delivery report.
    pub fn report_status(&self, number: Number) -> Option<ReportStatus> {
        let code = self.delivery_reports.cell(number)?.load(SeqCst) & STATUS_MASK;
        ReportStatus::ALL
            .get(code.checked_sub(1)? as usize)
            .copied()
    }

    pub(crate) fn set_owed(&self, number: Number, stage: Stage, owed: bool) {
        self.change(number, |state| state.owing(stage, owed));
    }

    pub(crate) fn forbid_report(&self, number: Number) {
        self.change(number, |state| state.allowing_report(false));
    }

    pub(crate) fn notified(&self, number: Number) {
        self.reach(number, Stage::Notified);
    }

    pub(crate) fn retrieved(&self, number: Number, parts: &[Part]) {
        let position = self.state(number).content().checked_sub(1);
        let submitted = position.and_then(|position| self.contents.read().get(position).cloned());
        let differences = submitted.iter().flatten();
        let differences = differences.map(|version| content::difference(version, parts));
        // `None`, for a version that matches, is the least.
        match differences
            .min()
            .flatten()
            .filter(|_| !self.is_ignored(number))
        {
            Some(difference) => self.fault(Fault::CorruptContent(number, difference)),
            None => self.reach(number, Stage::Retrieved),
        }
    }

    /// `stage` is `Reported` or `ReadReported`.
    pub(crate) fn reported(
        &self,
        number: Number,
        stage: Stage,
        status: ReportStatus,
        message_id: &str,
        transaction_id: &str,
    ) {
        let state = self.state(number);
        if state.mark() == Mark::Ignored {
            return self.reach(number, stage);
        }
        let column = match stage {
            Stage::ReadReported => &self.read_reports,
            _ => &self.delivery_reports,
        };
        let Some(cell) = column.cell(number).filter(|_| state.is_submitted()) else {
            return self.fault(Fault::NeverSubmitted(number, stage));
        };
        if stage == Stage::Reported && !state.allows_report() {
            self.fault(Fault::UnwantedReport(number));
        }
        self.check_message_id(number, hash(message_id));
        let report = hash(transaction_id) << STATUS_BITS | (status as u32 + 1);
        match cell.compare_exchange(0, report, SeqCst, SeqCst) {
            Ok(_) => drop(self.statuses[status as usize].fetch_add(1, SeqCst)),
            Err(first) if first == report => {}
            Err(first) if first & STATUS_MASK != report & STATUS_MASK => {
                self.fault(Fault::ConflictingStatuses(number, stage));
            }
            Err(_) => self.fault(Fault::ConflictingTransactionIds(number, stage)),
        }
        self.reach(number, stage);
    }

    pub(crate) fn fault(&self, fault: Fault) {
        let mut faults = self.faults.lock();
        if faults.len() < FAULTS_KEPT {
            faults.push(fault);
        }
        self.fault_count.fetch_add(1, SeqCst);
    }

    /// The number by which states name `parts`.
    fn keep(&self, parts: &Arc<[Part]>) -> usize {
        let mut contents = self.contents.write();
        if contents
            .last()
            .is_none_or(|versions| versions[..] != [parts.clone()])
        {
            assert!(
                contents.len() < State::MAX_CONTENT,
                "the ledger has no room for more distinct contents"
            );
            contents.push(vec![parts.clone()]);
        }
        contents.len()
    }

    fn state(&self, number: Number) -> State {
        let cell = self.states.cell(number);
        State(cell.map_or(0, |cell| cell.load(SeqCst)))
    }

    fn is_ignored(&self, number: Number) -> bool {
        self.state(number).mark() == Mark::Ignored
    }

    fn check_message_id(&self, number: Number, hash: u32) {
        let Some(cell) = self.message_ids.cell(number) else {
            return;
        };
        let first = cell.compare_exchange(0, hash, SeqCst, SeqCst);
        if first.is_err_and(|first| first != hash) && !self.is_ignored(number) {
            self.fault(Fault::ConflictingMessageIds(number));
        }
    }

    fn reach(&self, number: Number, stage: Stage) {
        let before = self.change(number, |state| {
            if state.is_known() {
                state.reaching(stage)
            } else {
                state
            }
        });
        match before.filter(|state| state.is_known()) {
            None => self.fault(Fault::NeverSubmitted(number, stage)),
            Some(state) if state.mark().forbids(stage) => {
                self.fault(Fault::Forbidden(number, stage));
            }
            Some(state) if state.has_reached(stage) => {
                self.repeats[stage as usize].fetch_add(1, SeqCst);
            }
            Some(_) => {}
        }
    }

    /// Changes a recipient and the counts that follow from it. Returns its earlier state.
    fn change(&self, number: Number, change: impl Fn(State) -> State) -> Option<State> {
        let cell = self.states.cell(number)?;
        let update = |bits| Some(change(State(bits)).0);
        let before = State(cell.try_update(SeqCst, SeqCst, update).ok()?);
        let after = change(before);
        let (was_outstanding, is_outstanding) = (before.outstanding(), after.outstanding());
        // Later stages first, so that a reader never finds an acknowledged recipient with nothing owed.
        for stage in Stage::ALL.into_iter().rev() {
            if after.has_reached(stage) && !before.has_reached(stage) {
                self.reached[stage as usize].fetch_add(1, SeqCst);
            }
            let bit = |mask: u32| i64::from(mask >> stage as u32 & 1);
            let step = bit(is_outstanding) - bit(was_outstanding);
            if step != 0 {
                self.outstanding[stage as usize].fetch_add(step, SeqCst);
            }
        }
        Some(before)
    }
}

/// Never zero, which marks an empty cell.
fn hash(text: &str) -> u32 {
    let mut hasher = DefaultHasher::new();
    hasher.write(text.as_bytes());
    (hasher.finish() as u32).max(1)
}
