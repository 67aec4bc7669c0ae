//! X-Mms-Store: the sender's own copy of a message, which the accepting commit adds to its box.
//!
//! A box that cannot take the copy does not keep the message from being sent.

use mmsc_config::Config;
use mmsc_control::{
    accept::{Accepted, put_parts},
    mailbox::{Full, Kept, OpenBox},
};
use mmsc_proto::{Address, MailboxEntry, MailboxState, Message, MessageId};
use mmsc_store::{Commit, Result};
use mmsc_wire::{
    Chunks,
    mm1::{Confirmation, Pdu, StoreStatus},
};

use super::{label, refuse_as_full};
use crate::mm1::{Endpoint, post::Refusal};

pub(in crate::mm1) struct OwnCopy {
    /// Has only the state and the flags.
    labels: MailboxEntry,
    bcc: Vec<Address>,
    bodies: Vec<Chunks>,
}

impl OwnCopy {
    pub(in crate::mm1) fn new(
        request: &Pdu,
        state: MailboxState,
        bcc: Vec<Address>,
        bodies: Vec<Chunks>,
    ) -> Result<Self, Refusal> {
        let mut labels = MailboxEntry::default();
        labels.set_state(state);
        label(&mut labels, request)?;
        Ok(Self {
            labels,
            bcc,
            bodies,
        })
    }
}

/// A box with room for a copy whose content is durable, and that lacks only its ID.
pub(in crate::mm1) struct Room {
    open: OpenBox,
    kept: Kept,
}

impl Room {
    pub(in crate::mm1) fn stage(&self, commit: &mut Commit, id: MessageId, config: &Config) {
        let (mut open, mut kept) = (self.open.clone(), self.kept.clone());
        kept.entry.id = Some(id);
        kept.item.message.get_or_insert_default().id = Some(id);
        if open.add(kept, config).is_ok() {
            open.stage(commit);
        }
    }
}

impl Endpoint {
    /// The parts of `message` have their hashes.
    pub(in crate::mm1) async fn make_room(
        &self,
        copy: &OwnCopy,
        owner: &Address,
        message: &Message,
    ) -> Result<Result<Room, Full>> {
        let open = self.open_box(owner).await?;
        if let Err(full) = open.check_room(message.size_bytes(), &self.config) {
            return Ok(Err(full));
        }
        let (expires_at, group) = Kept::lifetime(&self.config);
        let mut kept = Kept::new(message, copy.labels.state(), expires_at);
        kept.entry.flags.clone_from(&copy.labels.flags);
        kept.item.bcc.clone_from(&copy.bcc);
        let content = kept
            .item
            .message
            .get_or_insert_default()
            .content
            .get_or_insert_default();
        content.group = group;
        put_parts(&self.store, content, &copy.bodies).await?;
        Ok(Ok(Room { open, kept }))
    }

    /// Adds to an answer what became of the copy.
    pub(in crate::mm1) async fn tell_of_copy(
        &self,
        answer: Confirmation,
        owner: &Address,
        accepted: &Accepted,
        full: Option<Full>,
    ) -> Result<Confirmation> {
        if !self.config.mmbox.enabled {
            let text = "This service has no MMBox.";
            return Ok(answer.store_status(StoreStatus::PermanentServiceDenied, text));
        }
        let is_stored = match accepted.is_repeat {
            true => self.open_box(owner).await?.entry(accepted.id).is_some(),
            false => full.is_none(),
        };
        Ok(match full {
            _ if is_stored => self.confirm_stored(answer, accepted.id),
            Some(full) => refuse_as_full(answer, full),
            None => answer.store_status(StoreStatus::PermanentFailure, "The MMBox has no copy."),
        })
    }
}
