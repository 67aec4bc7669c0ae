//! Makes a checked message durable, whichever protocol brought it.
//!
//! First the content; then, in one commit, the message, its recipients, its
//! fingerprint and the timer that says that it is owed; then the event.

mod content;
mod hashes;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use mmsc_config::Config;
use mmsc_proto::{
    Address, AddressList, AddressSet, BATCH_SIZE, Content, EventKind, Fingerprint, Message,
    MessageId, Recipients, Shard, Timer, random, unix_millis,
};
use mmsc_store::{Commit, Durability, FingerprintKey, Result, Store, StoreError, Subject, Table};
use mmsc_wire::Chunks;
use prost::Message as _;

pub use self::{content::put_parts, hashes::hash_parts};
use crate::lists;

/// For how long the same request is the same message.
const RETRY_WINDOW_SECONDS: u64 = 600;
/// A message whose headers a broker might refuse as too large is left to its first timer.
const LARGEST_EVENT_BYTES: usize = 128 << 10;
const MESSAGES_PER_SHARD_TURN: u64 = 64;

/// A message that lacks only its ID.
pub struct Candidate {
    /// Boxed, since every future that a request passes through holds a candidate or two.
    message: Box<Message>,
    /// Sorted and distinct.
    recipients: Vec<Address>,
    /// One for each part, until they are durable.
    bodies: Vec<Chunks>,
    fingerprint: FingerprintKey,
    retry_window_seconds: u64,
}

impl Candidate {
    /// Hashes the parts, which `bodies` has in order. `envelope` is the rest of the request as it was sent.
    pub fn new(
        mut message: Message,
        mut recipients: Vec<Address>,
        envelope: &Chunks,
        bodies: Vec<Chunks>,
        config: &Config,
    ) -> Self {
        recipients.sort_unstable();
        recipients.dedup();
        let mut content = message.content.take().unwrap_or_default();
        hash_parts(&mut content, &bodies);
        let fingerprint = fingerprint(message.vasp_id(), message.subscriber(), &content, envelope);
        content.group = config.retention.content_group(message.expires_at());
        message.content = Some(content);
        Self {
            message: Box::new(message),
            recipients,
            bodies,
            fingerprint,
            retry_window_seconds: RETRY_WINDOW_SECONDS,
        }
    }

    /// For senders who repeat a request for longer than ten minutes.
    pub fn remember_for(&mut self, seconds: u64) {
        self.retry_window_seconds = seconds;
    }

    pub fn message(&self) -> &Message {
        &self.message
    }

    pub fn fingerprint(&self) -> &FingerprintKey {
        &self.fingerprint
    }

    /// The distribution lists that it also goes to. The accepting commit must hold them.
    pub fn set_lists(&mut self, lists: Vec<AddressSet>) {
        self.message.lists = lists;
    }

    /// An address that is in a list and elsewhere counts each time.
    pub fn recipient_count(&self) -> usize {
        let listed: u64 = self.message.lists.iter().map(|list| list.count).sum();
        self.recipients.len() + listed as usize
    }

    async fn make_content_durable(&mut self, store: &Store) -> Result<()> {
        let content = self.message.content.get_or_insert_default();
        put_parts(store, content, &self.bodies).await?;
        self.bodies = Vec::new();
        Ok(())
    }

    fn commit(&mut self, id: MessageId) -> Commit {
        let mut commit = Commit::default();
        self.message.id = Some(id);
        let is_small = self.recipients.len() <= BATCH_SIZE && self.message.lists.is_empty();
        self.message.recipients = Some(if is_small {
            Recipients::Inline(AddressList::from_sorted(&self.recipients))
        } else {
            lists::add_pages(&mut commit, id, &self.recipients);
            Recipients::Stored(AddressSet {
                id: Some(id),
                count: self.recipients.len() as u64,
            })
        });
        add_remembered(
            &mut commit,
            &self.message,
            &self.fingerprint,
            self.retry_window_seconds,
        );
        commit
    }
}

/// Names a request. `content` has its hashes and no group, which depends on the time.
pub fn fingerprint(
    vasp_id: &str,
    subscriber: Option<&Address>,
    content: &Content,
    envelope: &Chunks,
) -> FingerprintKey {
    // What precedes the envelope delimits itself, so two requests cannot run together.
    let mut prefix = Vec::with_capacity(512);
    prefix.extend(vasp_id.bytes().chain([0]));
    if let Some(subscriber) = subscriber {
        prefix.extend(subscriber.encode_length_delimited_to_vec());
    }
    prefix.extend((content.encoded_len() as u64).to_be_bytes());
    content.encode_raw(&mut prefix);
    let hash = hashes::hash_of(&prefix, envelope);
    FingerprintKey {
        hash: hash.first_chunk().copied().unwrap_or_default(),
    }
}

/// Adds a message that has its ID and recipients, on condition that ID and fingerprint are new.
pub fn add_message(commit: &mut Commit, message: &Message, fingerprint: &FingerprintKey) {
    add_remembered(commit, message, fingerprint, RETRY_WINDOW_SECONDS);
}

fn add_remembered(
    commit: &mut Commit,
    message: &Message,
    fingerprint: &FingerprintKey,
    window_seconds: u64,
) {
    let id = message.message_id();
    commit.require::<Fingerprint>(fingerprint, None);
    commit.require::<Message>(&id, None);
    commit.put(&id, message);
    commit.index(crate::search::index_keys(message));
    commit.put(
        &Subject::of_new(message).first_timer(id.accepted_at()),
        &Timer {},
    );
    let forgotten_at = id.accepted_at() + window_seconds + 1;
    commit.put_expiring(
        fingerprint,
        &Fingerprint { message: Some(id) },
        forgotten_at,
    );
}

pub struct Accepted {
    pub id: MessageId,
    /// Whether an earlier request made the message.
    pub is_repeat: bool,
}

pub struct Acceptor {
    store: Store,
    next_unique: AtomicU64,
    in_flight: AtomicUsize,
}

/// Counts a message until it is dropped.
struct InFlight<'a>(&'a AtomicUsize);

impl<'a> InFlight<'a> {
    fn among(count: &'a AtomicUsize) -> Self {
        count.fetch_add(1, Ordering::Relaxed);
        Self(count)
    }
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Acceptor {
    pub fn new(store: Store) -> Self {
        Self {
            store,
            next_unique: random().into(),
            in_flight: AtomicUsize::new(0),
        }
    }

    /// Whether [`Self::check_room`] would refuse.
    pub fn is_full(&self, config: &Config) -> bool {
        self.in_flight.load(Ordering::Relaxed) >= config.limits.messages_in_flight.get()
            || self.store.events.backlog().held >= config.limits.unrouted_events.get()
    }

    /// Says why a new message should be refused for now, if it should.
    ///
    /// Whether the store or the CPU is behind, messages gather between their commit and its answer.
    pub fn check_room(&self, config: &Config) -> Result<()> {
        let limit = config.limits.messages_in_flight;
        if self.in_flight.load(Ordering::Relaxed) >= limit.get() {
            return Err(StoreError::Unavailable(format!(
                "the server is at limits.messages_in_flight ({limit})"
            )));
        }
        check_backlog(&self.store, config)
    }

    /// Messages that come together share a shard, and so one Kafka batch and one check of its claim.
    pub fn next_id(&self) -> MessageId {
        let (sequence, shards) = (
            self.next_unique.fetch_add(1, Ordering::Relaxed),
            Shard::COUNT as u64,
        );
        MessageId::new(
            unix_millis(),
            sequence.wrapping_mul(shards) + sequence / MESSAGES_PER_SHARD_TURN % shards,
        )
    }

    /// The message that the same request made within the retry window.
    pub async fn repeat_of(&self, candidate: &Candidate) -> Result<Option<MessageId>> {
        self.made_by(&candidate.fingerprint).await
    }

    pub async fn made_by(&self, fingerprint: &FingerprintKey) -> Result<Option<MessageId>> {
        let Some(earlier) = self.store.state.get::<Fingerprint>(fingerprint).await? else {
            return Ok(None);
        };
        let id = earlier.value.message.unwrap_or_default();
        // The first request may have failed between its commit and its event.
        if let Some(stored) = self.store.state.get::<Message>(&id).await?
            && stored.value.controls().revision == 0
        {
            self.announce(Box::new(stored.value)).await?;
        }
        Ok(Some(id))
    }

    pub async fn accept(&self, mut candidate: Candidate) -> Result<Accepted> {
        let accepted = self.commit(&mut candidate, |_, _| {}).await?;
        if !accepted.is_repeat {
            self.announce(candidate.message).await?;
        }
        Ok(accepted)
    }

    /// Lets `stage` add rows and conditions to the commit, each time that one is made.
    ///
    /// A condition of the caller's that fails is a conflict, unless the request is a repeat.
    /// The candidate can then be offered again.
    pub async fn accept_with(
        &self,
        candidate: &mut Candidate,
        stage: impl FnMut(&Message, &mut Commit),
    ) -> Result<Accepted> {
        let accepted = self.commit(candidate, stage).await?;
        if !accepted.is_repeat {
            self.announce(candidate.message.clone()).await?;
        }
        Ok(accepted)
    }

    async fn commit(
        &self,
        candidate: &mut Candidate,
        mut stage: impl FnMut(&Message, &mut Commit),
    ) -> Result<Accepted> {
        let _in_flight = InFlight::among(&self.in_flight);
        candidate.make_content_durable(&self.store).await?;
        loop {
            let id = self.next_id();
            let mut commit = candidate.commit(id);
            stage(&candidate.message, &mut commit);
            let table = match self.store.state.commit(commit).await {
                Ok(()) => {
                    return Ok(Accepted {
                        id,
                        is_repeat: false,
                    });
                }
                Err(StoreError::Conflict(table)) => table,
                Err(error) => return Err(error),
            };
            if let Some(id) = Box::pin(self.repeat_of(candidate)).await? {
                return Ok(Accepted {
                    id,
                    is_repeat: true,
                });
            }
            // The fingerprint has just expired, or another process took the ID.
            let is_own = table == Table::Fingerprints
                || table == Table::Messages
                    && self.store.state.get::<Message>(&id).await?.is_some();
            if !is_own {
                return Err(StoreError::Conflict(table));
            }
        }
    }

    pub async fn announce(&self, message: Box<Message>) -> Result<()> {
        if message.encoded_len() > LARGEST_EVENT_BYTES {
            return Ok(());
        }
        let _in_flight = InFlight::among(&self.in_flight);
        let event = EventKind::Accepted(message).into();
        self.store
            .events
            .publish(vec![event], Durability::Recoverable)
            .await
    }
}

/// Says why new work should be refused for now, if it should.
pub fn check_backlog(store: &Store, config: &Config) -> Result<()> {
    let limit = config.limits.unrouted_events;
    if store.events.backlog().held >= limit.get() {
        return Err(StoreError::Unavailable(format!(
            "the server is at limits.unrouted_events ({limit})"
        )));
    }
    Ok(())
}
