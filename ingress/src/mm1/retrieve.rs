//! Serves M-Retrieve.conf.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::try_join_all;
use hyper::{
    Response, StatusCode,
    header::{CACHE_CONTROL, HeaderValue},
};
use mmsc_proto::{Message, MessageId, Part, RecipientKey, Status, unix_seconds};
use mmsc_store::{ContentKey, Result, StoreError};
use mmsc_wire::mm1::{MEDIA_TYPE, Retrieval, RetrieveStatus, retrieve_error};
use quick_cache::{Weighter, sync::Cache};

use super::{Caller, Endpoint};
use crate::{
    http::{AnswerBody, Connection, answer},
    patiently,
};

const GONE: Refused = (
    RetrieveStatus::PermanentMessageNotFound,
    "The message is no longer available.",
);
const DENIED: Refused = (
    RetrieveStatus::PermanentServiceDenied,
    "The message is for another subscriber.",
);

type Refused = (RetrieveStatus, &'static str);

struct Prepared {
    retrieval: Retrieval,
    expires_at: u64,
}

#[derive(Clone)]
struct BySize;

impl Weighter<MessageId, Arc<Prepared>> for BySize {
    fn weight(&self, _: &MessageId, prepared: &Arc<Prepared>) -> u64 {
        prepared.retrieval.size_bytes() as u64 + 512
    }
}

/// Messages with several recipients, each encoded once.
pub(super) struct Retrievals(Cache<MessageId, Arc<Prepared>, BySize>);

impl Retrievals {
    pub(super) fn new(capacity_bytes: u64) -> Self {
        // Few estimated items keep the cache in one shard, where a large message still fits.
        Self(Cache::with_weighter(32, capacity_bytes, BySize))
    }
}

impl Endpoint {
    /// `recipient` is `None` for a URL that this server did not sign.
    pub(super) async fn retrieve(
        &self,
        recipient: Option<RecipientKey>,
        caller: &Caller,
        connection: &Arc<Connection>,
    ) -> Response<AnswerBody> {
        let Some(recipient) = recipient else {
            return self.refuse_retrieval(GONE);
        };
        let message_id = recipient.batch_key().message_id();
        match patiently(self.encode(recipient, caller)).await {
            Ok(Ok(slices)) => {
                tracing::debug!(%message_id, "serving a retrieval");
                self.metrics.retrievals.increment(1);
                let mut response = pdu(StatusCode::OK, slices);
                response
                    .body_mut()
                    .when_written(connection.clone(), self.fetches.recorder(recipient));
                response
            }
            Ok(Err(refused)) => {
                tracing::debug!(%message_id, cause = refused.1, "a retrieval is refused");
                self.refuse_retrieval(refused)
            }
            Err(error) => {
                match error {
                    // An outage would log a line for every handset.
                    StoreError::Unavailable(_) => {
                        tracing::debug!(%message_id, %error, "a retrieval must wait")
                    }
                    _ => tracing::error!(%message_id, %error, "a retrieval failed"),
                }
                self.metrics.failed.increment(1);
                let error = retrieve_error(
                    RetrieveStatus::TransientFailure,
                    "Please try again later.",
                    unix_seconds(),
                );
                pdu(StatusCode::SERVICE_UNAVAILABLE, vec![error.into()])
            }
        }
    }

    /// With an HTTP error in place of a Retrieve-Status, handsets would keep trying.
    fn refuse_retrieval(&self, (status, text): Refused) -> Response<AnswerBody> {
        self.metrics.refused.increment(1);
        pdu(
            StatusCode::OK,
            vec![retrieve_error(status, text, unix_seconds()).into()],
        )
    }

    async fn encode(
        &self,
        recipient: RecipientKey,
        caller: &Caller,
    ) -> Result<Result<Vec<Bytes>, Refused>> {
        let address = match self.look_up(recipient).await? {
            Some((address, _)) if !caller.may_act_for(&address) => return Ok(Err(DENIED)),
            // A handset may fetch twice.
            Some((address, status)) if !status.is_final() || status == Status::Retrieved => address,
            _ => return Ok(Err(GONE)),
        };
        let prepared = self.prepare(recipient.batch_key().message_id()).await?;
        let prepared = prepared
            .filter(|prepared| prepared.expires_at > unix_seconds())
            .ok_or(GONE);
        Ok(prepared.map(|prepared| {
            prepared
                .retrieval
                .for_recipient(&self.store.token_key.sign(recipient), &address)
        }))
    }

    async fn prepare(&self, id: MessageId) -> Result<Option<Arc<Prepared>>> {
        if let Some(prepared) = self.retrievals.0.get(&id) {
            return Ok(Some(prepared));
        }
        let message = self
            .store
            .state
            .get::<Message>(&id)
            .await?
            .map(|row| row.value);
        let Some(message) = message.filter(|message| message.expires_at() > unix_seconds()) else {
            return Ok(None);
        };
        let parts = message.content.iter().flat_map(|content| {
            content
                .parts
                .iter()
                .map(|part| self.body(content.group, part))
        });
        let bodies = try_join_all(parts.collect::<Vec<_>>()).await?;
        let prepared = Arc::new(Prepared {
            retrieval: Retrieval::new(&message, &bodies),
            expires_at: message.expires_at(),
        });
        if message.recipient_count() > 1 {
            self.retrievals.0.insert(id, prepared.clone());
        }
        Ok(Some(prepared))
    }

    async fn body(&self, group: u64, part: &Part) -> Result<Bytes> {
        let missing = || StoreError::Corrupt(format!("content group {group}, which lacks a part,"));
        let hash = part.hash[..].try_into().map_err(|_| missing())?;
        self.store
            .content
            .get(ContentKey { group, hash }, part.size_bytes as usize)
            .await?
            .ok_or_else(missing)
    }
}

fn pdu(status: StatusCode, slices: Vec<Bytes>) -> Response<AnswerBody> {
    let mut response = answer(status, MEDIA_TYPE, slices);
    // A proxy must neither keep a private message nor recompress its pictures.
    response.headers_mut().insert(
        CACHE_CONTROL,
        HeaderValue::from_static("no-store, no-transform"),
    );
    response
}
