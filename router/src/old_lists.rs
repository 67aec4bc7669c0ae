//! Removes a version of a distribution list that is no longer current, once no message needs it.

use std::ops::Bound;

use mmsc_proto::{Address, AddressPage, ListUse, MessageId, Timer};
use mmsc_store::{Commit, ListUseKey, PageKey, Result, State, TimerKey};

const PAGES_PER_STEP: usize = 64;
const RECHECK_SECONDS: u64 = 600;

/// One version that is being removed.
pub(crate) struct OldList {
    pub timer: TimerKey,
    set: MessageId,
    /// The last address of the last page that is gone.
    cursor: Address,
}

impl OldList {
    pub(crate) fn new(timer: TimerKey, set: MessageId) -> Self {
        Self {
            timer,
            set,
            cursor: Address::default(),
        }
    }

    /// Says whether it should have another turn.
    pub(crate) async fn remove_some(
        &mut self,
        state: &State,
        now: u64,
        commit: &mut Commit,
    ) -> Result<bool> {
        let set = self.set;
        let [first, last] = [0, u8::MAX].map(|byte| ListUseKey {
            set,
            message: MessageId::from_bytes([byte; MessageId::BYTES]),
        });
        if !state
            .scan::<ListUse>(Bound::Included(first), last, 1)
            .await?
            .is_empty()
        {
            commit.delete::<Timer>(&self.timer);
            commit.put(&self.timer.subject.timer(now + RECHECK_SECONDS), &Timer {});
            return Ok(false);
        }
        let rest = Bound::Excluded(PageKey {
            set,
            last: self.cursor.clone(),
        });
        let pages = state
            .scan::<AddressPage>(rest, PageKey::after_all(set), PAGES_PER_STEP)
            .await?;
        let has_more = pages.len() == PAGES_PER_STEP;
        for (key, _) in pages {
            commit.delete::<AddressPage>(&key);
            self.cursor = key.last;
        }
        if !has_more {
            commit.delete::<Timer>(&self.timer);
        }
        Ok(has_more)
    }
}
