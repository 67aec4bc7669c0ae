//! Asks the operator's service whether a message may be accepted.

use hyper::{Method, StatusCode as HttpStatus};
use mmsc_config::{Authorisation, AuthorisationFallback};
use mmsc_net::{HttpPeer, NetError};
use mmsc_proto::{Billing, Message, MessageId};
use mmsc_store::FingerprintKey;
use serde_json::{Map, Value, json};

use super::veto::{Ground, Veto, quoted};
use crate::metrics::AuthorisationMetrics;

const LARGEST_ANSWER_BYTES: usize = 16 << 10;

/// A message as a submit or a replace would leave it.
pub(crate) struct Proposal<'a> {
    /// The same for every repeat of the request, so that the service can count it once.
    pub request: &'a FingerprintKey,
    pub message: &'a Message,
    /// How many would be sent a new message.
    pub recipients: u64,
    /// The message to be changed, and how many of its recipients are not final.
    pub replaces: Option<(MessageId, u64)>,
}

#[derive(Debug, PartialEq)]
enum Decision {
    Allowed,
    Denied { reason: Option<String> },
}

pub(crate) struct Authoriser {
    peer: HttpPeer,
    on_failure: AuthorisationFallback,
    metrics: AuthorisationMetrics,
}

impl Authoriser {
    pub(crate) fn new(table: &Authorisation) -> Result<Self, NetError> {
        Ok(Self {
            peer: HttpPeer::new(&table.url, &table.access, table.timeout.duration())?,
            on_failure: table.on_failure,
            metrics: AuthorisationMetrics::new(),
        })
    }

    pub(crate) async fn ask(&self, proposal: &Proposal<'_>) -> Result<(), Veto> {
        let body = question(proposal).to_string().into();
        let asking = self.peer.send(
            Method::POST,
            Some("application/json"),
            body,
            LARGEST_ANSWER_BYTES,
        );
        let reply = asking.await.map_err(|error| error.to_string());
        match reply.and_then(|reply| decision(reply.status, &reply.body)) {
            Ok(Decision::Allowed) => {
                self.metrics.allowed.increment(1);
                Ok(())
            }
            Ok(Decision::Denied { reason }) => {
                self.metrics.denied.increment(1);
                let reason = reason.map(|reason| format!(": {}", quoted(&reason)));
                let details = format!(
                    "the operator did not authorise the message{}",
                    reason.unwrap_or_default()
                );
                Err(Veto(Ground::NotAuthorised, details))
            }
            // The cause describes the operator's own network, so it is only logged.
            Err(cause) => {
                self.metrics.failed.increment(1);
                tracing::warn!(
                    vasp = proposal.message.vasp_id(),
                    cause,
                    "pre-authorisation failed"
                );
                match self.on_failure {
                    AuthorisationFallback::Allow => Ok(()),
                    AuthorisationFallback::Refuse => Err(Veto(
                        Ground::Unavailable,
                        "the operator's authorisation service gave no decision".into(),
                    )),
                }
            }
        }
    }
}

fn question(proposal: &Proposal<'_>) -> Value {
    let message = proposal.message;
    let origin = message.origin.clone().unwrap_or_default();
    let headers = message.headers.clone().unwrap_or_default();
    let charging = message.charging.clone().unwrap_or_default();
    let word = |name: &str, prefix: &str| name.trim_start_matches(prefix).to_ascii_lowercase();
    let charged_party = charging.charged_party.map(|_| charging.charged_party());
    let mut question = json!({
        "request_id": format!("{:032x}", u128::from_be_bytes(proposal.request.hash)),
        "transaction_id": origin.transaction_id,
        "vasp_id": origin.vasp_id,
        "vas_id": origin.vas_id,
        "sender": headers.sender.as_ref().map(ToString::to_string),
        "service_code": charging.service_code,
        "charged_party": charged_party.map(|party| word(party.as_str_name(), "CHARGED_PARTY_")),
        "charged_party_id": charging.charged_party_id,
        "class": word(headers.class().as_str_name(), "MESSAGE_CLASS_"),
        "priority": word(headers.priority().as_str_name(), "PRIORITY_"),
        "size_bytes": message.size_bytes(),
        "recipients": proposal.recipients,
        "reply_charging": headers.reply_charging.is_some(),
        "replaces": proposal.replaces.map(|(id, _)| id.to_string()),
        "open_recipients": proposal.replaces.map(|(_, count)| count),
    });
    if origin.application.is_some() {
        question["kind"] = json!(if message.sms.is_some() { "sms" } else { "mms" });
        question["billing"] = json!(charging.billing.as_deref().map(billing));
    }
    question
}

fn billing(billing: &Billing) -> Value {
    let custom = billing.custom_cost.iter();
    let custom: Map<_, _> = custom
        .map(|it| (it.name.clone(), json!(it.value)))
        .collect();
    json!({
        "identity": billing.identity,
        "cost_class": billing.cost_class,
        "cost_amount": billing.cost_amount,
        "cost_units": billing.cost_units,
        "custom_cost": custom,
        "service_name": billing.service_name,
        "service_type": billing.service_type,
        "account": billing.account,
    })
}

/// A success whose body says something else than `allow` is no decision: it may mean a refusal.
fn decision(status: HttpStatus, body: &[u8]) -> Result<Decision, String> {
    let answer: Value = serde_json::from_slice(body).unwrap_or_default();
    let reason = answer.get("reason").and_then(Value::as_str);
    let denied = Decision::Denied {
        reason: reason.map(str::to_owned),
    };
    match (status, answer.get("allow").and_then(Value::as_bool)) {
        (HttpStatus::PAYMENT_REQUIRED | HttpStatus::FORBIDDEN, _) => Ok(denied),
        _ if !status.is_success() => Err(format!("HTTP {status}")),
        (_, Some(true)) => Ok(Decision::Allowed),
        (_, Some(false)) => Ok(denied),
        (_, None) if body.trim_ascii().is_empty() => Ok(Decision::Allowed),
        (_, None) => Err("the answer is neither empty nor JSON with \"allow\"".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_clear_answer_is_a_decision() {
        let denied = |reason: Option<&str>| {
            Some(Decision::Denied {
                reason: reason.map(str::to_owned),
            })
        };
        for (status, body, expected) in [
            (204, "", Some(Decision::Allowed)),
            (200, r#"{"allow": true}"#, Some(Decision::Allowed)),
            (
                200,
                r#"{"allow": false, "reason": "poor"}"#,
                denied(Some("poor")),
            ),
            (402, "<html>", denied(None)),
            (403, r#"{"allow": true}"#, denied(None)),
            (200, r#"{"allowed": false}"#, None),
            (200, "no", None),
            (302, "", None),
            (500, r#"{"allow": true}"#, None),
        ] {
            let status = HttpStatus::from_u16(status).unwrap();
            assert_eq!(
                decision(status, body.as_bytes()).ok(),
                expected,
                "{status} {body}"
            );
        }
    }
}
