//! Finds one recipient of a message, or goes through them in the order of their addresses.
//!
//! Batches are disjoint ranges in ascending order, so an address takes a binary search. Whoever
//! is beyond the cursor of the expansion is still in the sorted pages of the request or of a list.

use std::ops::Bound;

use mmsc_proto::{
    Address, AddressList, AddressPage, Batch, BatchKey, Expansion, MAX_BATCHES, Message,
    RecipientKey, Recipients, Slot, Status, unix_seconds,
};
use mmsc_store::{PageKey, Result, State};

use crate::lists;

const BATCHES_PER_READ: usize = 8;
const PAGES_PER_READ: usize = 2;

/// Where one recipient stands.
pub struct Standing {
    pub address: Address,
    pub slot: Slot,
    /// Absent while its batch has no row.
    pub key: Option<RecipientKey>,
    /// The link that a look-up of the number chose.
    pub link: Option<String>,
    pub peer_text: Option<String>,
}

impl Standing {
    fn without_batch(message: &Message, address: Address) -> Self {
        let status = match message.earliest_delivery() > unix_seconds() {
            true => Status::Scheduled,
            false => Status::Queued,
        };
        let slot = Slot {
            status,
            ..Slot::default()
        };
        Self {
            address,
            slot,
            key: None,
            link: None,
            peer_text: None,
        }
    }

    fn all_in(key: BatchKey, batch: &Batch) -> impl Iterator<Item = Self> {
        let slots = (0..).zip(addresses(batch).zip(batch.slots()));
        slots.map(move |(index, (address, slot))| Self {
            address,
            slot,
            key: Some(key.recipient(index)),
            link: batch.text(slot.link).cloned(),
            peer_text: batch.text(slot.peer_text).cloned(),
        })
    }
}

/// The batch that a token names, unless its records are gone.
///
/// A small message gets its batch's row only with its first outcome, which news may overtake.
/// Until then its recipients are all queued.
pub async fn batch(state: &State, key: BatchKey) -> Result<Option<Batch>> {
    if let Some(row) = state.get::<Batch>(&key).await? {
        return Ok(Some(row.value));
    }
    let message = state.get::<Message>(&key.message_id()).await?;
    let addresses = message.and_then(|row| row.value.inline_recipients().cloned());
    Ok(addresses.map(|addresses| Batch {
        addresses: Some(addresses),
        ..Batch::default()
    }))
}

/// `None` if it is no recipient, or if its batch has outlived its retention.
pub async fn find(state: &State, message: &Message, address: &Address) -> Result<Option<Standing>> {
    if message.inline_recipients().is_some() {
        let mut all = inline(state, message).await?.into_iter();
        return Ok(all.find(|standing| standing.address == *address));
    }
    let mut expansion = expansion_of(state, message).await?;
    if !has_passed(message, &expansion, address) {
        if is_in_pages(state, message, address).await? {
            return Ok(Some(Standing::without_batch(message, address.clone())));
        }
        // Its page may have been expanded and removed meanwhile.
        expansion = expansion_of(state, message).await?;
    }
    let Some((key, batch)) = seek(state, message, expansion.batches, address).await? else {
        return Ok(None);
    };
    Ok(Standing::all_in(key, &batch).find(|standing| standing.address == *address))
}

/// Goes through the recipients of a message, with some thousands in memory at most.
pub struct Walk {
    state: State,
    message: Message,
    /// The last address that has been given.
    cursor: Address,
    /// The batch after the cursor, where that is known.
    next_batch: Option<u32>,
}

impl Walk {
    /// The default address is before all others.
    pub fn after(state: State, message: Message, cursor: Address) -> Self {
        Self {
            state,
            message,
            cursor,
            next_batch: None,
        }
    }

    /// The next recipients. It is empty only at the end.
    pub async fn next(&mut self) -> Result<Vec<Standing>> {
        let mut found = match self.message.inline_recipients() {
            Some(_) => inline(&self.state, &self.message).await?,
            None => self.next_stored().await?,
        };
        found.retain(|standing| standing.address > self.cursor);
        if let Some(last) = found.last() {
            self.cursor = last.address.clone();
        }
        Ok(found)
    }

    async fn next_stored(&mut self) -> Result<Vec<Standing>> {
        loop {
            let expansion = expansion_of(&self.state, &self.message).await?;
            let found = self.next_in_batches(expansion.batches).await?;
            if !found.is_empty() || expansion.complete {
                return Ok(found);
            }
            self.next_batch = None;
            let from = self
                .cursor
                .clone()
                .max(expansion.cursor.unwrap_or_default());
            let sets = lists::sets_of(&self.message);
            let merged = lists::merge_after(&self.state, &sets, &from, PAGES_PER_READ).await?;
            // Pages are removed as they are expanded, so these may have had gaps.
            let later = expansion_of(&self.state, &self.message).await?;
            if later.batches == expansion.batches {
                let waiting = |address| Standing::without_batch(&self.message, address);
                return Ok(merged.addresses.into_iter().map(waiting).collect());
            }
        }
    }

    async fn next_in_batches(&mut self, batches: u32) -> Result<Vec<Standing>> {
        let (state, id) = (&self.state, self.message.message_id());
        let first = match self.next_batch {
            Some(number) => number,
            None => match seek(state, &self.message, batches, &self.cursor).await? {
                Some((key, _)) => key.number,
                None => return Ok(Vec::new()),
            },
        };
        let (start, last) = (Bound::Included(id.batch(first)), id.batch(MAX_BATCHES));
        let rows = state.scan::<Batch>(start, last, BATCHES_PER_READ).await?;
        self.next_batch = rows.last().map(|(key, _)| key.number + 1);
        let all = rows
            .iter()
            .flat_map(|(key, batch)| Standing::all_in(*key, batch));
        Ok(all
            .filter(|standing| standing.address > self.cursor)
            .collect())
    }
}

fn addresses(batch: &Batch) -> impl Iterator<Item = Address> {
    batch.addresses.iter().flat_map(AddressList::iter)
}

async fn inline(state: &State, message: &Message) -> Result<Vec<Standing>> {
    let key = message.message_id().batch(0);
    Ok(match state.get::<Batch>(&key).await? {
        Some(row) => Standing::all_in(key, &row.value).collect(),
        None => {
            let all = message
                .inline_recipients()
                .into_iter()
                .flat_map(AddressList::iter);
            all.map(|address| Standing::without_batch(message, address))
                .collect()
        }
    })
}

async fn expansion_of(state: &State, message: &Message) -> Result<Expansion> {
    let row = state.get::<Expansion>(&message.message_id()).await?;
    Ok(row.map(|row| row.value).unwrap_or_default())
}

/// Whether the address, if it is a recipient, has been put in a batch.
fn has_passed(message: &Message, expansion: &Expansion, address: &Address) -> bool {
    expansion.complete
        || expansion.cursor.as_ref() >= Some(address)
        || matches!(message.recipients, Some(Recipients::Retrievers(_)))
}

async fn is_in_pages(state: &State, message: &Message, address: &Address) -> Result<bool> {
    let from_address = |set| {
        let last = address.clone();
        (
            Bound::Included(PageKey { set, last }),
            PageKey::after_all(set),
        )
    };
    let ranges: Vec<_> = lists::sets_of(message)
        .into_iter()
        .map(from_address)
        .collect();
    let scans = state.scan_each::<AddressPage>(&ranges, 1).await?;
    let pages = scans.iter().flatten().flat_map(|(_, page)| &page.addresses);
    Ok(pages.flat_map(AddressList::iter).any(|it| it == *address))
}

/// The first batch that does not end before the address. Batches are removed one by one, so
/// each probe is a scan, which steps over a gap.
async fn seek(
    state: &State,
    message: &Message,
    batches: u32,
    address: &Address,
) -> Result<Option<(BatchKey, Batch)>> {
    let id = message.message_id();
    let (mut low, mut high, mut best) = (0, batches, None);
    while low < high {
        let middle = low.midpoint(high);
        let probe = state.scan::<Batch>(Bound::Included(id.batch(middle)), id.batch(high - 1), 1);
        match probe.await?.pop() {
            Some((key, batch)) if addresses(&batch).all(|it| it < *address) => low = key.number + 1,
            Some((key, batch)) if addresses(&batch).next().as_ref() <= Some(address) => {
                return Ok(Some((key, batch)));
            }
            later => (high, best) = (middle, later.or(best)),
        }
    }
    Ok(best)
}
