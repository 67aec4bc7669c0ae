//! Finds the handsets that have an earlier revision of another message.

use std::ops::Bound;

use mmsc_proto::{
    AddressList, Batch, Expansion, MAX_BATCHES, MessageId, Retrievers, Shard, Status, Timer,
};
use mmsc_store::{Result, State, Subject};

use super::Slice;

const BATCHES_PER_STEP: usize = 64;

/// Whether a shard of the original has yet to take up the replace, and so maybe the fetches before it.
pub(super) async fn is_news_pending(
    state: &State,
    retrievers: Retrievers,
    replacement: MessageId,
) -> Result<bool> {
    let original = retrievers.message.unwrap_or_default();
    let timers_of = |number| {
        let subject = Subject::revision(original.batch(number), retrievers.before_revision);
        // They were made just after the replacement's ID.
        [0, 1].map(|later| subject.first_timer(replacement.accepted_at() + later))
    };
    let timers: Vec<_> = (0..Shard::COUNT as u32).flat_map(timers_of).collect();
    let rows = state.get_each::<Timer>(&timers).await?;
    Ok(rows.iter().any(|row| matches!(row, Ok(Some(_)))))
}

pub(super) async fn next(
    state: &State,
    retrievers: Retrievers,
    expansion: &mut Expansion,
) -> Result<Slice> {
    let original = retrievers.message.unwrap_or_default();
    let unread = Bound::Included(original.batch(expansion.batches_read));
    let batches = state
        .scan::<Batch>(unread, original.batch(MAX_BATCHES), BATCHES_PER_STEP)
        .await?;
    let mut slice = Slice {
        is_last: batches.len() < BATCHES_PER_STEP,
        ..Slice::default()
    };
    for (key, batch) in batches {
        let addresses = batch.addresses.iter().flat_map(AddressList::iter);
        for (index, (address, slot)) in (0..).zip(addresses.zip(batch.slots())) {
            let has_it = matches!(slot.status, Status::Fetched | Status::Retrieved);
            if has_it && slot.fetched_revision < retrievers.before_revision {
                slice.addresses.push(address);
                slice.replaces.push(key.number << 8 | index);
            }
        }
        expansion.batches_read = key.number + 1;
    }
    Ok(slice)
}
