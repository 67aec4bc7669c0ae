//! The file `synced`, which tells a torn write from damage to what was answered.
//!
//! It is rewritten after each sync of the journal, and is not synced itself. So it may say too
//! little after a power cut, but never too much, and a failure to write it is no error.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use bytes::Buf;
use xxhash_rust::xxh3::xxh3_64;

use super::journal_path;

const NAME: &str = "synced";

/// This journal or a later one has a durable batch with this sequence number or a higher one.
#[derive(Clone, Copy, Default)]
pub(in crate::embedded) struct Mark {
    pub(super) journal: u64,
    pub(super) sequence: Option<u64>,
}

impl Mark {
    pub(super) fn read(state: &Path) -> Option<Self> {
        let bytes = fs::read(state.join(NAME)).ok()?;
        let mut fields = &bytes[..];
        let mark = Self {
            journal: fields.try_get_u64().ok()?,
            sequence: fields.try_get_u64().ok()?.checked_sub(1),
        };
        (mark.encode() == bytes).then_some(mark)
    }

    fn encode(self) -> Vec<u8> {
        let sequence = self.sequence.map_or(0, |number| number.saturating_add(1));
        let mut bytes = [self.journal, sequence].map(u64::to_be_bytes).concat();
        bytes.extend(xxh3_64(&bytes).to_be_bytes());
        bytes
    }
}

pub(in crate::embedded) struct Marker {
    state: PathBuf,
    file: Option<File>,
    journal: u64,
}

impl Marker {
    /// The first mark is synced, since fjall may now use lower numbers than an old mark has.
    pub(in crate::embedded) fn start(state: &Path, mark: Mark) -> Self {
        let marker = Self {
            state: state.to_owned(),
            file: File::create(state.join(NAME)).ok(),
            journal: mark.journal,
        };
        marker.write(mark);
        let _ = marker.file.as_ref().map(File::sync_data);
        marker
    }

    /// The mark of a batch that is about to be written, to be given to [`Self::write`] after its sync.
    pub(in crate::embedded) fn next(&mut self, sequence: u64) -> Mark {
        // fjall begins a journal without a word.
        while journal_path(&self.state, self.journal + 1).exists() {
            self.journal += 1;
        }
        Mark {
            journal: self.journal,
            sequence: Some(sequence),
        }
    }

    pub(in crate::embedded) fn write(&self, mark: Mark) {
        if let Some(file) = &self.file {
            let _ = file.write_all_at(&mark.encode(), 0);
        }
    }
}
