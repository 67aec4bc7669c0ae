//! Cuts a message's stored recipients into batches, and removes the message after the last of them.
//!
//! The owner of the message's home shard writes each batch's first row, whichever
//! shard that is in. The same commit moves the cursor, so no batch is made twice,
//! and from then on only the batch's own shard writes it.

mod merge;
mod retrievers;

use mmsc_config::Config;
use mmsc_proto::{
    Address, AddressList, BATCH_SIZE, Batch, BatchKey, Expansion, Message, MessageId, Recipients,
    Tally, Timer,
};
use mmsc_store::{Commit, Result, State, Subject};

use crate::{batch::new_row, rules::Clock};

/// A message outlives its last batch by at most this share of the retention.
const REMOVAL_CHECKS_PER_RETENTION: u64 = 24;

#[derive(Default)]
pub(crate) struct Progress {
    pub new_batches: Vec<BatchKey>,
    /// Whether it should have another turn soon. Until then its timer stays overdue.
    pub has_more: bool,
}

/// The recipients that come next, in ascending order.
#[derive(Default)]
struct Slice {
    addresses: Vec<Address>,
    /// See `Batch.replaces`.
    replaces: Vec<u32>,
    is_last: bool,
}

pub(crate) async fn advance(
    state: &State,
    config: &Config,
    id: MessageId,
    clock: Clock,
    commit: &mut Commit,
) -> Result<Progress> {
    let mut progress = Progress::default();
    let message = state.get::<Message>(&id).await?.map(|row| row.value);
    let Some(message) = message.filter(|message| message.inline_recipients().is_none()) else {
        return Ok(progress);
    };
    let (subject, now) = (Subject::Expansion(id), clock.now);
    let first = Expansion {
        timer_at: subject.first_timer(id.accepted_at()).due_at,
        ..Expansion::default()
    };
    let first_timer_at = first.timer_at;
    let mut expansion = state
        .get::<Expansion>(&id)
        .await?
        .map_or(first, |row| row.value);
    let retention = config.retention.finished.seconds();
    // Another message's batches may be gone by the earliest delivery.
    let is_found_in_batches = matches!(message.recipients, Some(Recipients::Retrievers(_)));

    let timer_at = if expansion.complete {
        if expansion.timer_at > now
            || remove_if_finished(state, &message, &expansion, commit).await?
        {
            return Ok(progress);
        }
        now + retention.div_ceil(REMOVAL_CHECKS_PER_RETENTION)
    } else if message.earliest_delivery() > now && !message.is_cancelled() && !is_found_in_batches {
        message.earliest_delivery()
    } else if let Some(Recipients::Retrievers(retrievers)) = message.recipients
        && expansion.batches_read == 0
        && clock.heard_until >= first_timer_at
        && retrievers::is_news_pending(state, retrievers, id).await?
    {
        now + 1
    } else {
        let slice = match message.recipients {
            // News of the last fetches is still on its way, until the first timer.
            Some(Recipients::Retrievers(_)) if clock.heard_until < first_timer_at => {
                return Ok(progress);
            }
            Some(Recipients::Retrievers(retrievers)) => {
                retrievers::next(state, retrievers, &mut expansion).await?
            }
            _ => merge::next(state, &message, &mut expansion, commit).await?,
        };
        progress.new_batches = add_batches(id, &slice, &mut expansion, now, commit);
        (expansion.complete, progress.has_more) = (slice.is_last, !slice.is_last);
        if expansion.complete {
            now + retention
        } else {
            // After a replace or a cancel, the timer may still be at the old earliest delivery.
            expansion.timer_at.min(subject.first_timer(now).due_at)
        }
    };

    if timer_at != expansion.timer_at {
        commit.delete::<Timer>(&subject.timer(expansion.timer_at));
        commit.put(&subject.timer(timer_at), &Timer {});
        expansion.timer_at = timer_at;
    }
    commit.put(&id, &expansion);
    Ok(progress)
}

fn add_batches(
    id: MessageId,
    slice: &Slice,
    expansion: &mut Expansion,
    now: u64,
    commit: &mut Commit,
) -> Vec<BatchKey> {
    let mut keys = Vec::new();
    let mut replaces = slice.replaces.chunks(BATCH_SIZE);
    for addresses in slice.addresses.chunks(BATCH_SIZE) {
        let key = id.batch(expansion.batches);
        let timer = Subject::Batch(key).first_timer(now);
        let epoch = id.accepted_at().min(now);
        let row = Batch {
            replaces: replaces.next().unwrap_or_default().into(),
            ..new_row(
                AddressList::from_sorted(addresses),
                epoch,
                timer.due_at,
                now,
            )
        };
        commit.put(&key, &row);
        commit.put(&timer, &Timer {});
        keys.push(key);
        expansion.batches += 1;
    }
    expansion.recipients += slice.addresses.len() as u64;
    keys
}

async fn remove_if_finished(
    state: &State,
    message: &Message,
    expansion: &Expansion,
    commit: &mut Commit,
) -> Result<bool> {
    let id = message.message_id();
    let tallies = state.tallies(id).await?;
    if tallies
        .iter()
        .map(|(_, tally)| tally.batches_removed)
        .sum::<u32>()
        < expansion.batches
    {
        return Ok(false);
    }
    tallies
        .iter()
        .for_each(|(key, _)| commit.delete::<Tally>(key));
    commit.delete::<Timer>(&Subject::Expansion(id).timer(expansion.timer_at));
    commit.delete::<Expansion>(&id);
    commit.delete::<Message>(&id);
    commit.unindex(mmsc_control::search::index_keys(message));
    Ok(true)
}
