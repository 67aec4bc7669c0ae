//! `/api/v1/abandoned-reports`: reports whose retries ran out, by message, and another round for them.

use std::ops::Bound::{self, Excluded, Included};

use mmsc_proto::{AbandonedReports, BatchKey, EventKind, MessageId};
use mmsc_store::{Durability, Result, State, Store};
use serde_json::json;

use crate::{
    answer::{Answer, Refusal, ok, time},
    call::Call,
};

const ROWS_PER_READ: usize = 1024;
const LAST_MESSAGE: MessageId = MessageId {
    high: u64::MAX,
    low: u16::MAX as u32,
};

type Rows = Vec<(BatchKey, AbandonedReports)>;

async fn read(state: &State, from: Bound<BatchKey>, last: MessageId, most: usize) -> Result<Rows> {
    state.scan(from, last.batch(u32::MAX), most).await
}

pub(crate) async fn exist(state: &State) -> Result<bool> {
    let first = Included(BatchKey::default());
    Ok(!read(state, first, LAST_MESSAGE, 1).await?.is_empty())
}

/// Oldest message first.
pub(crate) async fn get_all(call: &mut Call<'_>) -> Answer {
    let limit = call.limit()?;
    let mut from = match call.after(|text| text.parse::<MessageId>().ok())? {
        Some(id) => Excluded(id.batch(u32::MAX)),
        None => Included(BatchKey::default()),
    };
    let mut messages: Vec<(MessageId, u64, AbandonedReports)> = Vec::new();
    while messages.len() <= limit {
        let rows = read(&call.api.store.state, from, LAST_MESSAGE, ROWS_PER_READ).await?;
        let is_last = rows.len() < ROWS_PER_READ;
        for (key, row) in rows {
            from = Excluded(key);
            match messages.last_mut() {
                Some((id, count, latest)) if *id == key.message_id() => {
                    *count += u64::from(row.count);
                    latest.at = latest.at.max(row.at);
                }
                _ => messages.push((key.message_id(), row.count.into(), row)),
            }
        }
        if is_last {
            break;
        }
    }
    let next = (messages.len() > limit).then(|| messages[limit - 1].0.to_string());
    let reports = messages.iter().take(limit).map(|(id, count, row)| {
        json!({
            "id": id.to_string(),
            "message": id.to_string(),
            "vasp": (!row.vasp_id.is_empty()).then_some(&row.vasp_id),
            "count": count,
            "at": time(row.at),
        })
    });
    ok(json!({ "reports": reports.collect::<Vec<_>>(), "next": next }))
}

pub(crate) async fn retry(call: &mut Call<'_>) -> Answer {
    let id = call.message_id()?;
    match retry_range(&call.api.store, id, id).await? {
        0 => Err(Refusal::not_found(format!(
            "message {id} has no abandoned reports"
        ))),
        count => ok(json!({ "retried": count })),
    }
}

pub(crate) async fn retry_all(call: &mut Call<'_>) -> Answer {
    let count = retry_range(&call.api.store, MessageId::default(), LAST_MESSAGE).await?;
    ok(json!({ "retried": count }))
}

/// The routers own the batches, so they are asked. Returns how many reports that concerns.
async fn retry_range(store: &Store, first: MessageId, last: MessageId) -> Result<u64> {
    let (mut from, mut count) = (Included(first.batch(0)), 0);
    loop {
        let rows = read(&store.state, from, last, ROWS_PER_READ).await?;
        let Some((key, _)) = rows.last() else {
            return Ok(count);
        };
        from = Excluded(*key);
        count += rows
            .iter()
            .map(|(_, row)| u64::from(row.count))
            .sum::<u64>();
        let events = rows
            .iter()
            .map(|(key, _)| EventKind::RetryReports(*key).into());
        store
            .events
            .publish(events.collect(), Durability::Durable)
            .await?;
    }
}
