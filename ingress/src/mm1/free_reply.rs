//! A reply for which the sender of the original has offered to pay.

use mmsc_proto::{
    Address, Message, MessageId, PaidReply, RecipientKey, ReplyCharging, Status, UsedReply,
    unix_seconds,
};
use mmsc_store::{Commit, State};
use mmsc_wire::{mm1::ResponseStatus, smil};

use super::{Endpoint, post::Refusal};

/// The mark outlives the deadline by this much, for processes whose clocks are behind.
const MARK_KEPT_SECONDS: u64 = 3600;

pub(super) struct FreeReply {
    pub payer: PaidReply,
    recipient: RecipientKey,
    offer: ReplyCharging,
    /// That of the offer, or else the original's expiry.
    deadline: u64,
    original_sender: Option<Address>,
    /// The original was cancelled before this recipient fetched it.
    is_withdrawn: bool,
}

impl Endpoint {
    /// `cited` is the Reply-Charging-ID: the Message-ID under which `subscriber` got the original.
    pub(super) async fn find_offer(
        &self,
        cited: &str,
        subscriber: &Address,
    ) -> Result<FreeReply, Refusal> {
        let unknown = || {
            let text = "The message that you reply to is not known, or no longer.";
            Refusal::new(ResponseStatus::PermanentMessageNotFound, text)
        };
        let recipient = self.store.token_key.verify(cited.trim().as_bytes());
        let recipient = recipient.ok_or_else(unknown)?;
        let (original, status) = self
            .received(recipient, subscriber)
            .await?
            .ok_or_else(unknown)?;
        let headers = original.headers.as_ref();
        let offer = headers
            .and_then(|headers| headers.reply_charging)
            .ok_or_else(|| no_offer("The message that you reply to offers no free reply."))?;
        let was_fetched = matches!(status, Status::Fetched | Status::Retrieved);
        Ok(FreeReply {
            payer: PaidReply {
                original: original.id,
                vasp_id: original.vasp_id().to_owned(),
                subscriber: original.subscriber().cloned(),
            },
            recipient,
            offer,
            deadline: offer.deadline.unwrap_or(original.expires_at()),
            original_sender: headers.and_then(|headers| headers.sender.clone()),
            is_withdrawn: original.is_cancelled() && !was_fetched,
        })
    }
}

fn no_offer(text: &str) -> Refusal {
    Refusal::new(ResponseStatus::ReplyChargingRequestNotAccepted, text)
}

fn beyond_the_offer(text: impl Into<String>) -> Result<(), Refusal> {
    Err(Refusal::new(
        ResponseStatus::ReplyChargingLimitationsNotMet,
        text,
    ))
}

impl FreeReply {
    /// Marks a reply as paid for, if it is within the offer.
    pub(super) fn take(&self, reply: &mut Message, recipients: &[Address]) -> Result<(), Refusal> {
        self.check_message(reply, recipients)?;
        reply.charging.get_or_insert_default().paid_reply = Some(self.payer.clone().into());
        Ok(())
    }

    fn check_message(&self, reply: &Message, recipients: &[Address]) -> Result<(), Refusal> {
        // The payer is told which message was answered, and knows who got that.
        if reply
            .headers
            .as_ref()
            .is_none_or(|headers| headers.sender.is_none())
        {
            let text = "A free reply cannot hide its sender.";
            return Err(Refusal::new(
                ResponseStatus::AddressHidingNotSupported,
                text,
            ));
        }
        let is_the_sender = |address: &Address| {
            let sender = self.original_sender.as_ref();
            sender.is_some_and(|sender| sender.is_spelling_of(address))
        };
        if !recipients.iter().all(is_the_sender) {
            return beyond_the_offer("A free reply goes only to the sender of the message.");
        }
        if let Some(limit) = self
            .offer
            .size_bytes
            .filter(|limit| reply.size_bytes() > *limit)
        {
            return beyond_the_offer(format!("A free reply may have {limit} bytes."));
        }
        let mut parts = reply.content.iter().flat_map(|content| &content.parts);
        let is_text =
            |media_type: &str| media_type == "text/plain" || media_type == smil::MEDIA_TYPE;
        if self.offer.text_only && !parts.all(|part| is_text(&part.media_type)) {
            return beyond_the_offer("A free reply may have only text.");
        }
        Ok(())
    }

    pub(super) async fn check_unused(&self, state: &State) -> Result<(), Refusal> {
        if self.is_withdrawn {
            return Err(no_offer("The message that you reply to was cancelled."));
        }
        if unix_seconds() > self.deadline {
            return beyond_the_offer("The time for a free reply has passed.");
        }
        if state.get::<UsedReply>(&self.recipient).await?.is_some() {
            return Err(no_offer("You have sent your free reply already."));
        }
        Ok(())
    }

    /// Of two replies that race, one commit has a conflict.
    pub(super) fn stage(&self, commit: &mut Commit, reply: MessageId) {
        // The stores keep a time in 63 bits, and a VASP's deadline can be any.
        let expires_at = self.deadline.min(u32::MAX.into()) + MARK_KEPT_SECONDS;
        commit.require::<UsedReply>(&self.recipient, None);
        commit.put_expiring(
            &self.recipient,
            &UsedReply { reply: Some(reply) },
            expires_at,
        );
    }
}
