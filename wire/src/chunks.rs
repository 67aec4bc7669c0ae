use bytes::{Bytes, BytesMut};

/// A run of bytes held as slices of the buffers that it was read into.
#[derive(Clone, Debug, Default)]
pub struct Chunks {
    // Most runs are one slice, which then needs no list.
    first: Bytes,
    rest: Vec<Bytes>,
}

impl Chunks {
    pub fn push(&mut self, chunk: Bytes) {
        if self.first.is_empty() {
            self.first = chunk;
        } else if !chunk.is_empty() {
            self.rest.push(chunk);
        }
    }

    /// The slices in order. None is empty.
    pub fn iter(&self) -> impl Iterator<Item = &Bytes> + Clone {
        std::iter::once(&self.first)
            .filter(|first| !first.is_empty())
            .chain(&self.rest)
    }

    pub fn len(&self) -> usize {
        self.iter().map(Bytes::len).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.first.is_empty()
    }

    /// Copies only when there are several slices.
    pub fn to_bytes(&self) -> Bytes {
        if self.rest.is_empty() {
            return self.first.clone();
        }
        let mut joined = BytesMut::with_capacity(self.len());
        self.iter()
            .for_each(|chunk| joined.extend_from_slice(chunk));
        joined.freeze()
    }
}

impl From<Bytes> for Chunks {
    fn from(first: Bytes) -> Self {
        Self {
            first,
            rest: Vec::new(),
        }
    }
}
