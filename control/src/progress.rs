//! How far a message has come.

use mmsc_proto::{Batch, Expansion, Message, Recipients, Status, Tally, unix_seconds};
use mmsc_store::{Result, State};

pub struct Progress {
    pub total: u64,
    /// False while lists may still turn out to overlap, or retrievers are still being found.
    pub is_total_known: bool,
    /// They add up to `total`.
    pub counts: Tally,
}

impl Progress {
    /// Whether nobody is left for whom the server could still change anything.
    pub fn is_finished(&self) -> bool {
        let open = |status: &Status| {
            !status.is_final() && *status != Status::Transferred && self.counts.count(*status) > 0
        };
        self.is_total_known && !Status::ALL.iter().any(open)
    }

    /// The recipients who are not final.
    pub fn open(&self) -> u64 {
        let open = Status::ALL.into_iter().filter(|status| !status.is_final());
        open.map(|status| self.counts.count(status)).sum()
    }

    /// The handsets that have the message.
    pub fn retrievers(&self) -> u64 {
        self.counts.count(Status::Fetched) + self.counts.count(Status::Retrieved)
    }
}

/// Reads one batch or one row per shard, however many recipients there are.
pub async fn progress(state: &State, message: &Message) -> Result<Progress> {
    let (id, mut counts) = (message.message_id(), Tally::default());
    let (mut total, mut is_total_known) = (message.recipient_count(), true);
    if message.inline_recipients().is_some() {
        for batch in state.get::<Batch>(&id.batch(0)).await?.iter() {
            batch
                .value
                .slots()
                .for_each(|slot| counts.add(slot.status, 1));
        }
    } else {
        for entry in state
            .tallies(id)
            .await?
            .iter()
            .flat_map(|(_, tally)| &tally.counts)
        {
            counts.add(entry.status(), entry.count as i64);
        }
        let is_found_later = matches!(message.recipients, Some(Recipients::Retrievers(_)));
        if is_found_later || !message.lists.is_empty() {
            let expansion = state
                .get::<Expansion>(&id)
                .await?
                .map(|row| row.value)
                .unwrap_or_default();
            is_total_known = expansion.complete;
            if is_total_known || is_found_later {
                total = expansion.recipients;
            }
        }
    }
    let waiting = if message.earliest_delivery() > unix_seconds() {
        Status::Scheduled
    } else {
        Status::Queued
    };
    counts.add(waiting, total.saturating_sub(counts.total()) as i64);
    Ok(Progress {
        total,
        is_total_known,
        counts,
    })
}
