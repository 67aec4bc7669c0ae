//! Changes the record of a message that has been accepted.
//!
//! One commit writes the record, a notice for the dispatchers and a timer in each shard that may
//! have batches of it. So the cost does not depend on the number of recipients.

use mmsc_proto::{
    Control, EventKind, Message, MessageId, NoticeKind, Revised, Revision, Shard, Timer,
    unix_seconds,
};
use mmsc_store::{Commit, Durability, State, Store, StoreError, Subject, Table, Version};

use crate::{Progress, notices, progress};

#[derive(Debug, thiserror::Error, PartialEq, Eq)]
pub enum ReviseError {
    #[error("there is no such message, or its retention has ended")]
    Unknown,
    #[error("the message has been cancelled")]
    Cancelled,
    #[error("every recipient of the message has its final status")]
    Finished,
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl ReviseError {
    /// Whether somebody else changed the message first, so that the change should begin again.
    pub fn is_race(&self) -> bool {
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
}

impl Revising {
    /// With a `vasp_id`, any other sender's message is unknown.
    pub async fn open(
        state: &State,
        id: MessageId,
        vasp_id: Option<&str>,
    ) -> Result<Self, ReviseError> {
        let mut row = state
            .get::<Message>(&id)
            .await?
            .filter(|row| vasp_id.is_none_or(|vasp_id| row.value.vasp_id() == vasp_id))
            .ok_or(ReviseError::Unknown)?;
        row.value.control.get_or_insert_default().revision += 1;
        Ok(Self {
            progress: progress(state, &row.value).await?,
            message: row.value,
            commit: Commit::default(),
            version: row.version,
        })
    }

    /// Refuses a change that would reach nobody, or that comes after a cancel.
    pub fn check_reach(&self, reach: Reach) -> Result<(), ReviseError> {
        if self.message.is_cancelled() {
            return Err(ReviseError::Cancelled);
        }
        let has_retrievers = reach == Reach::AlsoRetrievers && self.progress.retrievers() > 0;
        if self.progress.is_finished() && !has_retrievers {
            return Err(ReviseError::Finished);
        }
        Ok(())
    }

    pub fn control(&mut self) -> &mut Control {
        self.message.control.get_or_insert_default()
    }

    /// Returns once the change is durable. See [`ReviseError::is_race`].
    pub async fn save(self, store: &Store) -> Result<(), ReviseError> {
        let Self {
            message,
            mut commit,
            version,
            ..
        } = self;
        let (id, revision) = (message.message_id(), message.controls().revision);
        commit.require::<Message>(&id, Some(version));
        commit.put(&id, &message);
        notices::add(
            &mut commit,
            NoticeKind::Revision(Revision {
                message: Some(id),
                number: revision,
            }),
        );
        let shards = message
            .inline_recipients()
            .map_or(Shard::COUNT as u32, |_| 1);
        let mut events = Vec::new();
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
        store.state.commit(commit).await?;
        // The timers stand in for these events, so the answer need not wait for the queue.
        let queue = store.events.clone();
        tokio::spawn(async move {
            if let Err(error) = queue.publish(events, Durability::Recoverable).await {
                tracing::debug!(message_id = %id, %error, "routers learn of a change from its timers");
            }
        });
        Ok(())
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
        crate::mailbox::withdraw(&mut revising.commit, id);
        let (control, now) = (revising.control(), unix_seconds());
        control.cancelled_at.get_or_insert(now);
        control.recalled_at = is_new_recall.then_some(now);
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
