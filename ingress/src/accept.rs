//! Makes a checked message durable, whichever protocol brought it.
//!
//! First the content; then, in one commit, the message, its recipients, its
//! fingerprint and the timer that says that it is owed; then the event.

use std::{
    hash::{BuildHasher, RandomState},
    sync::atomic::{AtomicU64, Ordering},
};

use futures_util::future::try_join_all;
use mmsc_config::Config;
use mmsc_proto::{
    Address, AddressList, AddressPage, AddressSet, BATCH_SIZE, EventKind, Fingerprint, Message,
    MessageId, Recipients, Shard, Timer, unix_millis,
};
use mmsc_store::{
    Commit, ContentKey, Durability, FingerprintKey, PageKey, Result, Store, StoreError, Subject,
    Table,
};
use mmsc_wire::Chunks;
use prost::Message as _;

/// For how long the same request is the same message.
const RETRY_WINDOW_SECONDS: u64 = 600;
/// A message whose headers a broker might refuse as too large is left to its first timer.
const LARGEST_EVENT_BYTES: usize = 128 << 10;
const MESSAGES_PER_SHARD_TURN: u64 = 64;
const ADDRESSES_PER_PAGE: usize = 4 * BATCH_SIZE;

/// A message that lacks only its ID.
pub(crate) struct Candidate {
    message: Message,
    /// Sorted and distinct.
    recipients: Vec<Address>,
    parts: Vec<(ContentKey, Chunks)>,
    fingerprint: FingerprintKey,
}

impl Candidate {
    /// Hashes the parts, which `bodies` has in order. `envelope` is the rest of the request as it was sent.
    pub(crate) fn new(
        mut message: Message,
        mut recipients: Vec<Address>,
        envelope: &Chunks,
        bodies: Vec<Chunks>,
        config: &Config,
    ) -> Self {
        recipients.sort_unstable();
        recipients.dedup();
        let group = config.retention.content_group(message.expires_at());
        // What precedes the envelope delimits itself, so two requests cannot run together.
        let mut prefix = Vec::with_capacity(512);
        prefix.extend(message.vasp_id().bytes().chain([0]));
        let content = message.content.get_or_insert_default();
        let mut parts = Vec::with_capacity(bodies.len());
        for (part, body) in content.parts.iter_mut().zip(bodies) {
            let hash = hash_of(&[], &body);
            part.hash = hash.to_vec().into();
            parts.push((ContentKey { group, hash }, body));
        }
        prefix.extend((content.encoded_len() as u64).to_be_bytes());
        content.encode_raw(&mut prefix);
        content.group = group;
        let hash = hash_of(&prefix, envelope)
            .first_chunk()
            .copied()
            .unwrap_or_default();
        Self {
            message,
            recipients,
            parts,
            fingerprint: FingerprintKey { hash },
        }
    }

    pub(crate) fn recipient_count(&self) -> usize {
        self.recipients.len()
    }

    fn commit(&mut self, id: MessageId) -> Commit {
        let mut commit = Commit::default();
        commit.require::<Fingerprint>(&self.fingerprint, None);
        commit.require::<Message>(&id, None);
        self.message.id = Some(id);
        self.message.recipients = Some(if self.recipients.len() <= BATCH_SIZE {
            Recipients::Inline(AddressList::from_sorted(&self.recipients))
        } else {
            for page in self.recipients.chunks(ADDRESSES_PER_PAGE) {
                let key = PageKey {
                    set: id,
                    last: page.last().cloned().unwrap_or_default(),
                };
                commit.put(
                    &key,
                    &AddressPage {
                        addresses: Some(AddressList::from_sorted(page)),
                    },
                );
            }
            Recipients::Stored(AddressSet {
                id: Some(id),
                count: self.recipients.len() as u64,
            })
        });
        commit.put(&id, &self.message);
        commit.put(
            &Subject::of_new(&self.message).first_timer(id.accepted_at()),
            &Timer {},
        );
        let forgotten_at = id.accepted_at() + RETRY_WINDOW_SECONDS + 1;
        commit.put_expiring(
            &self.fingerprint,
            &Fingerprint { message: Some(id) },
            forgotten_at,
        );
        commit
    }
}

fn hash_of(prefix: &[u8], chunks: &Chunks) -> [u8; 32] {
    let mut hasher = blake3::Hasher::new();
    hasher.update(prefix);
    for chunk in chunks.iter() {
        hasher.update(chunk);
    }
    hasher.finalize().into()
}

pub(crate) struct Accepted {
    pub id: MessageId,
    /// Whether an earlier request made the message.
    pub is_repeat: bool,
}

pub(crate) struct Acceptor {
    store: Store,
    next_unique: AtomicU64,
}

impl Acceptor {
    pub(crate) fn new(store: Store) -> Self {
        Self {
            store,
            next_unique: RandomState::new().hash_one(0).into(),
        }
    }

    /// Messages that come together share a shard, and so one Kafka batch and one check of its claim.
    fn next_id(&self) -> MessageId {
        let (sequence, shards) = (
            self.next_unique.fetch_add(1, Ordering::Relaxed),
            Shard::COUNT as u64,
        );
        MessageId::new(
            unix_millis(),
            sequence.wrapping_mul(shards) + sequence / MESSAGES_PER_SHARD_TURN % shards,
        )
    }

    pub(crate) async fn accept(&self, mut candidate: Candidate) -> Result<Accepted> {
        let content = &self.store.content;
        let unwritten = std::mem::take(&mut candidate.parts)
            .into_iter()
            .filter(|(key, _)| !content.is_written(key));
        let puts: Vec<_> = unwritten
            .map(|(key, body)| content.put(key, body.iter().cloned().collect()))
            .collect();
        try_join_all(puts).await?;
        let id = loop {
            let id = self.next_id();
            match self.store.state.commit(candidate.commit(id)).await {
                Ok(()) => break id,
                // Another process took the ID, or the fingerprint is known unless it has just expired.
                Err(StoreError::Conflict(Table::Messages | Table::Fingerprints)) => {
                    if let Some(earlier) = self
                        .store
                        .state
                        .get::<Fingerprint>(&candidate.fingerprint)
                        .await?
                    {
                        let id = earlier.value.message.unwrap_or_default();
                        // The first request may have failed between its commit and its event.
                        if let Some(stored) = self.store.state.get::<Message>(&id).await? {
                            self.announce(stored.value).await?;
                        }
                        return Ok(Accepted {
                            id,
                            is_repeat: true,
                        });
                    }
                }
                Err(error) => return Err(error),
            }
        };
        self.announce(candidate.message).await?;
        Ok(Accepted {
            id,
            is_repeat: false,
        })
    }

    async fn announce(&self, message: Message) -> Result<()> {
        if message.encoded_len() > LARGEST_EVENT_BYTES {
            return Ok(());
        }
        let event = EventKind::Accepted(Box::new(message)).into();
        self.store
            .events
            .publish(vec![event], Durability::Recoverable)
            .await
    }
}

/// Says why new work should be refused for now, if it should.
pub(crate) fn check_backlog(store: &Store, config: &Config) -> Result<()> {
    let limit = config.limits.unrouted_events;
    if store.events.backlog().held >= limit.get() {
        return Err(StoreError::Unavailable(format!(
            "the server is at limits.unrouted_events ({limit})"
        )));
    }
    Ok(())
}
