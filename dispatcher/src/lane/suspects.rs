//! Tells a task that upsets the peer from the tasks that were merely there when it did.
//!
//! The record outlives the job: a task that times out is usually past its deadline by then,
//! and comes back in another.

use mmsc_proto::hash::HashMap;

use crate::work::{Fault, TaskKey};

const GUILTY_POINTS: u8 = 12;
/// Far more than can be suspect at once for a reason. Past it all are forgiven.
const MOST_SUSPECTS: usize = 16_384;

#[derive(Debug, PartialEq, Eq)]
pub enum Finding {
    TryAgain,
    /// The next break would be its last, so nothing else may be in flight with it.
    TryAlone,
    Guilty,
}

#[derive(Default)]
pub struct Suspects {
    records: HashMap<TaskKey, Record>,
}

struct Record {
    points: u8,
    /// How many answers the lane had had at the task's last fault.
    answers: u64,
}

impl Suspects {
    /// `answers` counts all that the lane has had.
    pub fn accuse(&mut self, task: TaskKey, fault: Fault, answers: u64) -> Finding {
        if self.records.len() >= MOST_SUSPECTS {
            self.records.clear();
        }
        let record = self
            .records
            .entry(task)
            .or_insert(Record { points: 0, answers });
        // A peer that turns everything away says nothing about this task.
        let others_got_through = std::mem::replace(&mut record.answers, answers) != answers;
        let points = match fault {
            Fault::Broken | Fault::TimedOut => GUILTY_POINTS / 3,
            Fault::Declined if others_got_through => GUILTY_POINTS / 3,
            Fault::Throttled if others_got_through => 1,
            Fault::Declined | Fault::Throttled | Fault::Unreachable => 0,
        };
        record.points += points;
        if record.points >= GUILTY_POINTS {
            self.records.remove(&task);
            Finding::Guilty
        } else if fault == Fault::Broken && record.points + points >= GUILTY_POINTS {
            Finding::TryAlone
        } else {
            Finding::TryAgain
        }
    }

    pub fn acquit(&mut self, task: impl FnOnce() -> TaskKey) {
        if !self.records.is_empty() {
            self.records.remove(&task());
        }
    }
}
