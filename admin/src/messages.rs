//! `/api/v1/messages/{id}`: how far a message has come, and its pause, pace and cancel.

use std::cmp::Reverse;

use hyper::StatusCode;
use mmsc_control::{
    ReviseError, progress,
    sms::{self, AdminError},
    steer,
};
use mmsc_proto::{Control, Message, Reason, SmsBody, Status, Tally};
use serde_json::{Map, Value, json};

use crate::{
    Api,
    answer::{Answer, Refusal, ok, time},
    call::Call,
    metrics,
    recipients::explain,
};

const EXCERPT_CHARACTERS: usize = 60;

impl From<ReviseError> for Refusal {
    fn from(error: ReviseError) -> Self {
        match error {
            ReviseError::Unknown => Self::not_found(error),
            ReviseError::Store(error) => error.into(),
            _ => Self::new(StatusCode::CONFLICT, error),
        }
    }
}

pub(crate) async fn get(call: &mut Call<'_>) -> Answer {
    ok(describe(call.api, &call.message().await?).await?)
}

pub(crate) async fn describe(api: &Api, message: &Message) -> Result<Value, Refusal> {
    let id = message.message_id();
    let progress = progress(&api.store.state, message).await?;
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
    Ok(json!({
        "id": id.to_string(),
        "kind": if message.sms.is_some() { "sms" } else { "mms" },
        "vasp": (!origin.vasp_id.is_empty()).then_some(&origin.vasp_id),
        "transaction_id": origin.transaction_id,
        "sender": sender.map(ToString::to_string),
        "sender_hidden": sender.is_some() && headers.sender.is_none(),
        "subject": headers.subject,
        "excerpt": excerpt(message),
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
        "funnel": {
            "accepted": progress.total,
            "notified": progress.notified(),
            "retrieved": progress.retrievers(),
            "read": progress.counts.read,
            "failed": failed().map(|status| progress.counts.count(status)).sum::<u64>(),
        },
        "failures": failures(message, progress.counts.clone()),
        "total_known": progress.is_total_known,
        "finished": progress.is_finished(),
    }))
}

/// An SMS has no subject to tell it from the next.
fn excerpt(message: &Message) -> Option<String> {
    let SmsBody::Text(text) = message.sms.as_ref()?.body.as_ref()? else {
        return None;
    };
    let mut letters = text.chars();
    let mut excerpt: String = letters.by_ref().take(EXCERPT_CHARACTERS).collect();
    excerpt.extend(letters.next().map(|_| '…'));
    Some(excerpt)
}

fn failed() -> impl Iterator<Item = Status> {
    Status::ALL.into_iter().filter(|status| status.is_failure())
}

/// The commonest first.
fn failures(message: &Message, mut counts: Tally) -> Value {
    // A tally from before reasons were counted has only the status.
    for status in failed() {
        let entries = counts.failures.iter().filter(|it| it.status() == status);
        let explained = entries.map(|entry| entry.count).sum();
        let rest = counts.count(status).saturating_sub(explained);
        counts.add_failures(status, Reason::None, rest);
    }
    counts.failures.retain(|entry| entry.count > 0);
    counts
        .failures
        .sort_by_key(|entry| (Reverse(entry.count), entry.status, entry.reason));
    let entries = counts.failures.iter().map(|entry| {
        json!({
            "status": entry.status().name(),
            "reason": entry.reason().name(),
            "text": explain(message, entry.status(), entry.reason()),
            "count": entry.count,
        })
    });
    entries.collect()
}

pub(crate) async fn pause(call: &mut Call<'_>) -> Answer {
    let is_sender = call.caller.vasp().is_some();
    let pause = |control: &mut Control| {
        control.paused_by_sender = is_sender && !is_held_by_operator(control);
        control.paused = true;
    };
    steer(&call.api.store, call.message_id()?, pause).await?;
    changed(call, "pause").await
}

pub(crate) async fn resume(call: &mut Call<'_>) -> Answer {
    let is_sender = call.caller.vasp().is_some();
    if is_sender && is_held_by_operator(&call.message().await?.controls()) {
        let cause = "the operator has paused this message, and only the operator can resume it";
        return Err(Refusal::new(StatusCode::FORBIDDEN, cause));
    }
    // The operator's pause may come in between.
    let resume = |control: &mut Control| {
        control.paused = is_sender && is_held_by_operator(control);
        control.paused_by_sender = false;
    };
    steer(&call.api.store, call.message_id()?, resume).await?;
    changed(call, "resume").await
}

fn is_held_by_operator(control: &Control) -> bool {
    control.paused && !control.paused_by_sender
}

pub(crate) async fn put_pace(call: &mut Call<'_>) -> Answer {
    let pace = read_pace(&call.body.whole().await?).ok_or_else(|| {
        Refusal::bad_request(
            "send the notifications a second, a whole number from 1, as 500 or {\"pace\": 500}",
        )
    })?;
    call.note(format!("{pace} a second"));
    set_pace(call, Some(pace)).await
}

pub(crate) async fn lift_pace(call: &mut Call<'_>) -> Answer {
    set_pace(call, None).await
}

fn read_pace(body: &[u8]) -> Option<u32> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let pace = match serde_json::from_slice(body).ok()? {
        Value::Object(fields) if fields.len() == 1 => fields.get("pace")?.as_u64(),
        value => value.as_u64(),
    };
    u32::try_from(pace?).ok().filter(|pace| *pace > 0)
}

async fn set_pace(call: &mut Call<'_>, pace: Option<u32>) -> Answer {
    steer(&call.api.store, call.message_id()?, |control| {
        control.pace = pace
    })
    .await?;
    changed(call, "pace").await
}

pub(crate) async fn cancel(call: &mut Call<'_>) -> Answer {
    let (api, message) = (call.api, call.message().await?);
    match sms::cancel(
        &api.store,
        &api.config,
        message.message_id(),
        message.vasp_id(),
    )
    .await
    {
        Ok(()) => changed(call, "cancel").await,
        // The answer to the first request may have been lost.
        Err(AdminError::Revise(ReviseError::Cancelled)) => get(call).await,
        Err(AdminError::Revise(error)) => Err(error.into()),
        Err(error @ AdminError::NoAnswer) => Err(Refusal::unavailable(error)),
        Err(error) => Err(Refusal::new(StatusCode::CONFLICT, error)),
    }
}

async fn changed(call: &mut Call<'_>, action: &'static str) -> Answer {
    let (id, by) = (call.message_id()?, call.caller);
    tracing::info!(message_id = %id, action, %by, "changed through the API");
    metrics::count_message_change(action);
    get(call).await
}
