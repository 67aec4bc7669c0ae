//! The `submit_sm` of one bind that have no answer yet.

use mmsc_proto::hash::HashMap;
use tokio::time::Instant;

use crate::work::Ticket;

pub struct Submitted {
    pub ticket: Ticket,
    /// Where its PDU begins in the stream.
    pub position: u64,
    pub sent_at: Instant,
}

#[derive(Default)]
pub struct Window {
    by_sequence: HashMap<u32, Submitted>,
    /// Nothing was sent before this. It is made exact only when it seems to have timed out.
    oldest: Option<Instant>,
    is_exclusive: bool,
}

impl Window {
    pub fn is_empty(&self) -> bool {
        self.by_sequence.is_empty()
    }

    /// How many more fit into a window of `size`.
    pub fn room(&self, size: usize) -> usize {
        if self.is_exclusive {
            0
        } else {
            size.saturating_sub(self.by_sequence.len())
        }
    }

    pub fn oldest(&self) -> Option<Instant> {
        self.oldest
    }

    pub fn sent_at(&self, sequence: u32) -> Option<Instant> {
        Some(self.by_sequence.get(&sequence)?.sent_at)
    }

    pub fn insert(&mut self, sequence: u32, submitted: Submitted) {
        self.is_exclusive = submitted.ticket.goes_alone;
        self.oldest.get_or_insert(submitted.sent_at);
        self.by_sequence.insert(sequence, submitted);
    }

    pub fn remove(&mut self, sequence: u32) -> Option<Ticket> {
        let submitted = self.by_sequence.remove(&sequence)?;
        self.is_exclusive = false;
        Some(submitted.ticket)
    }

    /// Removes those whose time of sending `is_over`, in the order in which they were sent.
    pub fn remove_where(&mut self, is_over: impl Fn(Instant) -> bool) -> Vec<Submitted> {
        let over = self
            .by_sequence
            .extract_if(|_, submitted| is_over(submitted.sent_at));
        let mut removed: Vec<_> = over.map(|(_, submitted)| submitted).collect();
        removed.sort_unstable_by_key(|submitted| submitted.position);
        self.oldest = self
            .by_sequence
            .values()
            .map(|submitted| submitted.sent_at)
            .min();
        self.is_exclusive &= !self.is_empty();
        removed
    }
}
