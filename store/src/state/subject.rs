//! What a timer is for, and how that is written in its key.

use mmsc_proto::{BatchKey, Message, MessageId, Shard};

use super::{Key, TimerKey};

const FIRST_TIMER_SECONDS: u64 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    Batch(BatchKey),
    /// The expansion, and later the removal, of a message with stored recipients.
    Expansion(MessageId),
    /// A message's batches in the shard of `first`, one of its first 64, after a change to its record.
    Revision {
        first: BatchKey,
        number: u32,
    },
    /// The pages of a version of a list that is no longer current.
    OldList(MessageId),
}

// In a key, each subject is written as a batch. The others have numbers that no batch has.
const EXPANSION: u32 = u32::MAX;
const OLD_LIST: u32 = u32::MAX - 1;
const FIRST_REVISION: u32 = 1 << 31;
/// Revisions that are this far apart are not pending together.
const REVISIONS: u32 = 1 << 24;

impl Subject {
    pub const FIRST: Self = Self::Batch(BatchKey {
        message: Some(MessageId { high: 0, low: 0 }),
        number: 0,
    });
    pub const LAST: Self = Self::Expansion(MessageId {
        high: u64::MAX,
        low: u16::MAX as u32,
    });

    pub fn shard(self) -> Shard {
        match self {
            Self::Batch(batch) | Self::Revision { first: batch, .. } => batch.shard(),
            Self::Expansion(id) | Self::OldList(id) => id.home(),
        }
    }

    pub fn revision(first: BatchKey, number: u32) -> Self {
        Self::Revision {
            first,
            number: number % REVISIONS,
        }
    }

    pub fn timer(self, due_at: u64) -> TimerKey {
        TimerKey {
            shard: self.shard(),
            due_at,
            subject: self,
        }
    }

    /// The timer that is written with a new subject, and that stands in for its event if that is lost.
    pub fn first_timer(self, created_at: u64) -> TimerKey {
        self.timer(created_at + FIRST_TIMER_SECONDS)
    }

    /// What is owed first for a message that has just been accepted.
    pub fn of_new(message: &Message) -> Self {
        match message.inline_recipients() {
            Some(_) => Self::Batch(message.message_id().batch(0)),
            None => Self::Expansion(message.message_id()),
        }
    }
}

impl Key for Subject {
    fn write(&self, bytes: &mut Vec<u8>) {
        let batch = match *self {
            Self::Batch(batch) => batch,
            Self::Expansion(message) => message.batch(EXPANSION),
            Self::OldList(set) => set.batch(OLD_LIST),
            Self::Revision { first, number } => first
                .message_id()
                .batch(FIRST_REVISION + number * Shard::COUNT as u32 + first.number),
        };
        batch.write(bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let batch = BatchKey::read(bytes)?;
        let (id, shards) = (batch.message_id(), Shard::COUNT as u32);
        Some(match batch.number {
            EXPANSION => Self::Expansion(id),
            OLD_LIST => Self::OldList(id),
            packed @ FIRST_REVISION.. => Self::revision(
                id.batch(packed % shards),
                (packed - FIRST_REVISION) / shards,
            ),
            _ => Self::Batch(batch),
        })
    }
}
