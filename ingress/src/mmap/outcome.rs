//! What came of one request.

use bytes::Bytes;
use metrics::SharedString;
use mmsc_wire::mmap::{Context, ErrorCode, Failure, Party, Payload, Response, Writer};

use super::fault::Fault;
use crate::metrics::mmap_requests;

/// The operation of a request that was not read as far as its name.
pub(super) const UNREAD: &str = "unknown";

pub(super) enum Outcome {
    Plain(Response),
    Expanded {
        /// Set when one message has all the destinations.
        campaign: Option<String>,
        refused: Vec<(Party, Failure)>,
        accepted: Vec<(Party, String)>,
    },
}

pub(super) fn name(payload: &Result<Payload, Failure>) -> &'static str {
    match payload {
        Ok(Payload::Request(request)) => request.name(),
        Ok(Payload::Response(_)) => "Response",
        Ok(Payload::Batch(_)) => "Batch",
        Err(_) => UNREAD,
    }
}

impl Outcome {
    pub(super) const DONE: Self = Self::Plain(Response::Success(None));

    /// Counts it, and logs a refusal. `vasp` is empty for a request that identified nobody.
    pub(super) fn of(vasp: &str, operation: &'static str, result: Result<Self, Fault>) -> Self {
        let outcome = result.unwrap_or_else(|Fault(code, cause)| {
            tracing::info!(vasp, operation, code = code.value(), cause, "refused");
            Self::Plain(Response::Error(Failure::new(code, cause)))
        });
        let result: SharedString = match (outcome.error(), &outcome) {
            (Some(code), _) => code.value().to_string().into(),
            (None, Self::Expanded { refused, .. }) if !refused.is_empty() => "partial".into(),
            (None, _) => "success".into(),
        };
        mmap_requests(vasp, operation, result).increment(1);
        outcome
    }

    fn error(&self) -> Option<ErrorCode> {
        match self {
            Self::Plain(Response::Error(failure) | Response::DeliveryError { failure, .. }) => {
                Some(failure.code)
            }
            Self::Expanded {
                campaign: None,
                refused,
                accepted,
            } if accepted.is_empty() => refused.first().map(|(_, failure)| failure.code),
            _ => None,
        }
    }

    pub(super) fn is_error(&self) -> bool {
        self.error().is_some()
    }

    pub(super) fn write(&self, writer: &mut Writer, reference: Option<u32>) {
        match self {
            Self::Plain(response) => writer.response(reference, response),
            Self::Expanded {
                campaign,
                refused,
                accepted,
            } => {
                writer.begin_expanded(reference, campaign.as_deref());
                for (party, failure) in refused {
                    writer.refused(party, failure);
                }
                for (party, message_ref) in accepted {
                    writer.accepted(party, message_ref);
                }
                writer.end_expanded();
            }
        }
    }

    pub(super) fn document(&self, context: &Context) -> Bytes {
        let mut writer = Writer::operation(context);
        self.write(&mut writer, context.reference);
        writer.finish().into()
    }
}
