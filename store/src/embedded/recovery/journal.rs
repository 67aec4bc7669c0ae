//! Reads a fjall 3 journal as far as it is whole, and changes nothing.
//!
//! ```text
//! batch   1, items u32, sequence number u64; the items; 3, XXH3 of the items u64, "FJL" 3
//! item    2, kind u8, compression u8, keyspace u64, key length u16, value length u32,
//!         stored length u32, key, stored value
//! ```
//!
//! Numbers are little-endian, and zeros pad the file.

use std::{
    collections::BTreeSet,
    fs::File,
    io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom},
    path::Path,
};

use bytes::Buf;
use xxhash_rust::xxh3::Xxh3Default;

const START: u8 = 1;
const ITEM: u8 = 2;
const END: u8 = 3;
const TRAILER: &[u8] = b"FJL\x03";
const BUFFER_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Journal {
    /// Where the whole batches end.
    pub whole_bytes: u64,
    /// Of the last of them.
    pub sequence: Option<u64>,
    /// Those that they write to.
    pub keyspaces: BTreeSet<u64>,
    pub rest: Rest,
}

/// What follows the whole batches.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Rest {
    #[default]
    Padding,
    Fragment,
    /// Damage, and then the end of a batch.
    DamagedBatches,
    /// No checksum covers a sequence number, and one that is wrong hides or reorders rows.
    OutOfOrder,
}

impl Journal {
    pub(super) fn read(path: &Path) -> io::Result<Self> {
        let mut input = BufReader::with_capacity(BUFFER_BYTES, File::open(path)?);
        let (mut journal, mut keyspaces) = (Self::default(), Vec::new());
        loop {
            let (sequence, size_bytes) = match read_batch(&mut input, &mut keyspaces) {
                Ok(Some(batch)) => batch,
                Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
                _ => break,
            };
            if Some(sequence) <= journal.sequence {
                journal.rest = Rest::OutOfOrder;
                return Ok(journal);
            }
            journal.sequence = Some(sequence);
            journal.whole_bytes += size_bytes;
            journal.keyspaces.extend(keyspaces.drain(..));
        }
        input.seek(SeekFrom::Start(journal.whole_bytes))?;
        journal.rest = read_rest(input)?;
        Ok(journal)
    }
}

/// The sequence number and the size of a batch that is whole.
fn read_batch(
    input: &mut impl BufRead,
    keyspaces: &mut Vec<u64>,
) -> io::Result<Option<(u64, u64)>> {
    let (mut start, mut item, mut end) = ([0; 13], [0; 21], [0; 13]);
    input.read_exact(&mut start)?;
    let mut fields = &start[..];
    if fields.get_u8() != START {
        return Ok(None);
    }
    let (items, sequence) = (fields.get_u32_le(), fields.get_u64_le());
    let (mut hash, mut size_bytes) = (Xxh3Default::new(), (start.len() + end.len()) as u64);
    for _ in 0..items {
        input.read_exact(&mut item)?;
        if item[0] != ITEM {
            return Ok(None);
        }
        hash.update(&item);
        let mut fields = &item[3..];
        keyspaces.push(fields.get_u64_le());
        let key_bytes = u64::from(fields.get_u16_le());
        fields.advance(4);
        let mut body = input.take(key_bytes + u64::from(fields.get_u32_le()));
        size_bytes += item.len() as u64 + body.limit();
        while let chunk @ [_, ..] = body.fill_buf()? {
            hash.update(chunk);
            let length = chunk.len();
            body.consume(length);
        }
    }
    input.read_exact(&mut end)?;
    let mut fields = &end[..];
    let is_whole =
        fields.get_u8() == END && fields.get_u64_le() == hash.digest() && fields == TRAILER;
    Ok(is_whole.then_some((sequence, size_bytes)))
}

fn read_rest(mut input: impl BufRead) -> io::Result<Rest> {
    let (mut rest, mut window, zeros) = (Rest::Padding, Vec::new(), vec![0; BUFFER_BYTES]);
    while let chunk @ [_, ..] = input.fill_buf()? {
        window.drain(..window.len().saturating_sub(TRAILER.len()));
        window.extend_from_slice(chunk);
        if !zeros.starts_with(chunk) {
            rest = Rest::Fragment;
            if window.windows(TRAILER.len()).any(|bytes| bytes == TRAILER) {
                return Ok(Rest::DamagedBatches);
            }
        }
        let length = chunk.len();
        input.consume(length);
    }
    Ok(rest)
}
