//! Cuts a message's stored recipients into batches, and removes the message after the last of them.
//!
//! The owner of the message's home shard writes each batch's first row, whichever
//! shard that is in. The same commit moves the cursor, so no batch is made twice,
//! and from then on only the batch's own shard writes it.

use std::ops::Bound;

use mmsc_config::Config;
use mmsc_proto::{
    Address, AddressList, AddressPage, BATCH_SIZE, BatchKey, Expansion, Message, MessageId,
    Recipients, Tally, Timer,
};
use mmsc_store::{Commit, PageKey, Result, State, Subject};

use crate::{batch::new_row, rules::Terms};

const PAGES_PER_STEP: usize = 16;
/// A message outlives its last batch by at most this share of the retention.
const REMOVAL_CHECKS_PER_RETENTION: u64 = 24;

#[derive(Default)]
pub(crate) struct Progress {
    pub new_batches: Vec<BatchKey>,
    /// Whether it should have another turn soon. Until then its timer stays overdue.
    pub has_more: bool,
}

pub(crate) async fn advance(
    state: &State,
    config: &Config,
    id: MessageId,
    now: u64,
    commit: &mut Commit,
) -> Result<Progress> {
    let Some(message) = state.get::<Message>(&id).await? else {
        return Ok(Progress::default());
    };
    let Some(Recipients::Stored(set)) = &message.value.recipients else {
        return Ok(Progress::default());
    };
    let subject = Subject::Expansion(id);
    let first = Expansion {
        timer_at: subject.first_timer(id.accepted_at()).due_at,
        ..Expansion::default()
    };
    let mut expansion = state
        .get::<Expansion>(&id)
        .await?
        .map_or(first, |row| row.value);
    let retention = config.retention.finished.seconds();
    let terms = Terms::from(&message.value);
    let mut progress = Progress::default();

    let timer_at = if expansion.complete {
        if expansion.timer_at > now || remove_if_finished(state, id, &expansion, commit).await? {
            return Ok(progress);
        }
        now + retention.div_ceil(REMOVAL_CHECKS_PER_RETENTION)
    } else if terms.earliest_delivery > now {
        terms.earliest_delivery
    } else {
        let set = set.id.unwrap_or_default();
        let cursor = PageKey {
            set,
            last: expansion.cursor.clone().unwrap_or_default(),
        };
        let pages = state
            .scan::<AddressPage>(
                Bound::Excluded(cursor),
                PageKey::after_all(set),
                PAGES_PER_STEP,
            )
            .await?;
        let addresses: Vec<Address> = pages
            .iter()
            .flat_map(|(_, page)| &page.addresses)
            .flat_map(AddressList::iter)
            .collect();

        for addresses in addresses.chunks(BATCH_SIZE) {
            let key = id.batch(expansion.batches);
            let timer = Subject::Batch(key).first_timer(now);
            let epoch = id.accepted_at().min(now);
            commit.put(
                &key,
                &new_row(
                    AddressList::from_sorted(addresses),
                    &terms,
                    epoch,
                    timer.due_at,
                    now,
                ),
            );
            commit.put(&timer, &Timer {});
            progress.new_batches.push(key);
            expansion.batches += 1;
        }
        pages
            .iter()
            .for_each(|(key, _)| commit.delete::<AddressPage>(key));
        expansion.cursor = addresses.last().cloned().or(expansion.cursor);
        progress.has_more = pages.len() == PAGES_PER_STEP;
        expansion.complete = !progress.has_more;
        if expansion.complete {
            now + retention
        } else {
            expansion.timer_at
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

async fn remove_if_finished(
    state: &State,
    id: MessageId,
    expansion: &Expansion,
    commit: &mut Commit,
) -> Result<bool> {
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
    Ok(true)
}
