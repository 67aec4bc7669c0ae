//! Names of messages, batches and recipients, and the shard that each belongs to.
//!
//! The shard of a batch is part of the stored format and must never change.

use std::{fmt, str::FromStr};

use data_encoding::BASE32_DNSSEC;

use crate::{BatchKey, MessageId, RecipientKey};

/// Recipients per batch. A slot is one byte of a token.
pub const BATCH_SIZE: usize = 256;
/// Batches per message. A batch number is three bytes of a token.
pub const MAX_BATCHES: u32 = 1 << 24;

const UNIQUE_BITS: u32 = 38;

#[derive(Debug, thiserror::Error, PartialEq, Eq)]
#[error("a message ID is 16 characters of 0-9 and a-v")]
pub struct MalformedId;

impl MessageId {
    pub const BYTES: usize = 10;

    pub fn new(unix_millis: u64, unique: u64) -> Self {
        let unique = unique & ((1 << UNIQUE_BITS) - 1);
        Self {
            high: unix_millis << (UNIQUE_BITS - 16) | unique >> 16,
            low: unique as u16 as u32,
        }
    }

    pub fn accepted_at_millis(self) -> u64 {
        self.high >> (UNIQUE_BITS - 16)
    }

    pub fn accepted_at(self) -> u64 {
        self.accepted_at_millis() / 1000
    }

    /// These sort by time of acceptance.
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..8].copy_from_slice(&self.high.to_be_bytes());
        bytes[8..].copy_from_slice(&(self.low as u16).to_be_bytes());
        bytes
    }

    pub fn from_bytes(bytes: [u8; Self::BYTES]) -> Self {
        let [high @ .., first, second] = bytes;
        Self {
            high: u64::from_be_bytes(high),
            low: u16::from_be_bytes([first, second]).into(),
        }
    }

    pub fn batch(self, number: u32) -> BatchKey {
        BatchKey {
            message: Some(self),
            number,
        }
    }

    /// The shard that expands the message and holds its first batch.
    pub fn home(self) -> Shard {
        self.batch(0).shard()
    }
}

impl fmt::Display for MessageId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(BASE32_DNSSEC.encode_mut_str(&self.to_bytes(), &mut [0; 16]))
    }
}

impl FromStr for MessageId {
    type Err = MalformedId;

    fn from_str(text: &str) -> Result<Self, MalformedId> {
        let bytes = BASE32_DNSSEC
            .decode(text.as_bytes())
            .map_err(|_| MalformedId)?;
        Ok(Self::from_bytes(bytes.try_into().map_err(|_| MalformedId)?))
    }
}

impl BatchKey {
    pub fn message_id(self) -> MessageId {
        self.message.unwrap_or_default()
    }

    /// The batches of a message go round all shards in turn.
    pub fn shard(self) -> Shard {
        Shard((self.message_id().low.wrapping_add(self.number) % Shard::COUNT as u32) as u8)
    }

    pub fn recipient(self, slot: u32) -> RecipientKey {
        RecipientKey {
            batch: Some(self),
            slot,
        }
    }
}

impl RecipientKey {
    pub fn batch_key(self) -> BatchKey {
        self.batch.unwrap_or_default()
    }
}

/// A fixed share of all batches, owned by one router at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shard(u8);

impl Shard {
    pub const COUNT: usize = 64;
    pub const FIRST: Self = Self(0);
    pub const LAST: Self = Self(Self::COUNT as u8 - 1);

    pub fn new(index: u8) -> Option<Self> {
        (usize::from(index) < Self::COUNT).then_some(Self(index))
    }

    pub fn index(self) -> usize {
        self.0.into()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShardSet(u64);

impl ShardSet {
    pub const ALL: Self = Self(u64::MAX);

    pub fn contains(self, shard: Shard) -> bool {
        self.0 >> shard.0 & 1 == 1
    }

    pub fn insert(&mut self, shard: Shard) {
        self.0 |= 1 << shard.0;
    }

    pub fn remove(&mut self, shard: Shard) {
        self.0 &= !(1 << shard.0);
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Shard> {
        (0..Shard::COUNT as u8)
            .map(Shard)
            .filter(move |shard| self.contains(*shard))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_form_of_an_id_is_fixed() {
        let id = MessageId::new(1_800_000_000_000, 0x12_3456_789a);
        assert_eq!(
            id.to_bytes(),
            (1_800_000_000_000u128 << 38 | 0x12_3456_789a).to_be_bytes()[6..]
        );
        assert_eq!(id.accepted_at(), 1_800_000_000);
        assert_eq!(id.home().index(), 0x9a % 64);
        assert_eq!(id.batch(65).shard().index(), 0x9a % 64 + 1);
        assert_eq!(id.to_string().parse(), Ok(id));
        assert_eq!(id.to_string().to_uppercase().parse(), Ok(id));
    }

    #[test]
    fn other_text_is_no_id() {
        for text in ["", "abc", "zzzzzzzzzzzzzzzz", "000000000000000000000000"] {
            assert_eq!(text.parse::<MessageId>(), Err(MalformedId));
        }
    }
}
