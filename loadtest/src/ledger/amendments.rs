//! What changes the ledger's view of recipients after, or before, their submit.

use std::sync::{Arc, atomic::Ordering::SeqCst};

use super::{Ledger, Stage, hash, state::Mark};
use crate::{Number, Part};

impl Ledger {
    /// These must get nothing: a notification is a fault. A delivery report that was asked for stays owed.
    pub fn withhold(&self, numbers: impl IntoIterator<Item = Number>) {
        self.mark(numbers, Mark::Withheld);
    }

    /// From now on any notification, retrieval or report is a fault,
    /// but for those that have retrieved or been reported already.
    pub fn cancel(&self, numbers: impl IntoIterator<Item = Number>) {
        let ends = [Stage::Retrieved, Stage::Reported];
        let is_open = |number: &Number| !ends.iter().any(|end| self.has_reached(*number, *end));
        self.mark(numbers.into_iter().filter(is_open), Mark::Cancelled);
    }

    /// Takes numbers out of the audit, so that they can have any messages, submitted or not.
    pub fn ignore(&self, numbers: impl IntoIterator<Item = Number>) {
        self.mark(numbers, Mark::Ignored);
    }

    /// Nothing more is owed, and what is under way may still arrive.
    pub(crate) fn release(&self, numbers: impl IntoIterator<Item = Number>) {
        for number in numbers {
            self.change(number, |state| {
                let later = Stage::ALL.into_iter().skip(1);
                later.fold(state, |state, stage| state.owing(stage, false))
            });
        }
    }

    /// Lets the recipients retrieve these parts as well as those that they were sent.
    pub(crate) fn allow_content(&self, numbers: &[Number], parts: &Arc<[Part]>) {
        let mut contents = self.contents.write();
        for number in numbers {
            let position = self.state(*number).content().checked_sub(1);
            if let Some(versions) = position.and_then(|position| contents.get_mut(position))
                && versions.last() != Some(parts)
            {
                versions.push(parts.clone());
            }
        }
    }

    pub(crate) fn recipients_of(&self, message_id: &str) -> Vec<Number> {
        let (wanted, cells) = (hash(message_id), self.message_ids.iter());
        let found = cells.filter(|(_, cell)| cell.load(SeqCst) == wanted);
        found.map(|(index, _)| Number::nth(index)).collect()
    }

    fn mark(&self, numbers: impl IntoIterator<Item = Number>, mark: Mark) {
        for number in numbers {
            self.change(number, |state| state.marked(mark));
        }
    }
}
