//! Finds which copy of a message a handset holds, after several extended replaces.

use mmsc_proto::{Batch, Expansion, Message, MessageId, RecipientKey, Status};
use mmsc_store::{Result, State};

/// How many messages that extended replaces made are followed from one original.
pub const MOST_REPLACEMENTS: usize = 32;

/// The copy whose place `replacement` takes: `copy`, or what the handset has fetched in its stead.
pub async fn latest_copy(
    state: &State,
    mut copy: RecipientKey,
    replacement: MessageId,
) -> Result<RecipientKey> {
    'descent: for _ in 0..MOST_REPLACEMENTS {
        let row = state.get::<Message>(&copy.batch_key().message_id()).await?;
        let made = row.map(|row| row.value.replacements).unwrap_or_default();
        let earlier = made.split(|id| *id == replacement).next();
        for id in earlier.unwrap_or_default().iter().rev() {
            if let Some(later) = fetched_in_place_of(state, *id, copy).await? {
                copy = later;
                continue 'descent;
            }
        }
        break;
    }
    Ok(copy)
}

/// A replacement's recipients are in the order of the original's, so its batches can be bisected.
async fn fetched_in_place_of(
    state: &State,
    replacement: MessageId,
    copy: RecipientKey,
) -> Result<Option<RecipientKey>> {
    let position = copy.batch_key().number << 8 | copy.slot;
    let expansion = state.get::<Expansion>(&replacement).await?;
    let mut range = 0..expansion.map_or(0, |row| row.value.batches);
    while !range.is_empty() {
        let key = replacement.batch(range.start.midpoint(range.end));
        let Some(batch) = state.get::<Batch>(&key).await?.map(|row| row.value) else {
            break;
        };
        match batch.replaces.binary_search(&position) {
            Ok(index) => {
                let status = batch.slot(index).status;
                let has_it = matches!(status, Status::Fetched | Status::Retrieved);
                return Ok(has_it.then(|| key.recipient(index as u32)));
            }
            Err(0) => range.end = key.number,
            Err(index) if index == batch.replaces.len() => range.start = key.number + 1,
            Err(_) => break,
        }
    }
    Ok(None)
}
