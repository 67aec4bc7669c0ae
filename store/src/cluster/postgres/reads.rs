//! Reads by key, shared among the callers that are waiting, and range scans.

use std::ops::Bound;

use bytes::Bytes;
use foldhash::HashMap;
use mmsc_proto::unix_seconds;
use tokio::sync::oneshot;

use super::{failed, pool::Connections};
use crate::{Result, Table, Version, Versioned, state::KeyRange};

const IS_LIVE: &str = "(expires_at IS NULL OR expires_at > $1)";
/// After every key: none begins with this many of these bytes.
const END_OF_TABLE: [u8; 64] = [0xff; 64];

pub(super) struct Request {
    pub table: Table,
    pub keys: Vec<Vec<u8>>,
    pub reply: oneshot::Sender<Result<Vec<Option<Versioned<Bytes>>>>>,
}

pub(super) async fn read_all(connections: &Connections, mut waiting: Vec<Request>) {
    waiting.retain(|request| !request.reply.is_closed());
    while let Some(table) = waiting.first().map(|request| request.table) {
        let group: Vec<Request> = waiting
            .extract_if(.., |request| request.table == table)
            .collect();
        let keys: Vec<&[u8]> = group
            .iter()
            .flat_map(|request| &request.keys)
            .map(Vec::as_slice)
            .collect();
        let rows = read(connections, table, &keys).await;
        for Request { keys, reply, .. } in group {
            let found = |rows: &HashMap<_, Versioned<Bytes>>| {
                keys.iter().map(|key| rows.get(key).cloned()).collect()
            };
            let _ = reply.send(rows.as_ref().map(found).map_err(Clone::clone));
        }
    }
}

async fn read(
    connections: &Connections,
    table: Table,
    keys: &[&[u8]],
) -> Result<HashMap<Vec<u8>, Versioned<Bytes>>> {
    let statement = format!(
        "SELECT key, version, value FROM mmsc_{} WHERE key = ANY ($2) AND {IS_LIVE}",
        table.name()
    );
    let rows = connections
        .query(&statement, &[&(unix_seconds() as i64), &keys])
        .await?;
    let entries = rows.iter().map(|row| {
        let (version, value) = (
            Version(row.try_get::<_, i64>(1)? as u64),
            Bytes::copy_from_slice(row.try_get(2)?),
        );
        Ok((row.try_get(0)?, Versioned { version, value }))
    });
    entries.collect::<Result<_, _>>().map_err(failed)
}

pub(super) enum Order {
    Ascending,
    Descending,
}

pub(super) async fn scan(
    connections: &Connections,
    table: Table,
    ranges: Vec<KeyRange>,
    order: Order,
    limit: usize,
) -> Result<Vec<Vec<(Bytes, Bytes)>>> {
    let order = match order {
        Order::Ascending => "ASC",
        Order::Descending => "DESC",
    };
    let statement = format!(
        "SELECT range.number, found.key, found.value \
         FROM unnest($2::bytea[], $3::bytea[]) WITH ORDINALITY AS range (first, beyond, number), LATERAL ( \
             SELECT key, value FROM mmsc_{} WHERE key >= range.first AND key < range.beyond AND {IS_LIVE} \
             ORDER BY key {order} LIMIT $4) AS found \
         ORDER BY range.number, found.key {order}",
        table.name()
    );
    let next_after = |key: Vec<u8>| [key, vec![0]].concat();
    let half_open = |(start, end): KeyRange| {
        let first = match start {
            Bound::Included(key) => key,
            Bound::Excluded(key) => next_after(key),
            Bound::Unbounded => Vec::new(),
        };
        let beyond = match end {
            Bound::Included(key) => next_after(key),
            Bound::Excluded(key) => key,
            Bound::Unbounded => END_OF_TABLE.into(),
        };
        (first, beyond)
    };
    let (firsts, beyonds): (Vec<_>, Vec<_>) = ranges.into_iter().map(half_open).unzip();
    let (now, limit) = (
        unix_seconds() as i64,
        i64::try_from(limit).unwrap_or(i64::MAX),
    );
    let mut scans = vec![Vec::new(); firsts.len()];
    for row in connections
        .query(&statement, &[&now, &firsts, &beyonds, &limit])
        .await?
    {
        let bytes = |column| {
            row.try_get(column)
                .map(Bytes::copy_from_slice)
                .map_err(failed)
        };
        let number = row.try_get::<_, i64>(0).map_err(failed)?;
        if let Some(scan) = scans.get_mut(number as usize - 1) {
            scan.push((bytes(1)?, bytes(2)?));
        }
    }
    Ok(scans)
}

/// Deletes some of the rows that have expired, and says whether there may be more.
pub(super) async fn purge(connections: &Connections, table: Table) -> Result<bool> {
    const ROWS_PER_PURGE: i64 = 10_000;
    let statement = format!(
        "WITH gone AS (DELETE FROM mmsc_{0} WHERE key = ANY (ARRAY( \
             SELECT key FROM mmsc_{0} WHERE expires_at <= $1 LIMIT $2 FOR UPDATE SKIP LOCKED)) RETURNING 1) \
         SELECT count(*) = $2 FROM gone",
        table.name()
    );
    let rows = connections
        .query(&statement, &[&(unix_seconds() as i64), &ROWS_PER_PURGE])
        .await?;
    rows.first()
        .map_or(Ok(false), |row| row.try_get(0).map_err(failed))
}
