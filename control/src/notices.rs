//! A short log of changes that concern work which dispatchers already hold.
//!
//! Keys are the writer's time. A commit may be slow and a clock wrong, so readers look back.

use std::ops::Bound;

use mmsc_proto::{Import, Notice, NoticeKind, hash::HashSet, unix_millis};
use mmsc_store::{Commit, NoticeKey, Result, State};

const KEPT_SECONDS: u64 = 3600;
const ROWS_PER_READ: usize = 1024;
const SHORT_LOOK_BACK_MILLIS: u64 = 2_000;
/// Longer than a commit may take.
const LONG_LOOK_BACK_MILLIS: u64 = 30_000;

pub(crate) fn add(commit: &mut Commit, kind: NoticeKind) {
    let key = NoticeKey {
        at_millis: unix_millis(),
        unique: mmsc_proto::random(),
    };
    commit.put_expiring(
        &key,
        &Notice { kind: Some(kind) },
        key.at_millis / 1000 + KEPT_SECONDS,
    );
}

/// To be called once many opt-outs or subscribers have been written.
pub async fn announce_import(state: &State) -> Result<()> {
    let mut commit = Commit::default();
    add(&mut commit, NoticeKind::Import(Import {}));
    state.commit(commit).await
}

/// Asks the other processes to read their configuration again.
pub async fn announce_reload(state: &State, origin: u64) -> Result<()> {
    let mut commit = Commit::default();
    add(
        &mut commit,
        NoticeKind::Reload(mmsc_proto::Reload { origin }),
    );
    state.commit(commit).await
}

/// Gives each notice once.
pub struct Reader {
    seen: HashSet<NoticeKey>,
    read_at_millis: u64,
    long_look_at_millis: u64,
}

impl Reader {
    /// The first read goes back to `since_millis`.
    pub fn new(since_millis: u64) -> Self {
        Self {
            seen: HashSet::default(),
            read_at_millis: since_millis,
            long_look_at_millis: since_millis,
        }
    }

    /// The new notices, each with its time in Unix milliseconds, earliest first.
    pub async fn read(&mut self, state: &State) -> Result<Vec<(u64, NoticeKind)>> {
        let now_millis = unix_millis();
        let is_long = now_millis.abs_diff(self.long_look_at_millis) >= SHORT_LOOK_BACK_MILLIS;
        let from_millis = if is_long {
            self.long_look_at_millis
                .min(now_millis)
                .saturating_sub(LONG_LOOK_BACK_MILLIS)
        } else {
            self.read_at_millis.saturating_sub(SHORT_LOOK_BACK_MILLIS)
        };
        let mut start = Bound::Included(NoticeKey {
            at_millis: from_millis,
            unique: 0,
        });
        let end = NoticeKey {
            at_millis: u64::MAX,
            unique: u64::MAX,
        };
        let mut rows = Vec::new();
        loop {
            let page = state.scan::<Notice>(start, end, ROWS_PER_READ).await?;
            let last = page.get(ROWS_PER_READ - 1).map(|(key, _)| *key);
            rows.extend(page);
            let Some(last) = last else { break };
            start = Bound::Excluded(last);
        }
        self.read_at_millis = now_millis;
        if is_long {
            self.long_look_at_millis = now_millis;
            self.seen.retain(|key| key.at_millis >= from_millis);
        }
        Ok(rows
            .into_iter()
            .filter(|(key, _)| self.seen.insert(*key))
            .filter_map(|(key, notice)| Some((key.at_millis, notice.kind?)))
            .collect())
    }
}
