//! Subscribers' MMBoxes.
//!
//! A box is one index row and a row for each message. Every change requires the version of the
//! index, so quotas hold whoever races. A message is copied into the content group of its time in
//! the box, and so outlives its original. Rows expire by themselves.
//!
//! A VASP's message that the owner has yet to fetch follows its original: each reader of the box
//! applies a cancel or a replace, since those must not cost a write for each recipient.

use mmsc_config::Config;
use mmsc_proto::{
    Address, Mailbox, MailboxEntry, MailboxItem, MailboxState, Message, MessageId, RecipientKey,
    unix_seconds,
};
use mmsc_store::{Commit, MailboxItemKey, Result, Store, StoreError, Table, Version, Versioned};

use crate::content;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Full {
    #[error("the MMBox holds as many messages as mmbox.max_messages allows")]
    Messages,
    #[error("the MMBox would hold more than mmbox.max_size allows")]
    Size,
}

/// A message whose content is durable for as long as a box may hold it.
#[derive(Clone)]
pub struct Kept {
    pub entry: MailboxEntry,
    pub item: MailboxItem,
}

impl Kept {
    /// When a message that goes into a box now leaves it, and the content group that lasts so long.
    pub fn lifetime(config: &Config) -> (u64, u64) {
        let expires_at = unix_seconds() + config.mmbox.keep_for.seconds();
        (expires_at, config.retention.content_group(expires_at))
    }

    /// The content of `message` must be in a group that lasts until `expires_at`.
    pub fn new(message: &Message, state: MailboxState, expires_at: u64) -> Self {
        let entry = MailboxEntry {
            id: message.id,
            size_bytes: message.size_bytes(),
            state: state.into(),
            expires_at,
            ..MailboxEntry::default()
        };
        // The origin would name a hidden sender, and the recipients those in Bcc.
        let message = Message {
            id: message.id,
            headers: message.headers.clone(),
            content: message.content.clone(),
            earliest_delivery: message.earliest_delivery,
            shown_to: message.shown_to.clone(),
            shown_cc: message.shown_cc.clone(),
            shows_all: message.shows_all,
            ..Message::default()
        };
        let item = MailboxItem {
            message: Some(message),
            ..MailboxItem::default()
        };
        Self { entry, item }
    }

    /// Copies a message that was sent to the owner of a box.
    pub async fn incoming(store: &Store, config: &Config, message: &Message) -> Result<Self> {
        let (expires_at, group) = Self::lifetime(config);
        let mut kept = Self::new(message, MailboxState::New, expires_at);
        let copy = kept.item.message.get_or_insert_default();
        copy.earliest_delivery = None;
        content::copy(store, copy.content.get_or_insert_default(), group).await?;
        let is_a_vasps = message.subscriber().is_none();
        kept.entry.followed_revision = is_a_vasps.then_some(message.controls().revision);
        Ok(kept)
    }

    /// Makes it the copy of one recipient, who is shown itself as in a retrieval.
    pub fn received_by(mut self, owner: &Address, recipient: RecipientKey) -> Self {
        let message = self.item.message.get_or_insert_default();
        let is_shown = message.shown_to.contains(owner) || message.shown_cc.contains(owner);
        if !message.shows_all && !is_shown {
            message.shown_to.insert(0, owner.clone());
        }
        self.item.recipient = Some(recipient);
        self
    }
}

/// A box as it was read, and the changes to it.
#[derive(Clone)]
pub struct OpenBox {
    owner: Address,
    version: Option<Version>,
    entries: Vec<MailboxEntry>,
    /// `None` removes the item.
    items: Vec<(MessageId, Option<(MailboxItem, u64)>)>,
    is_changed: bool,
}

impl OpenBox {
    fn new(owner: &Address, row: Option<Versioned<Mailbox>>) -> Self {
        let version = row.as_ref().map(|row| row.version);
        let (mut entries, now) = (
            row.map_or(Vec::new(), |row| row.value.entries),
            unix_seconds(),
        );
        entries.retain(|entry| entry.expires_at > now);
        Self {
            owner: owner.clone(),
            version,
            entries,
            items: Vec::new(),
            is_changed: false,
        }
    }

    /// Reads a box, and applies what VASPs have done to the originals of its new messages.
    pub async fn open(store: &Store, config: &Config, owner: &Address) -> Result<Self> {
        let mut this = Self::new(owner, store.state.get::<Mailbox>(owner).await?);
        let followed = |entry: &MailboxEntry| entry.id.zip(entry.followed_revision);
        let (ids, revisions): (Vec<_>, Vec<_>) = this.entries.iter().filter_map(followed).unzip();
        let originals = store.state.get_each::<Message>(&ids).await?;
        for ((id, revision), original) in ids.into_iter().zip(revisions).zip(originals) {
            match original?.map(|row| row.value) {
                Some(original) if original.is_cancelled() => {
                    this.remove(id);
                }
                Some(original) if original.controls().revision == revision => {}
                // Past its expiry the original's content may be gone, and nothing can change it.
                Some(original)
                    if original
                        .content
                        .as_ref()
                        .is_some_and(|content| content.group > unix_seconds()) =>
                {
                    this.renew(store, config, &original).await?;
                }
                Some(_) => {}
                None if store
                    .state
                    .get::<MailboxItem>(&withdrawal(id))
                    .await?
                    .is_some() =>
                {
                    this.remove(id);
                }
                None => this.change(id, |entry| entry.followed_revision = None),
            }
        }
        Ok(this)
    }

    async fn renew(&mut self, store: &Store, config: &Config, original: &Message) -> Result<()> {
        let id = original.message_id();
        let Some(recipient) = self.item(store, id).await?.and_then(|item| item.recipient) else {
            return Ok(());
        };
        let new = Kept::incoming(store, config, original).await?;
        let Kept { entry: new, item } = new.received_by(&self.owner, recipient);
        self.items.push((id, Some((item, new.expires_at))));
        self.change(id, |entry| {
            entry.size_bytes = new.size_bytes;
            entry.expires_at = entry.expires_at.min(new.expires_at);
            entry.followed_revision = new.followed_revision;
        });
        Ok(())
    }

    /// Oldest first.
    pub fn entries(&self) -> &[MailboxEntry] {
        &self.entries
    }

    pub fn entry(&self, id: MessageId) -> Option<&MailboxEntry> {
        self.entries.iter().find(|entry| entry.id == Some(id))
    }

    pub fn size_bytes(&self) -> u64 {
        self.entries.iter().map(|entry| entry.size_bytes).sum()
    }

    pub async fn item(&self, store: &Store, id: MessageId) -> Result<Option<MailboxItem>> {
        if self.entry(id).is_none() {
            return Ok(None);
        }
        if let Some((_, item)) = self.items.iter().rfind(|(changed, _)| *changed == id) {
            return Ok(item.clone().map(|(item, _)| item));
        }
        let row = store.state.get::<MailboxItem>(&self.key(id)).await?;
        Ok(row.map(|row| row.value))
    }

    pub fn check_room(&self, size_bytes: u64, config: &Config) -> Result<(), Full> {
        if self.entries.len() >= config.mmbox.max_messages.get() {
            return Err(Full::Messages);
        }
        if self.size_bytes().saturating_add(size_bytes) > config.mmbox.max_size.bytes() as u64 {
            return Err(Full::Size);
        }
        Ok(())
    }

    /// A message that is there already stays as it is.
    pub fn add(&mut self, Kept { entry, item }: Kept, config: &Config) -> Result<(), Full> {
        let id = entry.id.unwrap_or_default();
        if self.entry(id).is_none() {
            self.check_room(entry.size_bytes, config)?;
            self.items.push((id, Some((item, entry.expires_at))));
            self.entries.push(entry);
            self.is_changed = true;
        }
        Ok(())
    }

    /// Does nothing if there is no such message.
    pub fn change(&mut self, id: MessageId, change: impl FnOnce(&mut MailboxEntry)) {
        if let Some(entry) = self.entries.iter_mut().find(|entry| entry.id == Some(id)) {
            let before = entry.clone();
            change(entry);
            self.is_changed |= *entry != before;
        }
    }

    /// Records that the owner has fetched or forwarded a message, which is then its own to keep.
    pub fn mark_taken(&mut self, id: MessageId, state: MailboxState) {
        self.change(id, |entry| {
            if entry.state() == MailboxState::New || state == MailboxState::Forwarded {
                entry.set_state(state);
            }
            entry.followed_revision = None;
        });
    }

    /// Says whether it was there.
    pub fn remove(&mut self, id: MessageId) -> bool {
        let was_there = self.entry(id).is_some();
        if was_there {
            self.entries.retain(|entry| entry.id != Some(id));
            self.items.push((id, None));
            self.is_changed = true;
        }
        was_there
    }

    /// Adds the changes to a commit, which has a conflict on [`Table::Mailboxes`] if others came first.
    pub fn stage(&self, commit: &mut Commit) {
        if !self.is_changed {
            return;
        }
        commit.require::<Mailbox>(&self.owner, self.version);
        let entries = self.entries.clone();
        match entries.iter().map(|entry| entry.expires_at).max() {
            Some(expires_at) => commit.put_expiring(&self.owner, &Mailbox { entries }, expires_at),
            None => commit.delete::<Mailbox>(&self.owner),
        }
        for (id, item) in &self.items {
            match item {
                Some((item, expires_at)) => commit.put_expiring(&self.key(*id), item, *expires_at),
                None => commit.delete::<MailboxItem>(&self.key(*id)),
            }
        }
    }

    /// False if somebody else changed the box first, so that the change should begin again.
    pub async fn save(&self, store: &Store) -> Result<bool> {
        save_all(store, std::slice::from_ref(self)).await
    }

    fn key(&self, item: MessageId) -> MailboxItemKey {
        MailboxItemKey {
            owner: self.owner.clone(),
            item,
        }
    }
}

async fn save_all(store: &Store, boxes: &[OpenBox]) -> Result<bool> {
    let mut commit = Commit::default();
    boxes.iter().for_each(|open| open.stage(&mut commit));
    if commit.is_empty() {
        return Ok(true);
    }
    match store.state.commit(commit).await {
        Err(StoreError::Conflict(Table::Mailboxes)) => Ok(false),
        result => result.map(|()| true),
    }
}

/// Puts a message into the boxes of distinct recipients, in one commit, and says for each whether
/// it is there now: a full box takes nothing. It may be called again for the same recipients.
pub async fn store_incoming(
    store: &Store,
    config: &Config,
    id: MessageId,
    recipients: &[(RecipientKey, Address)],
) -> Result<Vec<bool>> {
    let message = store.state.get::<Message>(&id).await?.map(|row| row.value);
    let is_live =
        |message: &Message| !message.is_cancelled() && message.expires_at() > unix_seconds();
    let Some(message) = message.filter(is_live) else {
        return Ok(vec![false; recipients.len()]);
    };
    let kept = Kept::incoming(store, config, &message).await?;
    let owners: Vec<_> = recipients.iter().map(|(_, owner)| owner.clone()).collect();
    loop {
        let rows = store.state.get_each::<Mailbox>(&owners).await?;
        let (mut boxes, mut stored) = (Vec::new(), Vec::new());
        for ((recipient, owner), row) in recipients.iter().zip(rows) {
            let mut open = OpenBox::new(owner, row?);
            let copy = kept.clone().received_by(owner, *recipient);
            stored.push(open.add(copy, config).is_ok());
            boxes.push(open);
        }
        if save_all(store, &boxes).await? {
            return Ok(stored);
        }
    }
}

/// Says for each owner whether its box has the message.
pub async fn find_stored(store: &Store, id: MessageId, owners: &[Address]) -> Result<Vec<bool>> {
    let rows = store.state.get_each::<Mailbox>(owners).await?;
    let has_it = |(owner, row): (_, Result<_>)| Ok(OpenBox::new(owner, row?).entry(id).is_some());
    owners.iter().zip(rows).map(has_it).collect()
}

/// Leaves word of a cancel for boxes that are opened after the message's own record is gone.
pub fn withdraw(commit: &mut Commit, id: MessageId) {
    let expires_at = unix_seconds() + mmsc_config::Mmbox::LONGEST_KEEP_SECONDS;
    commit.put_expiring(&withdrawal(id), &MailboxItem::default(), expires_at);
}

/// An item in nobody's box.
fn withdrawal(item: MessageId) -> MailboxItemKey {
    MailboxItemKey {
        owner: Address::number(0),
        item,
    }
}
