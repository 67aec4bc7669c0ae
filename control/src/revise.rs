//! Changes the record of a message that has been accepted.
//!
//! One commit writes the record, a notice for the dispatchers and a timer in each shard that may
//! have batches of it. So the cost does not depend on the number of recipients.
//!
//! The same commit changes the messages that extended replaces have made of it.

use mmsc_proto::{
    Control, Event, EventKind, Message, MessageId, NoticeKind, Revised, Revision, Shard, Timer,
    unix_seconds,
};
use mmsc_store::{
    Commit, Durability, State, Store, StoreError, Subject, Table, Version, Versioned,
};

use crate::{MOST_REPLACEMENTS, Progress, notices, progress};

#[derive(Debug, thiserror::Error, PartialEq, Eq)]
pub enum ReviseError {
    #[error("there is no such message, or its retention has ended")]
    Unknown,
    #[error("the message has been cancelled")]
    Cancelled,
    #[error("every recipient of the message has its final status, or has been handed on")]
    Finished,
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl ReviseError {
    /// Whether somebody else changed the message first, so that the change should begin again.
    pub(crate) fn is_race(&self) -> bool {
        *self == Self::Store(StoreError::Conflict(Table::Messages))
    }
}

/// Whom a change is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// The recipients who are not final.
    Waiting,
    /// Those, and the handsets that have the message.
    AlsoRetrievers,
}

/// A message that is being changed.
pub struct Revising {
    /// Its revision is already the new one.
    pub message: Message,
    pub progress: Progress,
    /// For rows that are to be written with it.
    pub commit: Commit,
    version: Version,
    /// What extended replaces have made of it, and of those in turn.
    replacements: Vec<Self>,
    /// For a replacement: whether it is to be saved with the original.
    is_chosen: bool,
}

impl Revising {
    /// With a `vasp_id`, any other sender's message is unknown.
    pub async fn open(
        state: &State,
        id: MessageId,
        vasp_id: Option<&str>,
    ) -> Result<Self, ReviseError> {
        let row = state
            .get::<Message>(&id)
            .await?
            .filter(|row| vasp_id.is_none_or(|vasp_id| row.value.vasp_id() == vasp_id));
        let mut original = Self::of(state, row.ok_or(ReviseError::Unknown)?).await?;
        let mut unread = original.message.replacements.clone();
        for _ in 0..MOST_REPLACEMENTS {
            let Some(newest) = unread.pop() else { break };
            if let Some(row) = state.get::<Message>(&newest).await? {
                unread.extend(&row.value.replacements);
                original.replacements.push(Self::of(state, row).await?);
            }
        }
        Ok(original)
    }

    async fn of(state: &State, mut row: Versioned<Message>) -> Result<Self, StoreError> {
        row.value.control.get_or_insert_default().revision += 1;
        Ok(Self {
            progress: progress(state, &row.value).await?,
            message: row.value,
            commit: Commit::default(),
            version: row.version,
            replacements: Vec::new(),
            is_chosen: false,
        })
    }

    /// Refuses a change that would reach nobody, or that comes after a cancel.
    pub fn check_reach(&self, reach: Reach) -> Result<(), ReviseError> {
        if self.message.is_cancelled() {
            return Err(ReviseError::Cancelled);
        }
        let mut replacements = self.replacements.iter();
        if self.has_audience(reach) || replacements.any(|it| it.is_open_to(reach)) {
            return Ok(());
        }
        Err(ReviseError::Finished)
    }

    fn has_audience(&self, reach: Reach) -> bool {
        !self.progress.is_finished()
            || reach == Reach::AlsoRetrievers && self.progress.retrievers() > 0
    }

    fn is_open_to(&self, reach: Reach) -> bool {
        let message = &self.message;
        self.has_audience(reach)
            && match reach {
                Reach::Waiting => !message.is_cancelled() && message.expires_at() > unix_seconds(),
                Reach::AlsoRetrievers => message.controls().recalled_at.is_none(),
            }
    }

    /// The messages that extended replaces have made of it, where they have somebody to reach.
    /// They are saved with it.
    pub fn replacements(&mut self, reach: Reach) -> Vec<&mut Self> {
        let mut chosen: Vec<_> = self.replacements.iter_mut().collect();
        chosen.retain(|replacement| replacement.is_open_to(reach));
        for replacement in &mut chosen {
            replacement.is_chosen = true;
        }
        chosen
    }

    fn control(&mut self) -> &mut Control {
        self.message.control.get_or_insert_default()
    }

    pub fn cancel(&mut self, reach: Reach) {
        crate::mailbox::withdraw(&mut self.commit, self.message.message_id());
        let (control, now) = (self.control(), unix_seconds());
        control.cancelled_at.get_or_insert(now);
        if reach == Reach::AlsoRetrievers {
            control.recalled_at = Some(now);
        }
    }

    /// Returns once the change is durable. A conflict means that it should begin again.
    pub async fn save(self, store: &Store) -> Result<(), ReviseError> {
        let (mut commit, mut events) = (Commit::default(), Vec::new());
        let chosen = self.replacements.iter().filter(|it| it.is_chosen);
        for revising in chosen.chain([&self]) {
            revising.stage(&mut commit, &mut events);
        }
        store.state.commit(commit).await?;
        // The timers stand in for these events, so the answer need not wait for the queue.
        let (queue, id) = (store.events.clone(), self.message.message_id());
        tokio::spawn(async move {
            if let Err(error) = queue.publish(events, Durability::Recoverable).await {
                tracing::debug!(message_id = %id, %error, "routers learn of a change from its timers");
            }
        });
        Ok(())
    }

    fn stage(&self, commit: &mut Commit, events: &mut Vec<Event>) {
        let message = &self.message;
        let (id, revision) = (message.message_id(), message.controls().revision);
        commit.include(&self.commit);
        commit.require::<Message>(&id, Some(self.version));
        commit.put(&id, message);
        notices::add(
            commit,
            NoticeKind::Revision(Revision {
                message: Some(id),
                number: revision,
            }),
        );
        let shards = message
            .inline_recipients()
            .map_or(Shard::COUNT as u32, |_| 1);
        for first in (0..shards).map(|number| id.batch(number)) {
            let timer = Subject::revision(first, revision).first_timer(unix_seconds());
            commit.put(&timer, &Timer {});
            let revised = Revised {
                batch: Some(first),
                revision,
                timer_at: timer.due_at,
            };
            events.push(EventKind::Revised(revised).into());
        }
    }
}

/// A message that was cancelled for those who wait can still be recalled from those who have it.
pub async fn cancel(
    store: &Store,
    id: MessageId,
    vasp_id: Option<&str>,
    reach: Reach,
) -> Result<(), ReviseError> {
    retry_races(store, id, vasp_id, |revising| {
        let is_new_recall =
            reach == Reach::AlsoRetrievers && revising.control().recalled_at.is_none();
        match revising.check_reach(reach) {
            Err(ReviseError::Cancelled) if is_new_recall => {}
            result => result?,
        }
        revising.cancel(reach);
        for replacement in revising.replacements(reach) {
            replacement.cancel(reach);
        }
        Ok(())
    })
    .await
}

/// Pauses, resumes or sets a pace.
pub async fn steer(
    store: &Store,
    id: MessageId,
    change: impl Fn(&mut Control),
) -> Result<(), ReviseError> {
    retry_races(store, id, None, |revising| {
        revising.check_reach(Reach::Waiting)?;
        change(revising.control());
        for replacement in revising.replacements(Reach::Waiting) {
            change(replacement.control());
        }
        Ok(())
    })
    .await
}

async fn retry_races(
    store: &Store,
    id: MessageId,
    vasp_id: Option<&str>,
    change: impl Fn(&mut Revising) -> Result<(), ReviseError>,
) -> Result<(), ReviseError> {
    loop {
        let mut revising = Revising::open(&store.state, id, vasp_id).await?;
        change(&mut revising)?;
        match revising.save(store).await {
            Err(error) if error.is_race() => {}
            result => return result,
        }
    }
}
