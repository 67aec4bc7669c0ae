use std::cell::Cell;

use mmsc_proto::random;

use super::{Key, Record, Table, encode};

/// Names the commit that last wrote a row. Versions are compared, never ordered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(pub(crate) u64);

impl Version {
    /// Counting from a random start needs neither a read nor coordination between processes.
    fn fresh() -> Self {
        thread_local!(static NEXT: Cell<u64> = Cell::new(random()));
        Self(NEXT.replace(NEXT.get().wrapping_add(1)))
    }
}

#[derive(Clone)]
pub struct Condition {
    pub table: Table,
    pub key: Vec<u8>,
    /// `None` when the row must be absent.
    pub version: Option<Version>,
}

#[derive(Clone)]
pub struct Write {
    pub table: Table,
    pub key: Vec<u8>,
    /// `None` deletes the row.
    pub value: Option<Vec<u8>>,
    pub expires_at: Option<u64>,
}

/// Writes that take effect together, and only if every condition holds. Of two writes to a row the later wins.
pub struct Commit {
    pub(crate) version: Version,
    pub(crate) conditions: Vec<Condition>,
    pub(crate) writes: Vec<Write>,
}

impl Default for Commit {
    fn default() -> Self {
        Self {
            version: Version::fresh(),
            conditions: Vec::new(),
            writes: Vec::new(),
        }
    }
}

impl Commit {
    /// The version that the written rows will have.
    pub fn version(&self) -> Version {
        self.version
    }

    pub fn is_empty(&self) -> bool {
        self.writes.is_empty() && self.conditions.is_empty()
    }

    /// Takes on the conditions and the writes of another.
    pub fn include(&mut self, other: &Self) {
        self.conditions.extend_from_slice(&other.conditions);
        self.writes.extend_from_slice(&other.writes);
    }

    /// Requires the row to have this version, or with `None` to be absent.
    pub fn require<R: Record>(&mut self, key: &R::Key, version: Option<Version>) {
        self.conditions.push(Condition {
            table: R::TABLE,
            key: key.to_bytes(),
            version,
        });
    }

    pub fn put<R: Record>(&mut self, key: &R::Key, record: &R) {
        self.write::<R>(key, Some(encode(record)), None);
    }

    /// From `expires_at` on the row counts as absent, and the back end clears it away.
    pub fn put_expiring<R: Record>(&mut self, key: &R::Key, record: &R, expires_at: u64) {
        debug_assert!(
            R::TABLE.expires(),
            "nothing clears expired rows from this table"
        );
        self.write::<R>(key, Some(encode(record)), Some(expires_at));
    }

    pub fn delete<R: Record>(&mut self, key: &R::Key) {
        self.write::<R>(key, None, None);
    }

    fn write<R: Record>(&mut self, key: &R::Key, value: Option<Vec<u8>>, expires_at: Option<u64>) {
        self.writes.push(Write {
            table: R::TABLE,
            key: key.to_bytes(),
            value,
            expires_at,
        });
    }
}
