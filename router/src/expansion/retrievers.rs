//! Finds the handsets that have an earlier revision of another message.

use std::ops::Bound;

use mmsc_proto::{AddressList, Batch, Expansion, MAX_BATCHES, Retrievers, Status};
use mmsc_store::{Result, State};

use super::Slice;

const BATCHES_PER_STEP: usize = 64;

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
