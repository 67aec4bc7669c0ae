//! Serves M-Retrieve.conf.
//!
//! Every retrieval reads the message's record, so that a cancel or a replace holds at once at every ingress.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::try_join3;
use hyper::{
    HeaderMap, Response, StatusCode,
    header::{CACHE_CONTROL, HeaderValue},
};
use mmsc_config::Config;
use mmsc_control::content;
use mmsc_proto::{
    Adaptation, Address, Batch, EventKind, Message, MessageId, RecipientEvent, RecipientEventKind,
    RecipientKey, Recipients, Slot, Status, unix_seconds,
};
use mmsc_store::{Durability, Result, StoreError};
use mmsc_wire::mm1::{MEDIA_TYPE, Retrieval, RetrieveStatus, retrieve_error};
use quick_cache::{Weighter, sync::Cache};

use super::{Caller, Endpoint};
use crate::{
    adapt::{Adapter, Capabilities, Fitted, capabilities_text},
    http::{AnswerBody, Connection, answer},
    patiently,
};

pub(super) const GONE: Refused = (
    RetrieveStatus::PermanentMessageNotFound,
    "The message is no longer available.",
);
const DENIED: Refused = (
    RetrieveStatus::PermanentServiceDenied,
    "The message is for another subscriber.",
);
const BARRED: Refused = (
    RetrieveStatus::PermanentServiceDenied,
    "MMS is barred for this subscriber.",
);
/// How often a retrieval begins again because its message changed while it was adapted.
const ATTEMPTS: usize = 3;

pub(super) type Refused = (RetrieveStatus, &'static str);

/// A recipient that may have its message.
pub(super) struct Admitted {
    pub message: Message,
    address: Address,
    /// What the router has heard of an earlier retrieval.
    adaptation: Adaptation,
    /// The copy of another message whose place this one takes.
    replaced: Option<RecipientKey>,
}

#[derive(PartialEq, Eq, Hash)]
struct Edition {
    message: MessageId,
    revision: u32,
    handset: Capabilities,
}

struct Prepared {
    retrieval: Retrieval,
    adaptation: Adaptation,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Edition, Arc<Prepared>> for BySize {
    fn weight(&self, edition: &Edition, prepared: &Arc<Prepared>) -> u64 {
        (edition.handset.size_bytes() + prepared.retrieval.size_bytes()) as u64 + 512
    }
}

pub(super) struct Retrievals {
    /// Messages with several recipients, each encoded once for a class of handsets.
    prepared: Cache<Edition, Arc<Prepared>, BySize>,
    pub adapter: Arc<Adapter>,
}

impl Retrievals {
    pub(super) fn new(config: &Arc<Config>) -> Self {
        Self {
            // Few estimated items keep the cache in one shard, where a large message still fits.
            prepared: Cache::with_weighter(32, config.limits.content_cache_bytes(), BySize),
            adapter: Adapter::new(config).into(),
        }
    }
}

impl Endpoint {
    /// `recipient` is `None` for a URL that this server did not sign.
    pub(super) async fn retrieve(
        &self,
        recipient: Option<RecipientKey>,
        caller: &Caller,
        headers: &HeaderMap,
        connection: &Arc<Connection>,
    ) -> Response<AnswerBody> {
        let Some(recipient) = recipient else {
            return self.refuse_retrieval(GONE);
        };
        let message_id = recipient.batch_key().message_id();
        match self.encode(recipient, caller, headers).await {
            Ok(Ok((slices, served))) => {
                tracing::debug!(%message_id, "serving a retrieval");
                self.metrics.retrievals.increment(1);
                let mut response = pdu(StatusCode::OK, slices);
                response
                    .body_mut()
                    .when_written(connection.clone(), self.fetches.recorder(served));
                response
            }
            // With Stored in the notification, its URL also names the copy in the box.
            Ok(Err(GONE))
                if self.config.mmbox.stores_incoming()
                    && matches!(caller, Caller::Subscriber(_)) =>
            {
                Box::pin(self.retrieve_from_box(message_id, caller, headers, connection)).await
            }
            Ok(Err(refused)) => {
                tracing::debug!(%message_id, cause = refused.1, "a retrieval is refused");
                self.refuse_retrieval(refused)
            }
            Err(error) => tracing::error_span!("retrieval", %message_id)
                .in_scope(|| self.fail_retrieval(&error)),
        }
    }

    /// With an HTTP error in place of a Retrieve-Status, handsets would keep trying.
    pub(super) fn refuse_retrieval(&self, (status, text): Refused) -> Response<AnswerBody> {
        self.metrics.refused.increment(1);
        pdu(
            StatusCode::OK,
            vec![retrieve_error(status, text, unix_seconds()).into()],
        )
    }

    pub(super) fn fail_retrieval(&self, error: &StoreError) -> Response<AnswerBody> {
        match error {
            // An outage would log a line for every handset.
            StoreError::Unavailable(_) => tracing::debug!(%error, "a retrieval must wait"),
            _ => tracing::error!(%error, "a retrieval failed"),
        }
        self.metrics.failed.increment(1);
        let error = retrieve_error(
            RetrieveStatus::TransientFailure,
            "Please try again later.",
            unix_seconds(),
        );
        pdu(StatusCode::SERVICE_UNAVAILABLE, vec![error.into()])
    }

    /// The PDU, and what the router is to hear of it.
    async fn encode(
        &self,
        recipient: RecipientKey,
        caller: &Caller,
        headers: &HeaderMap,
    ) -> Result<Result<(Vec<Bytes>, RecipientEvent), Refused>> {
        let handset = self.retrievals.adapter.capabilities(headers).await;
        for _ in 0..ATTEMPTS {
            let admitted = match patiently(self.admit(recipient, caller)).await? {
                Ok(admitted) => admitted,
                Err(refused) => return Ok(Err(refused)),
            };
            let revision = admitted.message.controls().revision;
            let Some(prepared) = self.prepare(admitted.message, &handset).await? else {
                continue;
            };
            let served = RecipientEvent {
                recipient: Some(recipient),
                revision,
                capabilities: capabilities_text(headers),
                ..RecipientEvent::default()
            };
            if prepared.adaptation != admitted.adaptation {
                self.announce(prepared.adaptation, served.clone()).await?;
            }
            let (key, retrieval) = (&self.store.token_key, &prepared.retrieval);
            let (token, address) = (key.sign(recipient), &admitted.address);
            let slices = match admitted.replaced {
                Some(replaced) => retrieval.for_replacement(&token, address, &key.sign(replaced)),
                None => retrieval.for_recipient(&token, address),
            };
            return Ok(Ok((slices, served)));
        }
        Err(StoreError::Unavailable("the message keeps changing".into()))
    }

    pub(super) async fn admit(
        &self,
        recipient: RecipientKey,
        caller: &Caller,
    ) -> Result<Result<Admitted, Refused>> {
        let (key, index) = (recipient.batch_key(), recipient.slot as usize);
        let (state, id) = (&self.store.state, key.message_id());
        // With no word from a gateway, only the records say whose facts to read.
        let caller_is_barred = async {
            match caller {
                Caller::Subscriber(address) => self.is_barred(address).await.map(Some),
                _ => Ok(None),
            }
        };
        let rows = (state.get::<Message>(&id), state.get::<Batch>(&key));
        let (message, batch, is_barred) = try_join3(rows.0, rows.1, caller_is_barred).await?;
        let (Some(message), batch) = (message.map(|row| row.value), batch.map(|row| row.value))
        else {
            return Ok(Err(GONE));
        };
        let (addresses, slot) = match &batch {
            Some(batch) => (batch.addresses.as_ref(), batch.slot(index)),
            // The batch of a small message is stored only once its notification is out.
            None => (message.inline_recipients(), Slot::default()),
        };
        let Some(address) = addresses.and_then(|list| list.iter().nth(index)) else {
            return Ok(Err(GONE));
        };
        if !caller.may_act_for(&address) {
            return Ok(Err(DENIED));
        }
        // A handset may fetch twice.
        let is_over = slot.status.is_final() && slot.status != Status::Retrieved;
        let is_cancelled = message.cancelled_for(&address).is_some();
        if is_over || is_cancelled || message.expires_at() <= unix_seconds() {
            return Ok(Err(GONE));
        }
        if match is_barred {
            Some(is_barred) => is_barred,
            None => self.is_barred(&address).await?,
        } {
            return Ok(Err(BARRED));
        }
        let replaced = match (&message.recipients, &batch) {
            (Some(Recipients::Retrievers(retrievers)), Some(batch)) => retrievers
                .message
                .and_then(|original| batch.replaced(index, original)),
            _ => None,
        };
        let replaced = match replaced {
            Some(copy) => Some(Box::pin(mmsc_control::latest_copy(state, copy, id)).await?),
            None => None,
        };
        Ok(Ok(Admitted {
            message,
            address,
            adaptation: slot.adaptation,
            replaced,
        }))
    }

    /// `None` if the message changed while it was adapted, which may take many seconds.
    async fn prepare(
        &self,
        message: Message,
        handset: &Capabilities,
    ) -> Result<Option<Arc<Prepared>>> {
        let (id, revision) = (message.message_id(), message.controls().revision);
        let edition = Edition {
            message: id,
            revision,
            handset: handset.clone(),
        };
        if let Some(prepared) = self.retrievals.prepared.get(&edition) {
            return Ok(Some(prepared));
        }
        let is_shared = message.recipient_count() != 1;
        let fitted = self.fitted_to(message, handset).await?;
        let prepared = Arc::new(Prepared {
            retrieval: Retrieval::new(&fitted.message, &fitted.bodies),
            adaptation: fitted.adaptation,
        });
        if is_shared {
            self.retrievals.prepared.insert(edition, prepared.clone());
        }
        if prepared.adaptation != Adaptation::None {
            let latest = patiently(self.store.state.get::<Message>(&id)).await?;
            if latest.is_none_or(|row| row.value.controls().revision != revision) {
                return Ok(None);
            }
        }
        Ok(Some(prepared))
    }

    /// The handset may acknowledge at once, and the report is made from what is known by then.
    pub(super) async fn announce(
        &self,
        adaptation: Adaptation,
        served: RecipientEvent,
    ) -> Result<()> {
        let event = EventKind::Recipient(RecipientEvent {
            at: unix_seconds(),
            kind: Some(RecipientEventKind::Adapted(adaptation.into())),
            ..served
        });
        let events = &self.store.events;
        patiently(events.publish(vec![event.into()], Durability::Durable)).await
    }

    /// The message with its parts, as the handset that sent these headers is to get it.
    pub(super) async fn fitted(&self, message: Message, headers: &HeaderMap) -> Result<Fitted> {
        let handset = self.retrievals.adapter.capabilities(headers).await;
        self.fitted_to(message, &handset).await
    }

    async fn fitted_to(&self, message: Message, handset: &Capabilities) -> Result<Fitted> {
        let bodies = patiently(content::read(&self.store, &message)).await?;
        let fitted = self.retrievals.adapter.fit(message, bodies, handset).await;
        fitted.map_err(|busy| StoreError::Unavailable(busy.to_string()))
    }
}

pub(super) fn pdu(status: StatusCode, slices: Vec<Bytes>) -> Response<AnswerBody> {
    let mut response = answer(status, MEDIA_TYPE, slices);
    // A proxy must neither keep a private message nor recompress its pictures.
    response.headers_mut().insert(
        CACHE_CONTROL,
        HeaderValue::from_static("no-store, no-transform"),
    );
    response
}
