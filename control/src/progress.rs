//! How far a message has come.

use mmsc_proto::{
    Batch, Expansion, Message, ReadStatus, Recipients, Slot, Status, Tally, unix_seconds,
};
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

    /// The recipients who have been notified, whatever came of it.
    pub fn notified(&self) -> u64 {
        let is_past = |status: &Status| *status >= Status::Notified && !status.is_failure();
        let past = Status::ALL.into_iter().filter(is_past);
        past.map(|status| self.counts.count(status)).sum::<u64>()
            + self.counts.failed_after_notification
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
                .for_each(|slot| count_slot(&mut counts, &slot));
        }
    } else {
        for (_, tally) in state.tallies(id).await? {
            for entry in &tally.counts {
                counts.add(entry.status(), entry.count as i64);
            }
            counts.add_funnel(&tally);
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

fn count_slot(counts: &mut Tally, slot: &Slot) {
    counts.add(slot.status, 1);
    counts.read += u64::from(slot.read_status == Some(ReadStatus::Read));
    if slot.status.is_failure() {
        counts.add_failures(slot.status, slot.reason, 1);
        counts.failed_after_notification += u64::from(slot.was_notified());
    }
}
