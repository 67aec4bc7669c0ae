//! `/api/v1/set-aside`: records of the queue that could not be read.
//!
//! One that a newer release wrote can be retried once all processes are of that release.

use std::ops::Bound::{self, Excluded, Included};

use hyper::StatusCode;
use mmsc_proto::SetAside;
use mmsc_store::{Commit, SetAsideKey, State, StoreError};
use serde_json::json;

use crate::{
    answer::{Answer, Refusal, no_content, ok, time},
    call::Call,
};

/// A record may have a megabyte.
const MOST_PER_PAGE: usize = 50;

async fn read(
    state: &State,
    after: Option<SetAsideKey>,
    most: usize,
) -> Result<Vec<(SetAsideKey, SetAside)>, StoreError> {
    let start_of = |topic| SetAsideKey {
        topic,
        partition: 0,
        offset: 0,
    };
    let from: Bound<_> = after.map_or_else(|| Included(start_of(String::new())), Excluded);
    state.scan(from, start_of(char::MAX.into()), most).await
}

pub(crate) async fn exist(state: &State) -> Result<bool, StoreError> {
    Ok(!read(state, None, 1).await?.is_empty())
}

pub(crate) async fn get_all(call: &mut Call<'_>) -> Answer {
    let limit = call.limit()?.min(MOST_PER_PAGE);
    let after = call.after(parse_id)?;
    let rows = read(&call.api.store.state, after, limit + 1).await?;
    let next = (rows.len() > limit).then(|| id_of(&rows[limit - 1].0));
    let records = rows.iter().take(limit).map(|(key, row)| {
        json!({
            "id": id_of(key),
            "topic": key.topic,
            "cause": row.cause,
            "at": time(row.at),
            "size_bytes": row.value.len(),
        })
    });
    ok(json!({ "records": records.collect::<Vec<_>>(), "next": next }))
}

pub(crate) async fn retry(call: &mut Call<'_>) -> Answer {
    let (key, row) = named(call).await?;
    match call.api.store.publish_again(&key.topic, row.value).await {
        Ok(()) => remove(&call.api.store.state, &key).await?,
        Err(error @ (StoreError::Corrupt(_) | StoreError::NewerFormat { .. })) => {
            let cause = format!("it still cannot be read: {error}");
            return Err(Refusal::new(StatusCode::CONFLICT, cause));
        }
        Err(error) => return Err(error.into()),
    }
    ok(json!({ "retried": 1 }))
}

pub(crate) async fn delete(call: &mut Call<'_>) -> Answer {
    let (key, _) = named(call).await?;
    remove(&call.api.store.state, &key).await?;
    no_content()
}

async fn remove(state: &State, key: &SetAsideKey) -> Result<(), StoreError> {
    let mut commit = Commit::default();
    commit.delete::<SetAside>(key);
    state.commit(commit).await
}

async fn named(call: &mut Call<'_>) -> Result<(SetAsideKey, SetAside), Refusal> {
    let id = call.parameter("id").to_owned();
    let unknown = || Refusal::not_found(format!("no record `{id}` is set aside"));
    let key = parse_id(&id).ok_or_else(unknown)?;
    let row = call.api.store.state.get::<SetAside>(&key).await?;
    Ok((key, row.ok_or_else(unknown)?.value))
}

fn id_of(key: &SetAsideKey) -> String {
    format!("{}-{}-{}", key.topic, key.partition, key.offset)
}

fn parse_id(id: &str) -> Option<SetAsideKey> {
    let mut pieces = id.rsplitn(3, '-');
    Some(SetAsideKey {
        offset: pieces.next()?.parse().ok()?,
        partition: pieces.next()?.parse().ok()?,
        topic: pieces.next()?.to_owned(),
    })
}
