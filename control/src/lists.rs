//! Versions of distribution lists.
//!
//! A version is a set of sorted pages that never change. One row names the current version, so a
//! swap is one write. Every other version has a timer, at which a router removes its pages unless
//! a message has yet to be expanded from them.

use std::ops::Bound;

use mmsc_proto::{
    Address, AddressList, AddressPage, AddressSet, BATCH_SIZE, DistributionList, ListUse, Message,
    MessageId, Recipients, Timer, unix_millis, unix_seconds,
};
use mmsc_store::{
    Commit, ListKey, ListUseKey, PageKey, Result, State, StoreError, Subject, Table, TimerKey,
    Versioned,
};

const ADDRESSES_PER_PAGE: usize = 4 * BATCH_SIZE;
const LONGEST_UPLOAD_SECONDS: u64 = 6 * 3600;

/// Adds sorted, distinct addresses to a set. They must come after all that it has.
pub fn add_pages(commit: &mut Commit, set: MessageId, addresses: &[Address]) {
    for page in addresses.chunks(ADDRESSES_PER_PAGE) {
        let key = PageKey {
            set,
            last: page.last().cloned().unwrap_or_default(),
        };
        commit.put(
            &key,
            &AddressPage {
                addresses: Some(AddressList::from_sorted(page)),
            },
        );
    }
}

/// The sets that a message goes to: its own addresses, and its lists.
pub fn sets_of(message: &Message) -> Vec<MessageId> {
    let own = match message.recipients {
        Some(Recipients::Stored(set)) => set.id.filter(|_| set.count > 0),
        _ => None,
    };
    let lists = message.lists.iter().filter_map(|set| set.id);
    own.into_iter().chain(lists).collect()
}

/// The addresses of several sets that come next, in ascending order and each once.
pub struct Merged {
    pub addresses: Vec<Address>,
    pub is_last: bool,
    /// The pages that were read.
    pub pages: Vec<PageKey>,
}

pub async fn merge_after(
    state: &State,
    sets: &[MessageId],
    cursor: &Address,
    pages_per_set: usize,
) -> Result<Merged> {
    let rest = |&set: &MessageId| {
        let last = cursor.clone();
        (
            Bound::Excluded(PageKey { set, last }),
            PageKey::after_all(set),
        )
    };
    let ranges: Vec<_> = sets.iter().map(rest).collect();
    let scans = state
        .scan_each::<AddressPage>(&ranges, pages_per_set)
        .await?;

    // Beyond the last page read of a set that has more, addresses may be missing.
    let horizon = scans
        .iter()
        .filter_map(|pages| pages.get(pages_per_set - 1))
        .map(|(key, _)| &key.last)
        .min();
    let mut addresses: Vec<Address> = scans
        .iter()
        .flatten()
        .flat_map(|(_, page)| &page.addresses)
        .flat_map(AddressList::iter)
        .filter(|address| address > cursor && horizon.is_none_or(|horizon| address <= horizon))
        .collect();
    if sets.len() > 1 {
        addresses.sort();
        addresses.dedup();
    }
    Ok(Merged {
        addresses,
        is_last: horizon.is_none(),
        pages: scans.into_iter().flatten().map(|(key, _)| key).collect(),
    })
}

/// Makes the commit that accepts `message` keep the version that `row` names.
/// If the list has changed since it was read, the commit has a conflict on [`Table::Lists`].
pub fn hold(
    commit: &mut Commit,
    key: &ListKey,
    row: &Versioned<DistributionList>,
    message: MessageId,
) {
    commit.require::<DistributionList>(key, Some(row.version));
    let set = row.value.set.unwrap_or_default().id.unwrap_or_default();
    commit.put(&ListUseKey { set, message }, &ListUse {});
}

/// A version that is being written. If it is dropped, its timer clears it away.
pub struct NewVersion {
    state: State,
    id: MessageId,
    count: u64,
}

impl NewVersion {
    pub fn new(state: State) -> Self {
        Self {
            state,
            id: MessageId::new(unix_millis(), mmsc_proto::random()),
            count: 0,
        }
    }

    /// See [`add_pages`]. Some tens of thousands at a time, in a multiple of 1,024, is best.
    pub async fn append(&mut self, addresses: &[Address]) -> Result<()> {
        let mut commit = Commit::default();
        commit.put(&self.timer(), &Timer {});
        add_pages(&mut commit, self.id, addresses);
        self.count += addresses.len() as u64;
        self.state.commit(commit).await
    }

    /// Makes it the current version.
    pub async fn publish(self, key: &ListKey) -> Result<DistributionList> {
        if unix_seconds() > self.id.accepted_at() + LONGEST_UPLOAD_SECONDS {
            return Err(StoreError::Unavailable(
                "the list took over six hours to store".into(),
            ));
        }
        let list = DistributionList {
            set: Some(AddressSet {
                id: Some(self.id),
                count: self.count,
            }),
            uploaded_at: unix_seconds(),
        };
        swap(&self.state, key, |commit| {
            commit.delete::<Timer>(&self.timer());
            commit.put(key, &list);
        })
        .await?;
        Ok(list)
    }

    fn timer(&self) -> TimerKey {
        Subject::OldList(self.id).timer(self.id.accepted_at() + 2 * LONGEST_UPLOAD_SECONDS)
    }
}

/// Says whether there was such a list. Messages that were accepted for it still reach it.
pub async fn remove(state: &State, key: &ListKey) -> Result<bool> {
    swap(state, key, |commit| commit.delete::<DistributionList>(key)).await
}

/// Retires the current version, if there is one, in the same commit as `change`.
async fn swap(state: &State, key: &ListKey, change: impl Fn(&mut Commit)) -> Result<bool> {
    loop {
        let current = state.get::<DistributionList>(key).await?;
        let mut commit = Commit::default();
        commit.require::<DistributionList>(key, current.as_ref().map(|row| row.version));
        if let Some(set) = current.as_ref().and_then(|row| row.value.set?.id) {
            commit.put(
                &Subject::OldList(set).first_timer(unix_seconds()),
                &Timer {},
            );
        }
        change(&mut commit);
        match state.commit(commit).await {
            Err(StoreError::Conflict(Table::Lists)) => {}
            result => return result.map(|()| current.is_some()),
        }
    }
}
