//! Merges a message's own addresses with its lists, each address once.

use mmsc_control::lists::{self, Merged};
use mmsc_proto::{AddressPage, BATCH_SIZE, Expansion, ListUse, Message, Recipients};
use mmsc_store::{Commit, ListUseKey, Result, State};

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
        Some(Recipients::Stored(set)) => set.id,
        _ => None,
    };
    let lists = message.lists.iter().filter_map(|set| set.id);
    let sets = lists::sets_of(message);
    let cursor = expansion.cursor.clone().unwrap_or_default();
    let pages_per_set = (PAGES_PER_STEP / sets.len().max(1)).max(2);
    let Merged {
        mut addresses,
        is_last,
        pages,
    } = lists::merge_after(state, &sets, &cursor, pages_per_set).await?;
    if !is_last && addresses.len() > BATCH_SIZE {
        addresses.truncate(addresses.len() / BATCH_SIZE * BATCH_SIZE);
    }

    let cursor = expansion
        .cursor
        .insert(addresses.last().cloned().unwrap_or(cursor));
    for key in &pages {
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
