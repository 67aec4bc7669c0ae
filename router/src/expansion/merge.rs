//! Merges a message's own addresses with its lists, each address once.

use std::ops::Bound;

use mmsc_proto::{
    Address, AddressList, AddressPage, BATCH_SIZE, Expansion, ListUse, Message, MessageId,
    Recipients,
};
use mmsc_store::{Commit, ListUseKey, PageKey, Result, State};

use super::Slice;

const PAGES_PER_STEP: usize = 16;

/// Moves the cursor, and lets go of the pages that are behind it.
pub(super) async fn next(
    state: &State,
    message: &Message,
    expansion: &mut Expansion,
    commit: &mut Commit,
) -> Result<Slice> {
    let own = match message.recipients {
        Some(Recipients::Stored(set)) => set.id.filter(|_| set.count > 0),
        _ => None,
    };
    let lists = message.lists.iter().filter_map(|set| set.id);
    let sets: Vec<MessageId> = own.into_iter().chain(lists.clone()).collect();
    let cursor = expansion.cursor.clone().unwrap_or_default();
    let rest = |&set: &MessageId| {
        (
            Bound::Excluded(PageKey {
                set,
                last: cursor.clone(),
            }),
            PageKey::after_all(set),
        )
    };
    let pages_per_set = (PAGES_PER_STEP / sets.len().max(1)).max(2);
    let scans = state
        .scan_each::<AddressPage>(&sets.iter().map(rest).collect::<Vec<_>>(), pages_per_set)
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
        .filter(|address| *address > cursor && horizon.is_none_or(|horizon| address <= horizon))
        .collect();
    if sets.len() > 1 {
        addresses.sort();
        addresses.dedup();
    }
    let is_last = horizon.is_none();
    if !is_last && addresses.len() > BATCH_SIZE {
        addresses.truncate(addresses.len() / BATCH_SIZE * BATCH_SIZE);
    }

    let cursor = expansion
        .cursor
        .insert(addresses.last().cloned().unwrap_or(cursor));
    for (key, _) in scans.iter().flatten() {
        if Some(key.set) == own && key.last <= *cursor {
            commit.delete::<AddressPage>(key);
        }
    }
    for set in lists.filter(|_| is_last) {
        commit.delete::<ListUse>(&ListUseKey {
            set,
            message: message.message_id(),
        });
    }
    Ok(Slice {
        addresses,
        is_last,
        ..Slice::default()
    })
}
