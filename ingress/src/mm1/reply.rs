//! Takes M-NotifyResp.ind, M-Acknowledge.ind, M-Read-Rec.ind and M-Cancel.conf.

use hyper::{HeaderMap, Response, StatusCode, header::CONTENT_TYPE};
use mmsc_control::accept::check_backlog;
use mmsc_proto::{
    EventKind, MailboxState, RecipientEvent, RecipientEventKind, Status, unix_seconds,
};
use mmsc_store::{Durability, StoreError};
use mmsc_wire::mm1::{MEDIA_TYPE, MessageType, MmStatus, Pdu};

use super::{Caller, Endpoint};
use crate::{
    adapt::capabilities_text,
    http::{AnswerBody, answer, plain},
    patiently,
};

/// An HTTP status and its cause.
type Failure = (StatusCode, String);

impl Endpoint {
    pub(super) async fn take_reply(
        &self,
        pdu: &Pdu,
        caller: &Caller,
        headers: &HeaderMap,
    ) -> Response<AnswerBody> {
        let Err((status, cause)) = self.record(pdu, caller, headers).await else {
            self.metrics.replies.increment(1);
            let mut response = answer(StatusCode::NO_CONTENT, MEDIA_TYPE, Vec::new());
            response.headers_mut().remove(CONTENT_TYPE);
            return response;
        };
        tracing::debug!(cause, "a handset's reply is not taken");
        self.count_unserved(status.is_server_error());
        plain(status, cause)
    }

    /// Returns once the routers are sure to hear of it.
    pub(super) async fn publish(&self, events: Vec<RecipientEvent>) -> Result<(), StoreError> {
        let events = events
            .into_iter()
            .map(|event| EventKind::Recipient(event).into());
        self.store
            .events
            .publish(events.collect(), Durability::Durable)
            .await
    }

    async fn record(&self, pdu: &Pdu, caller: &Caller, headers: &HeaderMap) -> Result<(), Failure> {
        let (token, kind) = meaning(pdu).map_err(|cause| (StatusCode::BAD_REQUEST, cause))?;
        let recipient = self.store.token_key.verify(token.trim().as_bytes());
        let recipient = recipient.ok_or((
            StatusCode::NOT_FOUND,
            "the ID names no message of this server".into(),
        ))?;
        let unavailable = |error: StoreError| (StatusCode::SERVICE_UNAVAILABLE, error.to_string());
        check_backlog(&self.store, &self.config).map_err(unavailable)?;
        if let Caller::Subscriber(_) = caller
            && let Some((address, _)) = patiently(self.look_up(recipient))
                .await
                .map_err(unavailable)?
            && !caller.may_act_for(&address)
        {
            return Err((
                StatusCode::FORBIDDEN,
                "the message is for another subscriber".into(),
            ));
        }
        // A handset's clock may be anywhere: its date counts only between acceptance and now.
        let now = unix_seconds();
        let believable = recipient.batch_key().message_id().accepted_at()..=now;
        let event = RecipientEvent {
            recipient: Some(recipient),
            at: pdu
                .date()
                .filter(|date| believable.contains(date))
                .unwrap_or(now),
            report_forbidden: pdu.report_allowed() == Some(false),
            kind: Some(kind),
            capabilities: capabilities_text(headers),
            ..RecipientEvent::default()
        };
        patiently(self.publish(vec![event]))
            .await
            .map_err(unavailable)?;
        if self.config.mmbox.stores_incoming()
            && kind == RecipientEventKind::Status(Status::Retrieved.into())
        {
            let marked = Box::pin(self.mark_stored_copy(recipient, MailboxState::Retrieved));
            patiently(marked).await.map_err(unavailable)?;
        }
        Ok(())
    }
}

/// The token that a reply cites, and what it says.
fn meaning(pdu: &Pdu) -> Result<(&str, RecipientEventKind), String> {
    let status = match (pdu.message_type, pdu.status()) {
        (MessageType::ReadRecInd, _) => {
            let token = pdu
                .message_id()
                .ok_or("the M-Read-Rec.ind has no Message-ID")?;
            let read = pdu
                .read_status()
                .ok_or("the M-Read-Rec.ind has no X-Mms-Read-Status")?;
            return Ok((token, RecipientEventKind::Read(read.into())));
        }
        (MessageType::CancelConf, _) => {
            let token = pdu
                .transaction_id()
                .ok_or("the M-Cancel.conf has no X-Mms-Transaction-ID")?;
            let is_received = pdu.cancel_received() != Some(false);
            return Ok((token, RecipientEventKind::Recalled(is_received)));
        }
        (MessageType::AcknowledgeInd, _)
        | (MessageType::NotifyRespInd, Some(MmStatus::Retrieved)) => Status::Retrieved,
        (MessageType::NotifyRespInd, Some(MmStatus::Rejected)) => Status::Rejected,
        (MessageType::NotifyRespInd, Some(MmStatus::Unrecognised)) => Status::Unrecognised,
        // Whatever else it says, the handset has the notification and may still fetch.
        (MessageType::NotifyRespInd, _) => Status::Deferred,
        (other, _) => return Err(format!("a handset does not send {other:?}")),
    };
    let token = pdu
        .transaction_id()
        .ok_or("the reply has no X-Mms-Transaction-ID")?;
    Ok((token, RecipientEventKind::Status(status.into())))
}
