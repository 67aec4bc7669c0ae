//! The form of a backup: a signature, a format byte, and blocks up to the one that ends it.
//!
//! ```text
//! block   length (4 bytes), the length inverted (4), a `Block`, BLAKE3 of all blocks so far (32)
//! ```
//!
//! Each hash covers the blocks before it, so none can be changed, dropped or moved unnoticed.

use std::io::{ErrorKind, Read};

use bytes::{BufMut, Bytes};
use prost::Message;

use crate::{Result, StoreError};

const SIGNATURE: &[u8; 12] = b"mmsc backup\n";
const FORMAT: u8 = 1;

/// The sections that are not the name of a keyspace.
pub(super) mod section {
    pub const SECRET: &str = ".secret";
    pub const CONTENT: &str = ".content";
    pub const END: &str = ".end";
}

#[derive(Message)]
pub(super) struct Block {
    #[prost(string, tag = 1)]
    pub section: String,
    #[prost(message, repeated, tag = 2)]
    pub entries: Vec<Entry>,
    /// In the last block, in Unix seconds.
    #[prost(uint64, tag = 3)]
    pub taken_at: u64,
    #[prost(uint64, tag = 4)]
    pub damaged_parts: u64,
}

#[derive(Message)]
pub(super) struct Entry {
    #[prost(bytes = "bytes", tag = 1)]
    pub key: Bytes,
    #[prost(bytes = "bytes", tag = 2)]
    pub value: Bytes,
}

/// What a whole backup holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BackupSummary {
    /// Unix seconds.
    pub taken_at: u64,
    pub messages: u64,
    pub rows: u64,
    pub parts: u64,
    /// Parts that were missing from the disk or did not match their hash, and are left out.
    pub damaged_parts: u64,
    /// False when the server's secret is in its configuration.
    pub has_secret: bool,
    pub size_bytes: u64,
}

#[derive(Default)]
pub(super) struct Encoder {
    hasher: blake3::Hasher,
}

impl Encoder {
    /// The bytes that come next.
    pub(super) fn encode(&mut self, block: &Block) -> Result<Bytes> {
        let length = u32::try_from(block.encoded_len())
            .map_err(|_| StoreError::unavailable("back up", "a part has 4 GiB or more"))?;
        let mut bytes = Vec::with_capacity(length as usize + 64);
        if self.hasher.count() == 0 {
            bytes.extend(SIGNATURE);
            bytes.push(FORMAT);
        }
        bytes.put_u32(length);
        bytes.put_u32(!length);
        let start = bytes.len();
        block.encode_raw(&mut bytes);
        self.hasher.update(&bytes[start..]);
        bytes.extend(self.hasher.finalize().as_bytes());
        Ok(bytes.into())
    }
}

pub(super) struct Decoder<R> {
    input: R,
    hasher: blake3::Hasher,
    pub summary: BackupSummary,
}

impl<R: Read> Decoder<R> {
    pub(super) fn open(input: R) -> Result<Self> {
        let mut decoder = Self {
            input,
            hasher: blake3::Hasher::new(),
            summary: BackupSummary::default(),
        };
        if decoder.up_to(SIGNATURE.len())? != SIGNATURE {
            let cause = "it is not a backup of mmsc. If it is compressed, unpack it first";
            return Err(StoreError::unavailable("read the backup", cause));
        }
        match decoder.array()? {
            [FORMAT] => Ok(decoder),
            [found] if found > FORMAT => Err(StoreError::NewerFormat {
                what: "the backup".into(),
                found: found.into(),
                known: FORMAT.into(),
            }),
            _ => Err(corrupt(0)),
        }
    }

    /// A block whose hash is right, or `None` once all of the backup has proved whole.
    pub(super) fn next(&mut self) -> Result<Option<Block>> {
        let offset = self.summary.size_bytes;
        let length = u32::from_be_bytes(self.array()?);
        if length != !u32::from_be_bytes(self.array()?) {
            return Err(corrupt(offset));
        }
        let bytes = self.up_to(length as usize)?;
        if self.hasher.update(&bytes).finalize() != self.array::<32>()? {
            return Err(corrupt(offset));
        }
        let block = Block::decode(Bytes::from(bytes)).map_err(|_| corrupt(offset))?;
        let (summary, count) = (&mut self.summary, block.entries.len() as u64);
        match block.section.as_str() {
            section::SECRET => summary.has_secret = true,
            section::CONTENT => summary.parts += count,
            section::END => {
                (summary.taken_at, summary.damaged_parts) = (block.taken_at, block.damaged_parts);
                let end = summary.size_bytes;
                return match self.up_to(1)?[..] {
                    [] => Ok(None),
                    _ => Err(corrupt(end)),
                };
            }
            table => {
                summary.rows += count;
                summary.messages += count * u64::from(table == crate::Table::Messages.name());
            }
        }
        Ok(Some(block))
    }

    fn array<const LENGTH: usize>(&mut self) -> Result<[u8; LENGTH]> {
        self.up_to(LENGTH)?.try_into().map_err(|_| {
            let cause = format!("it is cut short at byte {}", self.summary.size_bytes);
            StoreError::unavailable("read the backup", cause)
        })
    }

    fn up_to(&mut self, length: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        match (&mut self.input)
            .take(length as u64)
            .read_to_end(&mut bytes)
        {
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => {
                Err(StoreError::unavailable("read the backup", error))
            }
            _ => {
                self.summary.size_bytes += bytes.len() as u64;
                Ok(bytes)
            }
        }
    }
}

fn corrupt(offset: u64) -> StoreError {
    StoreError::Corrupt(format!("the backup, from byte {offset} on,"))
}

/// Reads all of a backup, and keeps nothing. It blocks.
pub fn verify_backup(input: impl Read) -> Result<BackupSummary> {
    let mut decoder = Decoder::open(input)?;
    while decoder.next()?.is_some() {}
    Ok(decoder.summary)
}
