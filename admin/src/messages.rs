//! `/api/v1/messages/{id}`: how far a message has come, and its pause, pace and cancel.

use hyper::StatusCode;
use mmsc_control::{Reach, ReviseError, progress, steer};
use mmsc_proto::{Message, MessageId, Status};
use serde_json::{Map, Value, json};

use crate::{
    Api,
    answer::{Answer, Refusal, ok, time},
    routes::Call,
};

impl From<ReviseError> for Refusal {
    fn from(error: ReviseError) -> Self {
        match error {
            ReviseError::Unknown => Self::not_found(error),
            ReviseError::Store(error) => error.into(),
            _ => Self::new(StatusCode::CONFLICT, error),
        }
    }
}

pub(crate) async fn get(api: &Api, id: MessageId) -> Answer {
    let row = api.store.state.get::<Message>(&id).await?;
    let message = row.ok_or(ReviseError::Unknown)?.value;
    let progress = progress(&api.store.state, &message).await?;
    let count = |status: Status| (status.name().into(), progress.counts.count(status).into());
    let mut recipients = Map::from_iter(Status::ALL.map(count));
    recipients.insert("total".into(), progress.total.into());
    let control = message.controls();
    let (origin, headers) = (
        message.origin.clone().unwrap_or_default(),
        message.headers.clone().unwrap_or_default(),
    );
    let remote = origin
        .remote
        .as_ref()
        .and_then(|remote| remote.sender.as_ref());
    let sender = message.subscriber().or(remote).or(headers.sender.as_ref());
    ok(json!({
        "id": id.to_string(),
        "vasp": (!origin.vasp_id.is_empty()).then_some(&origin.vasp_id),
        "transaction_id": origin.transaction_id,
        "sender": sender.map(ToString::to_string),
        "sender_hidden": sender.is_some() && headers.sender.is_none(),
        "subject": headers.subject,
        "priority": headers.priority().as_str_name().trim_start_matches("PRIORITY_").to_lowercase(),
        "size_bytes": message.size_bytes(),
        "accepted_at": time(id.accepted_at()),
        "earliest_delivery": message.earliest_delivery.and_then(time),
        "expires_at": time(headers.expires_at),
        "paused": control.paused,
        "pace": control.pace,
        "cancelled": message.is_cancelled(),
        "cancelled_at": control.cancelled_at.and_then(time),
        "recipients": recipients,
        "total_known": progress.is_total_known,
        "finished": progress.is_finished(),
    }))
}

pub(crate) async fn set_paused(api: &Api, id: MessageId, paused: bool) -> Answer {
    steer(&api.store, id, |control| control.paused = paused).await?;
    changed(api, id, if paused { "pause" } else { "resume" }).await
}

pub(crate) async fn put_pace(call: &mut Call<'_>, id: MessageId) -> Answer {
    let pace = read_pace(&call.body.whole().await?).ok_or_else(|| {
        Refusal::bad_request(
            "send the notifications a second, a whole number from 1, as 500 or {\"pace\": 500}",
        )
    })?;
    set_pace(call.api, id, Some(pace)).await
}

fn read_pace(body: &[u8]) -> Option<u32> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let pace = match serde_json::from_slice(body).ok()? {
        Value::Object(fields) if fields.len() == 1 => fields.get("pace")?.as_u64(),
        value => value.as_u64(),
    };
    u32::try_from(pace?).ok().filter(|pace| *pace > 0)
}

pub(crate) async fn set_pace(api: &Api, id: MessageId, pace: Option<u32>) -> Answer {
    steer(&api.store, id, |control| control.pace = pace).await?;
    changed(api, id, "pace").await
}

pub(crate) async fn cancel(api: &Api, id: MessageId) -> Answer {
    match mmsc_control::cancel(&api.store, id, None, Reach::Waiting).await {
        Ok(()) => changed(api, id, "cancel").await,
        // The answer to the first request may have been lost.
        Err(ReviseError::Cancelled) => get(api, id).await,
        Err(error) => Err(error.into()),
    }
}

async fn changed(api: &Api, id: MessageId, action: &'static str) -> Answer {
    tracing::info!(message_id = %id, action, "changed by the operator");
    metrics::counter!("mmsc_admin_message_changes_total", "action" => action).increment(1);
    get(api, id).await
}
