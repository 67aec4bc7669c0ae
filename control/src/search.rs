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
        let reads_others = self.recipient.is_some() && !self.campaigns_only;
        if let Some(vasp_id) = self.vasp_id.as_deref().filter(|_| reads_others) {
            return self.end_at_own(state, vasp_id, found, beyond, limit).await;
        }
        Ok(Page {
            found,
            next: Some(beyond),
        })
    }

    /// An address's rows are those of all senders, and a VASP must not be given another's ID as
    /// its cursor. So its page goes on to its own next message.
    async fn end_at_own(
        &self,
        state: &State,
        vasp_id: &str,
        mut found: Vec<Found>,
        beyond: MessageId,
        limit: usize,
    ) -> Result<Page> {
        let own = vec![Heading::Vasp(vasp_id.to_owned())];
        let Some((id, message)) = self.indexed(state, own, beyond, 1).await?.pop() else {
            return Ok(Page { found, next: None });
        };
        if found.len() < limit {
            found.extend(self.examine(state, message).await?);
            let next = Some(id);
            return Ok(Page { found, next });
        }
        let next = found.last().map(|last| last.message.message_id());
        Ok(Page { found, next })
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
        self.indexed(state, headings, beyond, limit).await
    }

    async fn indexed(
        &self,
        state: &State,
        headings: Vec<Heading>,
        beyond: MessageId,
        limit: usize,
    ) -> Result<Vec<(MessageId, Option<Message>)>> {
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

#[cfg(test)]
mod tests {
    use mmsc_proto::{Origin, Recipients};
    use mmsc_store::Commit;

    use super::*;

    #[tokio::test]
    async fn a_vasps_cursor_is_its_own_however_many_of_anothers_are_in_between() {
        let (store, _folder) = crate::tests::open().await;
        let (address, run) = (Address::number(447_700_900_001), MOST_EXAMINED as u64 + 50);
        let id = |at| MessageId::new(at, 0);
        let own = [4 * run, 3 * run, 2 * run + 1, 2 * run];
        let list = AddressList::from_sorted(std::slice::from_ref(&address));
        let mut commit = Commit::default();
        for at in 1..5 * run {
            let vasp_id = if own.contains(&at) { "own" } else { "other" }.to_owned();
            let message = Message {
                id: Some(id(at)),
                origin: Some(Origin {
                    vasp_id,
                    ..Origin::default()
                }),
                recipients: Some(Recipients::Inline(list.clone())),
                ..Message::default()
            };
            commit.put(&id(at), &message);
            commit.index(index_keys(&message));
        }
        store.state.commit(commit).await.unwrap();

        let own = own.map(id);
        for limit in [1, 2, 50] {
            let mut search = Search {
                vasp_id: Some("own".into()),
                recipient: Some(address.clone()),
                ..Search::default()
            };
            let mut all = Vec::new();
            loop {
                let Page { found, next } = search.page(&store.state, limit).await.unwrap();
                assert!(found.len() <= limit);
                all.extend(found.iter().map(|found| found.message.message_id()));
                let Some(next) = next else { break };
                assert!(own.contains(&next), "{next} is another's");
                search.beyond = next;
            }
            assert_eq!(all, own);
        }
    }
}
