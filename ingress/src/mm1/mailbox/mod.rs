//! The requests that change a subscriber's MMBox. Each reaches only the box of its caller.

mod copy;
mod view;

use bytes::Bytes;
use mmsc_control::{
    accept::{fingerprint, hash_parts, put_parts},
    mailbox::{Full, Kept, OpenBox},
};
use mmsc_proto::{
    Address, MailboxEntry, MailboxState, MessageId, RecipientKey, Status, unix_seconds,
};
use mmsc_store::StoreError;
use mmsc_wire::mm1::{
    Confirmation, FlagAction, Header, Pdu, ResponseStatus, StoreStatus, Submission,
};

pub(super) use self::copy::OwnCopy;
use super::{
    Endpoint,
    checks::check_size,
    forward::{confirm_deletion, locations},
    location::Location,
    post::{Refusal, Request},
    recipients::{Recipients, addressed},
};

const MOST_FLAGS: usize = 16;
const LONGEST_FLAG_BYTES: usize = 64;
/// For how long the same upload is the same message.
const RETRY_WINDOW_SECONDS: u64 = 600;

impl Endpoint {
    pub(super) async fn open_box(&self, owner: &Address) -> Result<OpenBox, StoreError> {
        OpenBox::open(&self.store, &self.config, owner).await
    }

    /// Stores a notified message, or changes the state and flags of one that is stored.
    pub(super) async fn store_in_box(&self, request: Request<'_>) -> Result<Confirmation, Refusal> {
        let Request {
            pdu, subscriber, ..
        } = request;
        let location = pdu.content_location().and_then(|url| self.locate(url));
        let location = location.ok_or_else(Refusal::not_found)?;
        let id = location.message_id();
        loop {
            let mut open = self.open_box(subscriber).await?;
            if let (None, Location::Notified(recipient)) = (open.entry(id), location)
                && let Err(full) = self.add_notified(&mut open, recipient, subscriber).await?
            {
                return Ok(refuse_as_full(Confirmation::to(pdu), full));
            }
            let mut changed = open.entry(id).ok_or_else(Refusal::not_found)?.clone();
            label(&mut changed, pdu)?;
            open.change(id, |entry| *entry = changed);
            if open.save(&self.store).await? {
                return Ok(self.confirm_stored(Confirmation::to(pdu), id));
            }
        }
    }

    async fn add_notified(
        &self,
        open: &mut OpenBox,
        recipient: RecipientKey,
        owner: &Address,
    ) -> Result<Result<(), Full>, Refusal> {
        let available = self.available(recipient, owner).await?;
        let (message, status) = available.ok_or_else(Refusal::not_found)?;
        if let Err(full) = open.check_room(message.size_bytes(), &self.config) {
            return Ok(Err(full));
        }
        let kept = Kept::incoming(&self.store, &self.config, &message).await?;
        let added = open.add(kept.received_by(owner, recipient), &self.config);
        match status {
            Status::Forwarded => open.mark_taken(message.message_id(), MailboxState::Forwarded),
            status if status.is_final() => {
                open.mark_taken(message.message_id(), MailboxState::Retrieved)
            }
            _ => {}
        }
        Ok(added)
    }

    pub(super) async fn upload_to_box(
        &self,
        request: Request<'_>,
    ) -> Result<Confirmation, Refusal> {
        let Request {
            pdu, subscriber, ..
        } = request;
        let (config, now) = (&*self.config, unix_seconds());
        let Submission {
            mut message,
            bodies,
            lasting_headers,
        } = Submission::read(pdu, now);
        check_size(&message, config)?;
        // A draft need not have a route yet.
        let mut recipients = Recipients::default();
        for (header, text) in addressed(pdu, config)? {
            let address = config.numbering.normalise(text).map_err(|error| {
                Refusal::new(
                    ResponseStatus::PermanentFailure,
                    format!("An address is not usable: {error}."),
                )
            })?;
            recipients.list(header, &address, &mut message);
        }
        message.shows_all = true;
        let (latest, group) = Kept::lifetime(config);
        let headers = message.headers.get_or_insert_default();
        (headers.sender, headers.reply_charging) = (Some(subscriber.clone()), None);
        let asked = Some(headers.expires_at).filter(|asked| *asked > now);
        let expires_at = asked.map_or(latest, |asked| asked.min(latest));

        let content = message.content.get_or_insert_default();
        hash_parts(content, &bodies);
        let transaction_id = pdu.transaction_id().unwrap_or_default();
        let envelope = Bytes::from([transaction_id.as_bytes(), &[0], &lasting_headers].concat());
        let hash = fingerprint("", Some(subscriber), content, &envelope.into()).hash;
        content.group = group;
        let content = content.clone();

        let id = self.acceptor.next_id();
        message.id = Some(id);
        let mut kept = Kept::new(&message, MailboxState::Draft, expires_at);
        kept.item.bcc = recipients.bcc;
        kept.entry.upload = hash.first_chunk().copied().map(u64::from_be_bytes);
        label(&mut kept.entry, pdu)?;
        loop {
            let mut open = self.open_box(subscriber).await?;
            let same = open
                .entries()
                .iter()
                .filter(|entry| entry.upload == kept.entry.upload);
            let mut same = same.filter_map(|entry| entry.id);
            if let Some(id) = same.find(|id| id.accepted_at() + RETRY_WINDOW_SECONDS >= now) {
                return Ok(self.confirm_stored(Confirmation::to(pdu), id));
            }
            if let Err(full) = open.add(kept.clone(), config) {
                return Ok(refuse_as_full(Confirmation::to(pdu), full));
            }
            // What is deleted leaves the disk only with its group, so the quota alone is no bound.
            let mut commit = self.spend_rate(subscriber).await?;
            put_parts(&self.store, &content, &bodies).await?;
            open.stage(&mut commit);
            match self.store.state.commit(commit).await {
                Err(StoreError::Conflict(_)) => {}
                Err(error) => return Err(error.into()),
                Ok(()) => return Ok(self.confirm_stored(Confirmation::to(pdu), id)),
            }
        }
    }

    pub(super) async fn delete_from_box(
        &self,
        request: Request<'_>,
    ) -> Result<Confirmation, Refusal> {
        let urls = locations(request.pdu)?;
        loop {
            let mut open = self.open_box(request.subscriber).await?;
            let find = |url: &&str| {
                let id = self.locate(url)?.message_id();
                open.entry(id).map(|_| id)
            };
            let missing: Vec<_> = urls
                .iter()
                .copied()
                .filter(|url| find(url).is_none())
                .collect();
            for id in urls.iter().filter_map(find).collect::<Vec<_>>() {
                open.remove(id);
            }
            if open.save(&self.store).await? {
                return Ok(confirm_deletion(request, &missing));
            }
        }
    }

    /// Records in the box, if the message is there, that its owner has fetched or forwarded it.
    pub(super) async fn mark_taken(
        &self,
        owner: &Address,
        id: MessageId,
        state: MailboxState,
    ) -> Result<(), StoreError> {
        loop {
            let mut open = self.open_box(owner).await?;
            open.mark_taken(id, state);
            if open.save(&self.store).await? {
                return Ok(());
            }
        }
    }

    /// The same, for a handset that is known only by its token.
    pub(super) async fn mark_stored_copy(
        &self,
        recipient: RecipientKey,
        state: MailboxState,
    ) -> Result<(), StoreError> {
        match self.look_up(recipient).await? {
            Some((owner, _)) => {
                self.mark_taken(&owner, recipient.batch_key().message_id(), state)
                    .await
            }
            None => Ok(()),
        }
    }

    fn confirm_stored(&self, answer: Confirmation, id: MessageId) -> Confirmation {
        answer
            .with(Header::ContentLocation(self.box_url(id)))
            .store_status(StoreStatus::Success, "")
    }
}

fn refuse_as_full(answer: Confirmation, full: Full) -> Confirmation {
    answer.store_status(
        StoreStatus::PermanentBoxFull,
        &format!("Not stored: {full}."),
    )
}

fn is_same_flag(one: &str, other: &str) -> bool {
    one.to_lowercase() == other.to_lowercase()
}

/// Applies a request's state and flags.
fn label(entry: &mut MailboxEntry, request: &Pdu) -> Result<(), Refusal> {
    if let Some(state) = request.states().next() {
        entry.set_state(state);
    }
    for (action, keyword) in request.flags().filter(|(_, keyword)| !keyword.is_empty()) {
        entry.flags.retain(|flag| !is_same_flag(flag, keyword));
        if action != FlagAction::Remove {
            entry.flags.push(keyword.to_owned());
        }
        if entry.flags.len() > MOST_FLAGS || keyword.len() > LONGEST_FLAG_BYTES {
            let text =
                format!("A message may have {MOST_FLAGS} flags of {LONGEST_FLAG_BYTES} bytes.");
            return Err(Refusal::new(ResponseStatus::PermanentFailure, text));
        }
    }
    Ok(())
}
