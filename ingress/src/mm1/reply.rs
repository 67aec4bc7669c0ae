//! Takes M-NotifyResp.ind, M-Acknowledge.ind and M-Read-Rec.ind.

use hyper::{Response, StatusCode, header::CONTENT_TYPE};
use mmsc_proto::{EventKind, RecipientEvent, RecipientEventKind, Status, unix_seconds};
use mmsc_store::{Durability, StoreError};
use mmsc_wire::{
    Chunks,
    mm1::{self, MEDIA_TYPE, MessageType, MmStatus, Pdu},
};

use super::{Caller, Endpoint};
use crate::{
    accept::check_backlog,
    http::{AnswerBody, Upload, UploadError, answer, plain},
    patiently,
};

/// An HTTP status and its cause.
type Failure = (StatusCode, String);

impl Endpoint {
    pub(super) async fn take_reply(
        &self,
        mut upload: Upload<'_>,
        caller: &Caller,
    ) -> Response<AnswerBody> {
        let taken = match read_pdu(&mut upload).await {
            Ok(pdu) => match pdu.message_type.is_request().then(|| {
                let status = mm1::ResponseStatus::UnsupportedMessage;
                mm1::Confirmation::to(&pdu).status(status, "").encode()
            }) {
                Some(confirmation) => {
                    self.metrics.refused.increment(1);
                    return answer(StatusCode::OK, MEDIA_TYPE, vec![confirmation.into()]);
                }
                None => self.record(&pdu, caller).await,
            },
            Err(failure) => Err(failure),
        };
        let Err((status, cause)) = taken else {
            self.metrics.replies.increment(1);
            let mut response = answer(StatusCode::NO_CONTENT, MEDIA_TYPE, Vec::new());
            response.headers_mut().remove(CONTENT_TYPE);
            return response;
        };
        tracing::debug!(cause, "a handset's reply is not taken");
        if status.is_server_error() {
            &self.metrics.failed
        } else {
            &self.metrics.refused
        }
        .increment(1);
        plain(status, cause)
    }

    async fn record(&self, pdu: &Pdu, caller: &Caller) -> Result<(), Failure> {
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
            ..RecipientEvent::default()
        };
        let published = self.store.events.publish(
            vec![EventKind::Recipient(event).into()],
            Durability::Durable,
        );
        patiently(published).await.map_err(unavailable)
    }
}

async fn read_pdu(upload: &mut Upload<'_>) -> Result<Pdu, Failure> {
    let failure = |error: UploadError| {
        let status = match error {
            UploadError::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            UploadError::TooSlow(_) => StatusCode::REQUEST_TIMEOUT,
            UploadError::Overloaded(_) => StatusCode::SERVICE_UNAVAILABLE,
            UploadError::Broken(_) => StatusCode::BAD_REQUEST,
        };
        (status, error.to_string())
    };
    let mut body = Chunks::default();
    while let Some(slice) = upload.next().await.map_err(failure)? {
        body.push(slice);
    }
    mm1::decode(body.to_bytes()).map_err(|error| {
        (
            StatusCode::BAD_REQUEST,
            format!("the body is no MMS PDU: {error}"),
        )
    })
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
