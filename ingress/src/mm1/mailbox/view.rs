//! Reads a subscriber's MMBox: M-Mbox-View.req, and the GET of a stored message.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::try_join_all;
use hyper::{HeaderMap, Response, StatusCode};
use mmsc_control::{content, mailbox::OpenBox};
use mmsc_proto::{
    Adaptation, Address, MailboxEntry, MailboxItem, MailboxState, MessageId, RecipientEvent,
};
use mmsc_store::StoreError;
use mmsc_wire::mm1::{
    Amount, Attribute, Confirmation, Description, Header, Pdu, ResponseStatus, Retrieval,
    RetrieveStatus,
};

use crate::{
    adapt::capabilities_text,
    http::{AnswerBody, Connection},
    mm1::{
        Caller, Endpoint,
        forward::locations,
        post::{Refusal, Request},
        retrieve::{GONE, pdu},
    },
    patiently,
};

/// A handset pages through the rest with X-Mms-Start.
const MOST_DESCRIPTIONS: usize = 256;
const MOST_FILTERS: usize = 64;

impl Endpoint {
    pub(in crate::mm1) async fn view_box(
        &self,
        request: Request<'_>,
    ) -> Result<Confirmation, Refusal> {
        let pdu = request.pdu;
        let open = self.open_box(request.subscriber).await?;
        // Others who came first have saved the same news of the originals.
        open.save(&self.store).await?;
        let count = |number: u64| usize::try_from(number).unwrap_or(usize::MAX);
        let limit = pdu.limit().map_or(usize::MAX, count).min(MOST_DESCRIPTIONS);
        let selected = self.select(&open, pdu)?.into_iter();
        let page = selected.skip(pdu.start().map_or(0, count)).take(limit);
        let descriptions = self.describe(&open, page.collect(), pdu).await?;

        let (mmbox, mut answer) = (&self.config.mmbox, request.confirm());
        let is_paging = |header: &&Header| matches!(header, Header::Start(_) | Header::Limit(_));
        answer = answer.with_all(pdu.headers.iter().filter(is_paging).take(2).cloned());
        if pdu.totals() == Some(true) {
            answer = answer
                .with(Header::BoxTotal(Amount::Messages(
                    open.entries().len() as u64
                )))
                .with(Header::BoxTotal(Amount::Bytes(open.size_bytes())));
        }
        if pdu.quotas() == Some(true) {
            answer = answer
                .with(Header::BoxQuota(Amount::Messages(
                    mmbox.max_messages.get() as u64
                )))
                .with(Header::BoxQuota(Amount::Bytes(
                    mmbox.max_size.bytes() as u64
                )));
        }
        Ok(answer
            .with(Header::MessageCount(descriptions.len() as u64))
            .with_descriptions(descriptions))
    }

    /// The messages that a view names, or else those with one of its states and one of its flags.
    fn select<'a>(&self, open: &'a OpenBox, view: &Pdu) -> Result<Vec<&'a MailboxEntry>, Refusal> {
        let urls = locations(view)?;
        if !urls.is_empty() {
            let find = |url: &&str| open.entry(self.locate(url)?.message_id());
            let named: Vec<_> = urls.iter().filter_map(find).collect();
            return match named.is_empty() {
                true => Err(Refusal::not_found()),
                false => Ok(named),
            };
        }
        let states: Vec<_> = view.states().collect();
        let flags: Vec<_> = view.flags().map(|(_, keyword)| keyword).collect();
        if states.len() + flags.len() > MOST_FILTERS {
            let text = format!("A view may have {MOST_FILTERS} filters.");
            return Err(Refusal::new(ResponseStatus::PermanentFailure, text));
        }
        let flags: Vec<_> = flags.into_iter().map(str::to_lowercase).collect();
        let has_flag = |flag: &String| flags.contains(&flag.to_lowercase());
        let entries = open.entries().iter();
        Ok(entries
            .filter(|entry| states.is_empty() || states.contains(&entry.state()))
            .filter(|entry| flags.is_empty() || entry.flags.iter().any(has_flag))
            .collect())
    }

    async fn describe(
        &self,
        open: &OpenBox,
        mut page: Vec<&MailboxEntry>,
        view: &Pdu,
    ) -> Result<Vec<Bytes>, StoreError> {
        let attributes: Vec<_> = view.attributes().collect();
        let with_content = attributes.contains(&Attribute::CONTENT);
        if with_content {
            // The answer is no larger than a message may be, but has at least one.
            let mut room_bytes = self.config.limits.content_size.bytes() as u64;
            let fitting = page.iter().map_while(|entry| {
                room_bytes = room_bytes.checked_sub(entry.size_bytes)?;
                Some(())
            });
            let fitting = fitting.count();
            page.truncate(fitting.max(1));
        }
        let ids: Vec<_> = page
            .iter()
            .map(|entry| entry.id.unwrap_or_default())
            .collect();
        let items: Vec<_> = ids.iter().map(|id| open.item(&self.store, *id)).collect();
        let items = try_join_all(items).await?;
        let mut descriptions = Vec::with_capacity(page.len());
        for ((entry, id), item) in page.into_iter().zip(ids).zip(items) {
            // It was deleted or has expired since the index was read.
            let Some(item) = item else { continue };
            let bodies = match item.message.as_ref().filter(|_| with_content) {
                Some(message) => Some(content::read(&self.store, message).await?),
                None => None,
            };
            let description = Description {
                location: self.box_url(id),
                message_id: self.known_id(id, &item),
                entry,
                item: &item,
            };
            descriptions.push(description.encode(&attributes, bodies.as_deref()));
        }
        Ok(descriptions)
    }

    /// The Message-ID under which the owner knows a message: its token, if it received it.
    fn known_id(&self, id: MessageId, item: &MailboxItem) -> String {
        match item.recipient {
            Some(recipient) => self.store.token_key.sign(recipient).as_str().to_owned(),
            None => id.to_string(),
        }
    }

    pub(in crate::mm1) async fn retrieve_from_box(
        &self,
        id: MessageId,
        caller: &Caller,
        headers: &HeaderMap,
        connection: &Arc<Connection>,
    ) -> Response<AnswerBody> {
        let denied = (RetrieveStatus::PermanentServiceDenied, "You have no MMBox.");
        let owner = match caller {
            Caller::Subscriber(owner) if self.config.mmbox.enabled => owner,
            _ => return self.refuse_retrieval(denied),
        };
        match patiently(self.is_barred(owner)).await {
            Ok(false) => {}
            Ok(true) => return self.refuse_retrieval(denied),
            Err(error) => return self.fail_retrieval(&error),
        }
        match self.serve_stored(id, owner, headers, connection).await {
            Ok(Some(response)) => response,
            Ok(None) => self.refuse_retrieval(GONE),
            Err(error) => self.fail_retrieval(&error),
        }
    }

    async fn serve_stored(
        &self,
        id: MessageId,
        owner: &Address,
        headers: &HeaderMap,
        connection: &Arc<Connection>,
    ) -> Result<Option<Response<AnswerBody>>, StoreError> {
        let open = patiently(self.open_box(owner)).await?;
        let item = patiently(open.item(&self.store, id)).await?;
        let Some((entry, item)) = open.entry(id).zip(item) else {
            return Ok(None);
        };
        let known_id = self.known_id(id, &item);
        let fitted = self
            .fitted(item.message.unwrap_or_default(), headers)
            .await?;

        // This may be its delivery, whatever state it has in the box: an earlier try may have
        // broken off, and the owner can set any.
        let mut served = None;
        if let Some(recipient) = item.recipient
            && let Some((_, status)) = patiently(self.look_up(recipient)).await?
            && !status.is_final()
        {
            let event = RecipientEvent {
                recipient: Some(recipient),
                revision: entry.followed_revision(),
                capabilities: capabilities_text(headers),
                ..RecipientEvent::default()
            };
            if fitted.adaptation != Adaptation::None {
                self.announce(fitted.adaptation, event.clone()).await?;
            }
            served = Some(event);
        }
        patiently(self.mark_taken(owner, id, MailboxState::Retrieved)).await?;

        let retrieval = Retrieval::new(&fitted.message, &fitted.bodies);
        let transaction_id = served.is_some().then_some(&*known_id);
        let slices = retrieval.for_mailbox(transaction_id, &known_id, entry);
        let mut response = pdu(StatusCode::OK, slices);
        if let Some(served) = served {
            response
                .body_mut()
                .when_written(connection.clone(), self.fetches.recorder(served));
        }
        self.metrics.retrievals.increment(1);
        Ok(Some(response))
    }
}
