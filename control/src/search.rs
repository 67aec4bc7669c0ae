//! Finds messages by VASP, time and recipient, newest first.
//!
//! A small message has an index row for each recipient. A campaign has none: each one in the span
//! of time is asked for the address, which takes a few seeks.

use std::cmp::Reverse;

use futures_util::future::try_join_all;
use mmsc_proto::{Address, AddressList, IndexEntry, Message, MessageId};
use mmsc_store::{Heading, IndexKey, Result, State};

use crate::recipients::{self, Standing};

/// A page ends once so many messages have been looked at, however few were wanted.
const MOST_EXAMINED: usize = 1024;
const FEWEST_PER_READ: usize = 16;
const MOST_PER_READ: usize = 128;

pub struct Search {
    pub vasp_id: Option<String>,
    pub recipient: Option<Address>,
    pub campaigns_only: bool,
    /// IDs sort by time, so these two bound the time of acceptance.
    pub first: MessageId,
    pub beyond: MessageId,
}

impl Default for Search {
    fn default() -> Self {
        Self {
            vasp_id: None,
            recipient: None,
            campaigns_only: false,
            first: MessageId::default(),
            beyond: MessageId::from_bytes([u8::MAX; MessageId::BYTES]),
        }
    }
}

pub struct Found {
    pub message: Message,
    /// In a search by recipient.
    pub recipient: Option<Standing>,
}

pub struct Page {
    pub found: Vec<Found>,
    /// The `beyond` of the next page. This one may be short, and still have a next.
    pub next: Option<MessageId>,
}

/// The rows under which searches find a message.
pub fn index_keys(message: &Message) -> impl Iterator<Item = IndexKey> {
    let inline = message.inline_recipients().map(AddressList::iter);
    IndexKey::all_of(message.message_id(), message.vasp_id(), inline)
}

impl Search {
    pub async fn page(&self, state: &State, limit: usize) -> Result<Page> {
        let per_read = (limit + 1).clamp(FEWEST_PER_READ, MOST_PER_READ);
        let (mut found, mut beyond, mut examined) = (Vec::new(), self.beyond, 0);
        while examined < MOST_EXAMINED {
            let candidates = self.candidates(state, beyond, per_read).await?;
            let is_last = candidates.len() < per_read;
            let examine = async |(id, message)| {
                Ok::<_, mmsc_store::StoreError>((id, self.examine(state, message).await?))
            };
            for (id, result) in try_join_all(candidates.into_iter().map(examine)).await? {
                if found.len() == limit && result.is_some() {
                    let last = found.last().map(|last: &Found| last.message.message_id());
                    return Ok(Page { found, next: last });
                }
                found.extend(result);
                (beyond, examined) = (id, examined + 1);
            }
            if is_last {
                return Ok(Page { found, next: None });
            }
        }
        Ok(Page {
            found,
            next: Some(beyond),
        })
    }

    /// None means all messages, which need no index.
    fn headings(&self) -> Vec<Heading> {
        let campaigns = self
            .vasp_id
            .clone()
            .map_or(Heading::Campaigns, Heading::CampaignsOf);
        match &self.recipient {
            _ if self.campaigns_only => vec![campaigns],
            Some(address) => vec![campaigns, Heading::Recipient(address.clone())],
            None => self
                .vasp_id
                .clone()
                .map(Heading::Vasp)
                .into_iter()
                .collect(),
        }
    }

    /// A message is absent if it has been removed since its index row was read.
    async fn candidates(
        &self,
        state: &State,
        beyond: MessageId,
        limit: usize,
    ) -> Result<Vec<(MessageId, Option<Message>)>> {
        let headings = self.headings();
        if headings.is_empty() {
            let rows = state
                .scan_back::<Message>(&self.first, &beyond, limit)
                .await?;
            return Ok(rows.into_iter().map(|(id, it)| (id, Some(it))).collect());
        }
        let mut ids = Vec::new();
        for heading in headings {
            let key = |message| IndexKey {
                heading: heading.clone(),
                message,
            };
            let (first, beyond) = (key(self.first), key(beyond));
            let rows = state
                .scan_back::<IndexEntry>(&first, &beyond, limit)
                .await?;
            ids.extend(rows.into_iter().map(|(key, _)| key.message));
        }
        ids.sort_unstable_by_key(|id| Reverse(id.to_bytes()));
        ids.truncate(limit);
        let rows = state.get_each::<Message>(&ids).await?;
        let pairs = ids.into_iter().zip(rows);
        pairs
            .map(|(id, row)| Ok((id, row?.map(|row| row.value))))
            .collect()
    }

    async fn examine(&self, state: &State, message: Option<Message>) -> Result<Option<Found>> {
        let wanted = self.vasp_id.as_deref();
        let Some(message) = message.filter(|it| wanted.is_none_or(|id| id == it.vasp_id())) else {
            return Ok(None);
        };
        let recipient = match &self.recipient {
            Some(address) => recipients::find(state, &message, address).await?,
            None => None,
        };
        let is_match = recipient.is_some() == self.recipient.is_some();
        Ok(is_match.then_some(Found { message, recipient }))
    }
}
