//! Gathers the bytes of the part that is being read.

use bytes::Bytes;

use crate::Chunks;

/// A slice costs 32 bytes and pins its buffer, so a part that trickles in is copied instead.
const SMALL_SLICE_BYTES: usize = 256;
const SLICES_BEFORE_COPYING: usize = 8;

#[derive(Default)]
pub(super) struct Collector {
    slices: Vec<Bytes>,
    /// Comes after the slices.
    copied: Vec<u8>,
}

impl Collector {
    pub fn push(&mut self, slice: Bytes) {
        if slice.len() < SMALL_SLICE_BYTES && self.slices.len() >= SLICES_BEFORE_COPYING {
            self.copied.extend_from_slice(&slice);
        } else if !slice.is_empty() {
            self.seal();
            self.slices.push(slice);
        }
    }

    /// Takes back the last bytes, which turned out to belong to a delimiter.
    pub fn drop_last(&mut self, mut count: usize) {
        self.seal();
        while let Some(last) = self.slices.last_mut() {
            if last.len() > count {
                return last.truncate(last.len() - count);
            }
            count -= last.len();
            self.slices.pop();
        }
    }

    pub fn drop_last_if(&mut self, byte: u8) {
        self.seal();
        if self.slices.last().and_then(|slice| slice.last()) == Some(&byte) {
            self.drop_last(1);
        }
    }

    pub fn take(&mut self) -> Chunks {
        self.seal();
        let mut chunks = Chunks::default();
        self.slices.drain(..).for_each(|slice| chunks.push(slice));
        chunks
    }

    fn seal(&mut self) {
        if !self.copied.is_empty() {
            self.slices.push(std::mem::take(&mut self.copied).into());
        }
    }
}
