//! Writes the commits that are waiting with one statement.
//!
//! They succeed or fail together. If a condition fails, each is tried alone, so
//! that only its own commit is refused.

use std::collections::BTreeMap;

use foldhash::HashSet;
use metrics::{counter, describe_counter};
use mmsc_proto::unix_seconds;
use tokio::sync::oneshot;

use super::pool::Connections;
use crate::{Commit, Result, StoreError, Table};

pub(super) struct Request {
    pub commit: Commit,
    pub reply: oneshot::Sender<Result<()>>,
}

/// In the order in which they run. With sorted keys, that makes deadlocks rare.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Action {
    Check,
    /// Fails where a row is, which also keeps others from making one.
    Create,
    Put,
    Delete,
}

impl Action {
    fn name(self) -> &'static str {
        match self {
            Self::Check => "check",
            Self::Create => "create",
            Self::Put => "put",
            Self::Delete => "delete",
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Columns<'a> {
    version: i64,
    expires_at: Option<i64>,
    value: &'a [u8],
}

type Plan<'a> = BTreeMap<(Action, &'static str, &'a [u8]), Columns<'a>>;

pub(super) fn describe_metrics() {
    describe_counter!(
        "mmsc_store_rows_written_total",
        "Rows written to or deleted from the store"
    );
}

pub(super) async fn write_all(connections: &Connections, mut waiting: Vec<Request>) {
    while !waiting.is_empty() {
        let mut group = take_independent(&mut waiting);
        group.retain(|request| !request.reply.is_closed());
        let result = write(connections, &group).await;
        let must_split = group.len() > 1 && matches!(result, Err(StoreError::Conflict(_)));
        let mut outage = result
            .clone()
            .err()
            .filter(|error| matches!(error, StoreError::Unavailable(_)));
        for request in group {
            let result = match &outage {
                Some(error) => Err(error.clone()),
                None if must_split => write(connections, std::slice::from_ref(&request)).await,
                None => result.clone(),
            };
            outage = result
                .clone()
                .err()
                .filter(|error| matches!(error, StoreError::Unavailable(_)));
            let _ = request.reply.send(result);
        }
        if let Some(error) = outage {
            waiting
                .drain(..)
                .for_each(|request| drop(request.reply.send(Err(error.clone()))));
        }
    }
}

/// Takes the first request, and each later one that shares no row with one before it.
fn take_independent(waiting: &mut Vec<Request>) -> Vec<Request> {
    let mut used: HashSet<(Table, &[u8])> = HashSet::default();
    let mut chosen = Vec::with_capacity(waiting.len());
    for Request { commit, .. } in waiting.iter() {
        let conditions = commit
            .conditions
            .iter()
            .map(|condition| (condition.table, &condition.key[..]));
        let rows = conditions.chain(
            commit
                .writes
                .iter()
                .map(|write| (write.table, &write.key[..])),
        );
        chosen.push(!rows.clone().any(|row| used.contains(&row)));
        used.extend(rows);
    }
    let mut chosen = chosen.into_iter();
    waiting
        .extract_if(.., |_| chosen.next() == Some(true))
        .collect()
}

fn add<'a>(plan: &mut Plan<'a>, commit: &'a Commit) {
    for write in &commit.writes {
        let row = |action| (action, write.table.name(), &write.key[..]);
        let expires_at = write
            .expires_at
            .map(|time| time.try_into().unwrap_or(i64::MAX));
        let columns = Columns {
            version: commit.version.0 as i64,
            expires_at,
            value: write.value.as_deref().unwrap_or_default(),
        };
        let (action, undone) = if write.value.is_some() {
            (Action::Put, Action::Delete)
        } else {
            (Action::Delete, Action::Put)
        };
        plan.remove(&row(undone));
        plan.insert(row(action), columns);
    }
    for condition in &commit.conditions {
        let row = |action| (action, condition.table.name(), &condition.key[..]);
        if let Some(version) = condition.version {
            plan.insert(
                row(Action::Check),
                Columns {
                    version: version.0 as i64,
                    ..Columns::default()
                },
            );
        } else if let Some(columns) = plan.remove(&row(Action::Put)) {
            plan.insert(row(Action::Create), columns);
        } else if !plan.contains_key(&row(Action::Create)) {
            plan.extend(
                [Action::Create, Action::Delete].map(|action| (row(action), Columns::default())),
            );
        }
    }
}

async fn write(connections: &Connections, group: &[Request]) -> Result<()> {
    let mut plan = Plan::new();
    group
        .iter()
        .for_each(|request| add(&mut plan, &request.commit));
    if plan.is_empty() {
        return Ok(());
    }
    let mut runs: BTreeMap<(Action, &str), i32> = BTreeMap::new();
    runs.extend(
        plan.keys()
            .zip(1..)
            .map(|((action, table, _), end)| ((*action, *table), end)),
    );
    let actions: Vec<&str> = runs.keys().map(|(action, _)| action.name()).collect();
    let tables: Vec<&str> = runs.keys().map(|(_, table)| *table).collect();
    let ends: Vec<i32> = runs.into_values().collect();
    let keys: Vec<&[u8]> = plan.keys().map(|(_, _, key)| *key).collect();
    let versions: Vec<i64> = plan.values().map(|columns| columns.version).collect();
    let expiries: Vec<Option<i64>> = plan.values().map(|columns| columns.expires_at).collect();
    let values: Vec<&[u8]> = plan.values().map(|columns| columns.value).collect();
    let now = unix_seconds() as i64;
    let statement = "SELECT mmsc_commit($1, $2, $3, $4, $5, $6, $7, $8)";
    connections
        .query(
            statement,
            &[
                &actions, &tables, &ends, &keys, &versions, &expiries, &values, &now,
            ],
        )
        .await?;
    let written = plan
        .keys()
        .filter(|(action, ..)| *action != Action::Check)
        .count();
    counter!("mmsc_store_rows_written_total").increment(written as u64);
    Ok(())
}
