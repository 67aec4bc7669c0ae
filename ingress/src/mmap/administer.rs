//! CancelRequest and ReplaceRequest.

use mmsc_control::{
    ReviseError,
    accept::fingerprint,
    progress,
    search::{Found, Search},
    sms::{self, AdminError},
};
use mmsc_proto::{Address, Content, Message, MessageId, SmsBody, unix_seconds};
use mmsc_wire::mmap::{Cancel, ErrorCode, Party, Receipt, Replace};
use prost::Message as _;

use super::{
    call::Call,
    fault::Fault,
    outcome::Outcome,
    query::{Referred, is_at_smsc, is_from},
    submit::TIME_NAMES,
};
use crate::{
    patiently,
    vasp::{Endpoint, addresses::Resolved, authorisation::Proposal, times},
};

const PAGE_LENGTH: usize = 128;
/// A cancel by service looks no further back than this among the messages to one address.
const MOST_PAGES: usize = 64;

fn part_of_campaign(id: MessageId) -> Fault {
    let cause = format!(
        "the destination shares message {id} with others, which can be changed only as a whole, by that reference"
    );
    Fault(ErrorCode::NotPermitted, cause)
}

/// Then it has no more destinations than `mmap.expanded_answer`.
fn refers_to_each(message: &Message) -> bool {
    let origin = message.origin.as_ref();
    origin.is_some_and(|origin| {
        origin
            .application
            .as_ref()
            .is_some_and(|it| it.refers_to_each)
    })
}

impl Call<'_> {
    async fn whole(&self, reference: &str, source: Option<&Party>) -> Result<Message, Fault> {
        let referred = self.referred(reference, source).await?;
        match referred.recipient {
            None => Ok(referred.message),
            Some(_) => Err(part_of_campaign(referred.message.message_id())),
        }
    }

    pub(super) async fn cancel(&self, cancel: Cancel) -> Result<Outcome, Fault> {
        self.check_switch(self.vasp().mmap.cancel, "cancel")?;
        match cancel {
            Cancel::ByReference {
                message_ref,
                source,
            } => {
                let Referred { message, recipient } =
                    self.referred(&message_ref, source.as_ref()).await?;
                let id = message.message_id();
                if recipient.is_some() && !refers_to_each(&message) {
                    return Err(part_of_campaign(id));
                }
                let cancelled = self.cancel_one(id, recipient.as_ref()).await;
                cancelled.map_err(|error| Fault::of_change(error, &message_ref))?;
            }
            Cancel::ByService {
                service_type,
                source,
                destination,
            } => {
                let source = self.source(source.as_ref())?;
                let (Resolved::Plain(destination) | Resolved::Coded(destination)) =
                    self.resolve(&destination)?
                else {
                    let cause = "a message to a list is cancelled by its reference";
                    return Err(Fault(ErrorCode::InvalidDestination, cause.into()));
                };
                self.cancel_by_service(&service_type, &source, &destination)
                    .await?;
            }
        }
        Ok(Outcome::DONE)
    }

    async fn cancel_one(
        &self,
        message_id: MessageId,
        only_for: Option<&Address>,
    ) -> Result<(), AdminError> {
        let (Endpoint { store, config, .. }, vasp) = (self.endpoint, &self.vasp().id);
        match only_for {
            Some(address) => sms::withdraw(store, config, message_id, vasp, address).await?,
            None => sms::cancel(store, config, message_id, vasp).await?,
        }
        tracing::info!(%message_id, vasp, whole = only_for.is_none(), "cancelled");
        Ok(())
    }

    /// Those that are not known to have ended, newest first.
    async fn open_messages_to(&self, destination: &Address) -> Result<Vec<Found>, Fault> {
        let Endpoint { store, config, .. } = self.endpoint;
        let longest_life =
            config.delivery.max_deferral.seconds() + config.delivery.max_expiry.seconds();
        let mut search = Search {
            vasp_id: Some(self.vasp().id.clone()),
            recipient: Some(destination.clone()),
            first: MessageId::new(1000 * unix_seconds().saturating_sub(longest_life), 0),
            ..Search::default()
        };
        let is_open = |found: &Found| {
            let slot = found.recipient.as_ref().map(|recipient| &recipient.slot);
            let waits_here = found.message.cancelled_for(destination).is_none();
            slot.is_some_and(|slot| is_at_smsc(slot) || waits_here && !slot.status.is_final())
        };
        let mut open = Vec::new();
        for _ in 0..MOST_PAGES {
            let page = patiently(search.page(&store.state, PAGE_LENGTH)).await?;
            open.extend(page.found.into_iter().filter(is_open));
            let Some(next) = page.next else { break };
            search.beyond = next;
        }
        Ok(open)
    }

    /// It succeeds if it stops anything, and nothing that it should have stopped is known to be left.
    async fn cancel_by_service(
        &self,
        service_type: &str,
        source: &Address,
        destination: &Address,
    ) -> Result<(), Fault> {
        let (mut has_cancelled, mut is_left_at_smsc, mut fault) = (false, false, None);
        for Found { message, recipient } in self.open_messages_to(destination).await? {
            let (id, own_type) = (
                message.message_id(),
                message.sms.as_ref().map(|it| &it.service_type),
            );
            if own_type.map_or("", String::as_str) != service_type || !is_from(&message, source) {
                continue;
            }
            let is_held = recipient.is_some_and(|recipient| is_at_smsc(&recipient.slot));
            let only_for = (message.recipient_count() > 1).then_some(destination);
            if only_for.is_some() && !refers_to_each(&message) {
                is_left_at_smsc |= is_held;
                fault = fault.or((!is_held).then(|| part_of_campaign(id)));
                continue;
            }
            match self.cancel_one(id, only_for).await {
                Ok(()) => has_cancelled = true,
                Err(AdminError::Revise(ReviseError::Store(error))) => return Err(error.into()),
                Err(AdminError::Revise(_) | AdminError::Refused(_)) => is_left_at_smsc |= is_held,
                Err(error) => fault = fault.or(Some(Fault::of_change(error, &id.to_string()))),
            }
        }
        let (Endpoint { store, config, .. }, vasp) = (self.endpoint, &self.vasp().id);
        let mut result = Ok(());
        if is_left_at_smsc || !has_cancelled {
            result = sms::cancel_by_service(store, config, vasp, source, destination, service_type)
                .await;
        }
        match (fault, result) {
            (Some(fault), _) => Err(fault),
            (None, Err(AdminError::Revise(ReviseError::Finished) | AdminError::Refused(_)))
                if has_cancelled =>
            {
                Ok(())
            }
            (None, Err(AdminError::Revise(ReviseError::Finished))) => {
                let cause = "no message of this service to this destination can still be cancelled";
                Err(Fault(ErrorCode::UnknownMessage, cause.into()))
            }
            (None, result) => result.map_err(|error| Fault::of_change(error, "")),
        }
    }

    pub(super) async fn replace(&self, replace: Replace) -> Result<Outcome, Fault> {
        self.check_switch(self.vasp().mmap.replace, "replace")?;
        let (Endpoint { store, config, .. }, vasp) = (self.endpoint, &self.vasp().id);
        let (reference, options, now) = (&replace.message_ref, replace.options, unix_seconds());
        let mut revised = self.whole(reference, replace.source.as_ref()).await?;
        if revised.sms.is_none() {
            let cause = "a ReplaceRequest cannot carry an MMS: cancel it and submit another";
            return Err(Fault(ErrorCode::NotCarried, cause.into()));
        }
        if revised.expires_at() <= now {
            return Err(Fault(ErrorCode::TooLate, "the message has expired".into()));
        }
        let (earliest, expiry) = (options.earliest_delivery, options.expires_at);
        times::replace(&mut revised, earliest, expiry, TIME_NAMES, config, now)?;
        let (message_id, expiry) = (revised.message_id(), expiry.map(|_| revised.expires_at()));
        apply(&replace, expiry, &mut revised);
        self.check_body(&revised)?;
        self.authorise_replace(&revised).await?;
        let change = |message: &mut Message| apply(&replace, expiry, message);
        let replaced = sms::replace(store, config, message_id, vasp, change).await;
        replaced.map_err(|error| Fault::of_change(error, reference))?;
        tracing::info!(%message_id, vasp, "replaced");
        Ok(Outcome::DONE)
    }

    /// Or else a replace could undo what was authorised.
    async fn authorise_replace(&self, revised: &Message) -> Result<(), Fault> {
        let Some(authoriser) = &self.endpoint.authoriser else {
            return Ok(());
        };
        let open = patiently(progress(&self.endpoint.store.state, revised))
            .await?
            .open();
        let mut change = revised.message_id().to_bytes().to_vec();
        change.extend(revised.sms.iter().flat_map(|sms| sms.encode_to_vec()));
        let envelope = self.envelope(&change, self.context.reference);
        let proposal = Proposal {
            request: &fingerprint(&self.vasp().id, None, &Content::default(), &envelope),
            message: revised,
            recipients: 0,
            replaces: Some((revised.message_id(), open)),
        };
        Ok(authoriser.ask(&proposal).await?)
    }
}

/// `expiry` is that of the request, within the limits.
fn apply(Replace { options, body, .. }: &Replace, expiry: Option<u64>, message: &mut Message) {
    if let Some((sms, body)) = message.sms.as_mut().zip(body.as_ref()) {
        let is_text = |body: &SmsBody| matches!(body, SmsBody::Text(_));
        // A coding that was given for the one would misread the other.
        if sms.body.as_ref().map(is_text) != Some(is_text(body)) {
            sms.coding = None;
        }
        sms.body = Some(body.clone());
    }
    message.earliest_delivery = options.earliest_delivery.or(message.earliest_delivery);
    let headers = message.headers.get_or_insert_default();
    headers.expires_at = expiry.unwrap_or(headers.expires_at);
    headers.read_report = options.read_receipt.unwrap_or(headers.read_report);
    if let Some(receipt) = options.delivery_receipt {
        headers.delivery_report = receipt != Receipt::Off;
        let application = message
            .origin
            .get_or_insert_default()
            .application
            .get_or_insert_default();
        application.reports_failures_only = receipt == Receipt::FailureOnly;
    }
}
