//! The audit log: who asked for which change, and what came of it.
//!
//! An entry is durable before its change is begun, so no change can lack one. Its result is
//! written afterwards, and stays `unknown` if the caller or the process goes away in between.

use std::net::IpAddr;

use jiff::Timestamp;
use mmsc_config::Config;
use mmsc_proto::{AuditEntry, AuditResult, random};
use mmsc_store::{AuditKey, Commit, State, StoreError};
use serde_json::{Value, json};

use crate::{
    answer::{Answer, Refusal, ok, time},
    call::Call,
    caller::Caller,
};

const LONGEST_TEXT_BYTES: usize = 512;
const MICROS_PER_SECOND: u64 = 1_000_000;

/// Is logged when it is dropped, however that comes about.
pub(crate) struct Attempt {
    state: State,
    key: AuditKey,
    entry: AuditEntry,
    expires_at: u64,
}

impl Attempt {
    pub(crate) fn new(state: &State, config: &Config, action: &str, target: String) -> Self {
        let now = Timestamp::now();
        Self {
            state: state.clone(),
            key: AuditKey {
                at_micros: now.as_microsecond() as u64,
                unique: random(),
            },
            entry: AuditEntry {
                action: action.into(),
                target: shortened(target),
                ..AuditEntry::default()
            },
            expires_at: now.as_second() as u64 + config.retention.audit.seconds(),
        }
    }

    pub(crate) fn by(mut self, caller: &Caller, address: IpAddr) -> Self {
        self.entry.actor = caller.to_string();
        self.entry.address = Some(address.to_canonical().to_string());
        self
    }

    pub(crate) async fn begin(&mut self) -> Result<(), StoreError> {
        let written = self.write().await;
        if written.is_err() {
            // The store would keep the caller waiting a second time.
            self.expires_at = 0;
        }
        written
    }

    /// A success comes with its note.
    pub(crate) async fn end(mut self, outcome: Result<Option<String>, &Refusal>) {
        self.entry.set_result(match outcome {
            Ok(_) => AuditResult::Ok,
            Err(refusal) if refusal.status.is_server_error() => AuditResult::Failed,
            Err(_) => AuditResult::Refused,
        });
        let detail = outcome.unwrap_or_else(|refusal| Some(refusal.cause.clone()));
        self.entry.detail = detail.map(shortened);
        if self.expires_at > 0
            && let Err(error) = self.write().await
        {
            tracing::warn!(%error, "the audit log lacks the result of a change");
        }
    }

    async fn write(&self) -> Result<(), StoreError> {
        let mut commit = Commit::default();
        commit.put_expiring(&self.key, &self.entry, self.expires_at);
        self.state.commit(commit).await
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        let entry = &self.entry;
        tracing::info!(
            actor = entry.actor,
            address = entry.address,
            action = entry.action,
            target = entry.target,
            result = name_of(entry.result()),
            detail = entry.detail,
            "audit"
        );
    }
}

/// Records a change that a signal asked for. An error is the cause of its refusal.
pub async fn audit_signal(
    state: &State,
    config: &Config,
    action: &str,
    result: Result<(), String>,
) {
    let mut attempt = Attempt::new(state, config, action, action.into());
    attempt.entry.actor = "signal".into();
    let refusal = result.err().map(Refusal::bad_request);
    attempt.end(refusal.as_ref().map_or(Ok(None), Err)).await;
}

fn shortened(mut text: String) -> String {
    text.truncate(text.floor_char_boundary(LONGEST_TEXT_BYTES));
    text
}

fn name_of(result: AuditResult) -> &'static str {
    match result {
        AuditResult::Unknown => "unknown",
        AuditResult::Ok => "ok",
        AuditResult::Refused => "refused",
        AuditResult::Failed => "failed",
    }
}

pub(crate) async fn list(call: &mut Call<'_>) -> Answer {
    let key = |at_micros, unique| AuditKey { at_micros, unique };
    let after = call.after(|text| {
        let (at_micros, unique) = text.split_once('-')?;
        Some(key(at_micros.parse().ok()?, unique.parse().ok()?))
    })?;
    let (first, beyond) = (key(0, 0), after.unwrap_or(key(u64::MAX, 0)));
    let (state, limit) = (&call.api.store.state, call.limit()?);
    let mut rows = state
        .scan_back::<AuditEntry>(&first, &beyond, limit + 1)
        .await?;
    let has_more = rows.len() > limit;
    rows.truncate(limit);
    let describe = |(key, entry): &(AuditKey, AuditEntry)| {
        json!({
            "at": time(key.at_micros / MICROS_PER_SECOND),
            "actor": entry.actor,
            "address": entry.address,
            "action": entry.action,
            "target": entry.target,
            "result": name_of(entry.result()),
            "detail": entry.detail,
        })
    };
    let last = rows.last().filter(|_| has_more);
    ok(json!({
        "entries": rows.iter().map(describe).collect::<Value>(),
        "next": last.map(|(key, _)| format!("{}-{}", key.at_micros, key.unique)),
    }))
}
