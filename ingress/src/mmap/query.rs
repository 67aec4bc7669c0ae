//! QueryRequest, and finding the message that a reference names.

use mmsc_control::{
    progress,
    recipients::{self, Standing},
    sms,
};
use mmsc_proto::{Address, Message, Reason, Slot, Status};
use mmsc_wire::mmap::{ErrorCode, MessageState, Party, Query, Response, split_ref};

use super::{call::Call, fault::Fault, outcome::Outcome};
use crate::{patiently, vasp::Veto};

/// One of the VASP's own messages.
pub(super) struct Referred {
    pub message: Message,
    /// Set when the reference is that of one recipient among several.
    pub recipient: Option<Address>,
}

/// Whether an SMSC has taken it, and has not said what became of it.
pub(super) fn is_at_smsc(slot: &Slot) -> bool {
    slot.status == Status::Transferred || slot.reason == Reason::SmsAccepted
}

impl Call<'_> {
    pub(super) fn check_switch(&self, is_on: bool, key: &str) -> Result<(), Fault> {
        match is_on {
            true => Ok(()),
            false => Err(Fault(
                ErrorCode::NotPermitted,
                format!("mmap.{key} is switched off for this VASP"),
            )),
        }
    }

    pub(super) async fn referred(
        &self,
        reference: &str,
        source: Option<&Party>,
    ) -> Result<Referred, Fault> {
        let unknown = || Veto::unknown_message(reference);
        let (id, address) = split_ref(reference.trim()).ok_or_else(unknown)?;
        let row = patiently(self.endpoint.store.state.get::<Message>(&id)).await?;
        let message = row
            .map(|row| row.value)
            .filter(|it| it.vasp_id() == self.vasp().id);
        let message = message.ok_or_else(unknown)?;
        if let Some(source) = source
            && !is_from(&message, &self.own("Source", source)?)
        {
            return Err(Fault(
                ErrorCode::InvalidSource,
                "Source is not that of the message".into(),
            ));
        }
        let recipient = address.map(|text| self.read_shown(text).ok_or_else(unknown));
        Ok(Referred {
            message,
            recipient: recipient.transpose()?,
        })
    }

    /// A VASP that sees only codes cannot learn from a reference whether a number is in a list.
    fn read_shown(&self, text: &str) -> Option<Address> {
        if let Some(number) = self.caller.terms.coder.decode(text) {
            return Some(Address::number(number));
        }
        let address = self.endpoint.config.numbering.normalise(text).ok();
        address.filter(|address| self.shown(address) == *address)
    }

    pub(super) async fn query(&self, query: Query) -> Result<Outcome, Fault> {
        self.check_switch(self.vasp().mmap.query, "query")?;
        let message_ref = query.message_ref;
        let Referred { message, recipient } =
            self.referred(&message_ref, query.source.as_ref()).await?;
        let only = message.inline_recipients().filter(|list| list.len() == 1);
        let Some(address) = recipient.or_else(|| only?.iter().next()) else {
            return Ok(Outcome::Plain(Response::Query {
                message_ref,
                state: self.state_of_campaign(&message).await?,
                final_at: None,
                network_error: None,
            }));
        };
        let state = &self.endpoint.store.state;
        let standing = patiently(recipients::find(state, &message, &address)).await?;
        let standing = standing.ok_or_else(|| Veto::unknown_message(&message_ref))?;
        Ok(Outcome::Plain(
            self.describe(message_ref, &message, standing).await,
        ))
    }

    /// An SMSC that cannot be asked leaves the answer to what is known here.
    async fn describe(
        &self,
        message_ref: String,
        message: &Message,
        standing: Standing,
    ) -> Response {
        let (slot, endpoint) = (standing.slot, self.endpoint);
        if let Some(key) = standing.key.filter(|_| is_at_smsc(&slot))
            && let Ok(Some(answer)) =
                sms::query(&endpoint.store, &endpoint.config, message, key).await
            && let Some(state) = MessageState::from_smpp(answer.state() as u8)
        {
            let (final_at, network_error) = (answer.final_at, answer.network_error);
            return Response::Query {
                message_ref,
                state,
                final_at,
                network_error,
            };
        }
        // A cancel holds from when it is answered, which is before the status says so.
        let is_stopped = !slot.status.is_final() && !is_at_smsc(&slot);
        let (state, final_at) = match message
            .cancelled_for(&standing.address)
            .filter(|_| is_stopped)
        {
            Some(at) => (MessageState::Deleted, Some(at)),
            None => (
                MessageState::of(slot.status, slot.reason),
                slot.changed_at.filter(|_| slot.status.is_final()),
            ),
        };
        let network_error = slot.sms.network_error();
        Response::Query {
            message_ref,
            state,
            final_at,
            network_error,
        }
    }

    /// The state that all its recipients share, or else Unknown.
    async fn state_of_campaign(&self, message: &Message) -> Result<MessageState, Fault> {
        if message.is_cancelled() {
            return Ok(MessageState::Deleted);
        }
        let progress = patiently(progress(&self.endpoint.store.state, message)).await?;
        if progress.open() > 0 || !progress.is_total_known {
            return Ok(MessageState::Enroute);
        }
        let reached = Status::ALL
            .into_iter()
            .filter(|status| progress.counts.count(*status) > 0);
        let mut states = reached.map(|status| MessageState::of(status, Reason::None));
        let first = states
            .next()
            .filter(|first| states.all(|state| state == *first));
        Ok(first.unwrap_or(MessageState::Unknown))
    }
}

pub(super) fn is_from(message: &Message, source: &Address) -> bool {
    let sender = message.headers.as_ref().and_then(|it| it.sender.as_ref());
    sender.is_some_and(|sender| sender.is_spelling_of(source))
}
