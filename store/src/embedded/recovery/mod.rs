//! What is checked before fjall opens a database, since it would mend damage by discarding data.
//!
//! Left alone, fjall cuts a journal at the first record that it cannot parse, wherever that is,
//! and deletes a keyspace that lacks a file and any table that a damaged manifest omits. Yet it
//! refuses a last write whose sectors reached the disk out of order.

mod journal;
mod mark;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeSet,
    fs::{self, File},
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use bytes::Buf;
use xxhash_rust::xxh3::xxh3_128;

use self::journal::{Journal, Rest};
pub(super) use self::mark::{Mark, Marker};
use super::folder::numbered_entries;
use crate::{Result, StoreError};

pub(super) const KEYSPACES: &str = "keyspaces";
/// The one in which fjall lists the others.
const META_KEYSPACE: u64 = 0;

/// Cuts off a write that was torn, and says where the journal then ends.
/// A database with any other damage is refused, untouched.
pub(super) fn prepare(state: &Path) -> Result<Mark> {
    let mut paths = numbered_entries(state).map_err(unreadable(state))?;
    paths.retain(|(number, path)| *path == journal_path(state, *number));
    paths.sort();
    let mark = Mark::read(state);
    let (oldest, (newest, path)) = match (paths.first(), paths.last()) {
        (Some((oldest, _)), Some(last)) if mark.is_none_or(|mark| mark.journal <= last.0) => {
            (*oldest, last)
        }
        _ => return Err(lacks(state, "its journal")),
    };
    if newest - oldest >= paths.len() as u64 {
        return Err(lacks(state, "a journal"));
    }

    let (mut last, mut sequence) = (Journal::default(), None);
    let mut keyspaces = BTreeSet::from([META_KEYSPACE]);
    for (number, path) in &paths {
        last = Journal::read(path).map_err(unreadable(path))?;
        let is_damaged = match last.rest {
            Rest::Padding => false,
            Rest::OutOfOrder => true,
            // A journal is synced before the next is begun.
            _ if number != newest => true,
            Rest::DamagedBatches => mark.is_none(),
            Rest::Fragment => false,
        };
        if is_damaged {
            return Err(damaged(path, &last));
        }
        sequence = sequence.max(last.sequence);
        keyspaces.append(&mut last.keyspaces);
    }
    // A journal is removed once all that it holds is in tables.
    if mark.is_some_and(|mark| mark.journal >= oldest && mark.sequence > sequence) {
        return Err(damaged(path, &last));
    }
    check_keyspaces(state, keyspaces)?;
    if last.rest != Rest::Padding {
        cut(path, last.whole_bytes)?;
    }
    Ok(Mark {
        journal: *newest,
        sequence: last.sequence,
    })
}

fn cut(path: &Path, whole_bytes: u64) -> Result<()> {
    let file = File::options().write(true).open(path);
    file.and_then(|file| file.set_len(whole_bytes).and_then(|()| file.sync_all()))
        .map_err(|error| StoreError::unavailable(format!("mend {}", path.display()), error))?;
    tracing::warn!(journal = %path.display(), whole_bytes, "dropped a write that was torn");
    Ok(())
}

/// A keyspace that has no rows, in a journal or in tables, may be one whose making was cut short.
fn check_keyspaces(state: &Path, mut in_use: BTreeSet<u64>) -> Result<()> {
    if !state.join("version").exists() {
        return Err(lacks(state, "the file `version`"));
    }
    let root = state.join(KEYSPACES);
    for (number, folder) in numbered_entries(&root).map_err(unreadable(&root))? {
        let tables = fs::read_dir(folder.join("tables"));
        if tables.is_ok_and(|mut tables| tables.next().is_some()) {
            in_use.insert(number);
        }
    }
    in_use
        .iter()
        .try_for_each(|number| check_manifest(&root.join(number.to_string())))
}

/// `current` has the number and the XXH3 of the manifest, which lists the tables.
fn check_manifest(keyspace: &Path) -> Result<()> {
    let read = |name: &str| match fs::read(keyspace.join(name)) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            Err(lacks(keyspace, &format!("the file `{name}`")))
        }
        read => read.map_err(unreadable(keyspace)),
    };
    let corrupt = || StoreError::Corrupt(format!("the manifest of {}", keyspace.display()));
    let mut current = &read("current")?[..];
    let number = current.try_get_u64_le().map_err(|_| corrupt())?;
    let hash = xxh3_128(&read(&format!("v{number}"))?);
    match current.try_get_u128_le() == Ok(hash) {
        true => Ok(()),
        false => Err(corrupt()),
    }
}

fn journal_path(state: &Path, number: u64) -> PathBuf {
    state.join(format!("{number}.jnl"))
}

fn damaged(path: &Path, journal: &Journal) -> StoreError {
    let (path, offset) = (path.display(), journal.whole_bytes);
    StoreError::Corrupt(format!("{path}, from byte {offset} on,"))
}

pub(super) fn lacks(folder: &Path, what: &str) -> StoreError {
    StoreError::Corrupt(format!("{}, which lacks {what},", folder.display()))
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> StoreError {
    move |error| StoreError::unavailable(format!("read {}", path.display()), error)
}
