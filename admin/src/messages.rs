//! `GET /api/v1/messages/{id}`.

use hyper::StatusCode;
use mmsc_proto::{Batch, Message, MessageId, Status, Tally, unix_seconds};
use mmsc_store::{Result, State};
use serde_json::{Map, Value, json};

use crate::{Response, error, json};

pub(crate) async fn describe(state: &State, id: &str) -> Response {
    let id = match id.parse() {
        Ok(id) => id,
        Err(cause) => return error(StatusCode::NOT_FOUND, cause),
    };
    match description(state, id).await {
        Ok(Some(description)) => json(StatusCode::OK, &description),
        Ok(None) => error(
            StatusCode::NOT_FOUND,
            "there is no such message, or its retention has ended",
        ),
        Err(cause) => error(StatusCode::SERVICE_UNAVAILABLE, cause),
    }
}

async fn description(state: &State, id: MessageId) -> Result<Option<Value>> {
    let Some(message) = state.get::<Message>(&id).await?.map(|row| row.value) else {
        return Ok(None);
    };
    let counts = counts(state, &message).await?;
    let mut recipients = Map::from_iter([("total".into(), message.recipient_count().into())]);
    recipients
        .extend(Status::ALL.map(|status| (status.name().into(), counts.count(status).into())));
    let (origin, headers) = (
        message.origin.clone().unwrap_or_default(),
        message.headers.clone().unwrap_or_default(),
    );
    Ok(Some(json!({
        "id": id.to_string(),
        "vasp": origin.vasp_id,
        "transaction_id": origin.transaction_id,
        "sender": headers.sender.as_ref().map(ToString::to_string),
        "subject": headers.subject,
        "priority": headers.priority().as_str_name().trim_start_matches("PRIORITY_").to_lowercase(),
        "size_bytes": message.size_bytes(),
        "accepted_at": time(id.accepted_at()),
        "earliest_delivery": message.earliest_delivery.and_then(time),
        "expires_at": time(headers.expires_at),
        "recipients": recipients,
    })))
}

/// Reads one batch or one row per shard, however many recipients there are.
async fn counts(state: &State, message: &Message) -> Result<Tally> {
    let (id, mut counts) = (message.message_id(), Tally::default());
    if message.inline_recipients().is_none() {
        for (_, tally) in state.tallies(id).await? {
            tally
                .counts
                .iter()
                .for_each(|entry| counts.add(entry.status(), entry.count as i64));
        }
    } else if let Some(batch) = state.get::<Batch>(&id.batch(0)).await? {
        batch
            .value
            .slots()
            .for_each(|slot| counts.add(slot.status, 1));
    }
    let waiting = if message.earliest_delivery() > unix_seconds() {
        Status::Scheduled
    } else {
        Status::Queued
    };
    counts.add(
        waiting,
        message.recipient_count().saturating_sub(counts.total()) as i64,
    );
    Ok(counts)
}

fn time(unix_seconds: u64) -> Option<String> {
    Some(
        jiff::Timestamp::from_second(unix_seconds.try_into().ok()?)
            .ok()?
            .to_string(),
    )
}
