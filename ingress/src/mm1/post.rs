//! Reads what a handset posts, and answers its requests with their .conf.

use bytes::Bytes;
use hyper::{HeaderMap, Response, StatusCode};
use mmsc_proto::{Address, Subscriber};
use mmsc_store::StoreError;
use mmsc_wire::mm1::{self, Confirmation, DecodeError, MessageType, Pdu, ResponseStatus};

use super::{Caller, Endpoint, retrieve};
use crate::{
    http::{AnswerBody, Upload, UploadError, plain},
    metrics::handsets::count_refusal,
    patiently,
};

/// Why a request is not carried out, in words that a subscriber may see.
#[derive(Clone, Debug)]
pub(super) struct Refusal {
    pub status: ResponseStatus,
    pub text: String,
}

impl Refusal {
    pub(super) fn new(status: ResponseStatus, text: impl Into<String>) -> Self {
        let text = text.into();
        Self { status, text }
    }

    pub(super) fn denied(text: &str) -> Self {
        Self::new(ResponseStatus::PermanentServiceDenied, text)
    }

    pub(super) fn not_found() -> Self {
        let text = "The message is no longer available.";
        Self::new(ResponseStatus::PermanentMessageNotFound, text)
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        match error {
            // An outage would log a line for every handset.
            StoreError::Unavailable(_) => tracing::debug!(%error, "a handset's request must wait"),
            _ => tracing::error!(%error, "a handset's request failed"),
        }
        Self::new(
            ResponseStatus::TransientNetworkProblem,
            "Please try again later.",
        )
    }
}

/// A request of a known subscriber.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub pdu: &'a Pdu,
    pub subscriber: &'a Address,
    pub headers: &'a HeaderMap,
}

impl Request<'_> {
    pub(super) fn confirm(&self) -> Confirmation {
        Confirmation::to(self.pdu).status(ResponseStatus::Ok, "")
    }
}

impl Endpoint {
    pub(super) async fn take_post(
        &self,
        mut upload: Upload<'_>,
        caller: &Caller,
        headers: &HeaderMap,
    ) -> Response<AnswerBody> {
        // A list of slices would take 40 bytes for each byte that comes alone.
        let mut body = Vec::new();
        let ended = loop {
            match upload.next().await {
                Ok(Some(slice)) => body.extend_from_slice(&slice),
                Ok(None) => break Ok(()),
                Err(error) => break Err(error),
            }
        };
        let bytes = Bytes::from(body);
        if let Err(error) = ended {
            let (status, http_status) = statuses_of(&error);
            let refusal = Refusal::new(status, error.to_string());
            // With nothing read, there is no transaction to answer.
            let pdu = (!bytes.is_empty()).then(|| mm1::salvage(bytes));
            return self.refuse_unread(pdu, refusal, http_status);
        }
        let pdu = match mm1::decode(bytes.clone()) {
            Ok(pdu) => pdu,
            Err(error) => {
                let status = match error {
                    DecodeError::UnknownMessageType(0x80..) => ResponseStatus::UnsupportedMessage,
                    DecodeError::Limit { .. } => ResponseStatus::PermanentContentNotAccepted,
                    _ => ResponseStatus::PermanentFormatCorrupt,
                };
                let refusal = Refusal::new(status, format!("The PDU cannot be read: {error}."));
                return self.refuse_unread(
                    Some(mm1::salvage(bytes)),
                    refusal,
                    StatusCode::BAD_REQUEST,
                );
            }
        };
        if is_reply(&pdu) {
            return self.take_reply(&pdu, caller, headers).await;
        }
        // Boxed, so that retrievals and acknowledgements do not carry its state.
        let answered = Box::pin(patiently(async {
            Ok(self.answer(&pdu, caller, headers).await)
        }));
        match answered.await.unwrap_or_else(|error| Err(error.into())) {
            Ok(confirmation) => {
                self.metrics.confirmed.increment(1);
                confirm(confirmation)
            }
            Err(refusal) => self.refuse(&pdu, refusal),
        }
    }

    async fn answer(
        &self,
        pdu: &Pdu,
        caller: &Caller,
        headers: &HeaderMap,
    ) -> Result<Confirmation, Refusal> {
        check_form(pdu)?;
        let Caller::Subscriber(subscriber) = caller else {
            return Err(Refusal::denied("The network did not say who you are."));
        };
        self.acceptor.check_room(&self.config)?;
        if self.is_barred(subscriber).await? {
            return Err(Refusal::denied("MMS is barred for this number."));
        }
        let request = Request {
            pdu,
            subscriber,
            headers,
        };
        match pdu.message_type {
            MessageType::SendReq => self.send(request).await,
            MessageType::ForwardReq => self.forward(request).await,
            MessageType::DeleteReq => self.delete(request).await,
            _ if !self.config.mmbox.enabled => Err(Refusal::denied("This service has no MMBox.")),
            MessageType::MboxStoreReq => self.store_in_box(request).await,
            MessageType::MboxUploadReq => self.upload_to_box(request).await,
            MessageType::MboxDeleteReq => self.delete_from_box(request).await,
            _ => self.view_box(request).await,
        }
    }

    pub(super) async fn is_barred(&self, subscriber: &Address) -> Result<bool, StoreError> {
        let row = self.store.state.get::<Subscriber>(subscriber).await?;
        Ok(row.is_some_and(|row| row.value.barred()))
    }

    /// A reply has no .conf, so HTTP must say what was wrong with it.
    fn refuse_unread(
        &self,
        pdu: Option<Pdu>,
        refusal: Refusal,
        http_status: StatusCode,
    ) -> Response<AnswerBody> {
        match pdu.filter(|pdu| !is_reply(pdu)) {
            Some(pdu) => self.refuse(&pdu, refusal),
            None => {
                self.count_unserved(http_status.is_server_error());
                plain(http_status, refusal.text)
            }
        }
    }

    pub(super) fn count_unserved(&self, is_our_fault: bool) {
        match is_our_fault {
            true => self.metrics.failed.increment(1),
            false => self.metrics.refused.increment(1),
        }
    }

    fn refuse(&self, pdu: &Pdu, Refusal { status, text }: Refusal) -> Response<AnswerBody> {
        tracing::debug!(?status, cause = text, "a handset's request is refused");
        self.count_unserved(status == ResponseStatus::TransientNetworkProblem);
        count_refusal(pdu.message_type, status);
        confirm(Confirmation::to(pdu).status(status, &text))
    }
}

/// With an HTTP error, handsets would not read the status.
fn confirm(confirmation: Confirmation) -> Response<AnswerBody> {
    retrieve::pdu(StatusCode::OK, vec![confirmation.encode().into()])
}

fn is_reply(pdu: &Pdu) -> bool {
    matches!(
        pdu.message_type,
        MessageType::NotifyRespInd
            | MessageType::AcknowledgeInd
            | MessageType::ReadRecInd
            | MessageType::CancelConf
    )
}

fn statuses_of(error: &UploadError) -> (ResponseStatus, StatusCode) {
    match error {
        UploadError::TooLarge(_) => (
            ResponseStatus::PermanentContentNotAccepted,
            StatusCode::PAYLOAD_TOO_LARGE,
        ),
        UploadError::TooSlow(_) => (
            ResponseStatus::TransientNetworkProblem,
            StatusCode::REQUEST_TIMEOUT,
        ),
        UploadError::Overloaded(_) => (
            ResponseStatus::TransientNetworkProblem,
            StatusCode::SERVICE_UNAVAILABLE,
        ),
        UploadError::Broken(_) => (
            ResponseStatus::PermanentFormatCorrupt,
            StatusCode::BAD_REQUEST,
        ),
    }
}

/// A PDU that is cut short between two headers decodes, and shows only by what it lacks.
fn check_form(pdu: &Pdu) -> Result<(), Refusal> {
    let unsupported = |text: String| Err(Refusal::new(ResponseStatus::UnsupportedMessage, text));
    if !pdu.message_type.is_request() {
        return unsupported(format!("A handset does not send {:?}.", pdu.message_type));
    }
    if let Some(version) = pdu.version().filter(|version| version.major() != 1) {
        return unsupported(format!("MMS {version} is not supported."));
    }
    let (has_content, has_location, has_recipient) = (
        pdu.content_type.is_some(),
        pdu.content_location().is_some(),
        pdu.to().chain(pdu.cc()).chain(pdu.bcc()).next().is_some(),
    );
    let missing = match pdu.message_type {
        _ if pdu.transaction_id().is_none() => "X-Mms-Transaction-ID",
        _ if pdu.version().is_none() => "X-Mms-MMS-Version",
        MessageType::SendReq | MessageType::MboxUploadReq if !has_content => "Content-Type",
        MessageType::SendReq | MessageType::ForwardReq if !has_recipient => "To, Cc or Bcc",
        MessageType::SendReq | MessageType::MboxUploadReq | MessageType::MboxViewReq => {
            return Ok(());
        }
        _ if !has_location => "X-Mms-Content-Location",
        _ => return Ok(()),
    };
    let text = format!("The request has no {missing}.");
    Err(Refusal::new(ResponseStatus::PermanentFormatCorrupt, text))
}
