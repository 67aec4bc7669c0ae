//! SubmitRequest.
//!
//! A few destinations get a message each, so that each can be cancelled and replaced alone. More
//! share one, like the recipients of any campaign.

use std::collections::HashSet;

use bytes::Bytes;
use hyper::header::HeaderValue;
use mmsc_control::{accept::Candidate, sms};
use mmsc_proto::{Address, Message, MessageId, ShortMessage, SmsOption, unix_seconds};
use mmsc_wire::{
    Chunks, mime,
    mmap::{ErrorCode, Failure, Party, Response, Submit},
    smpp::tag,
    sms::{Segments, coding},
};

use super::{
    QUICK_REQUEST_BYTES,
    call::Call,
    destinations::{Destinations, QUICK_DESTINATIONS, Target},
    fault::Fault,
    made::{Made, nothing_accepted},
    outcome::Outcome,
    when_large,
};
use crate::{
    patiently,
    vasp::{
        admit::{Sibling, Submission},
        terms, times,
    },
};

pub(super) const TIME_NAMES: times::Names = times::Names {
    earliest: "scheduleDeliveryTime",
    expiry: "the end of validityPeriod",
};

/// Whether it may grow: an e-mail address can be that of a stored list.
pub(super) fn has_links(submit: &Submit) -> bool {
    let may_be_list = |party: &Party| party.text.to_ascii_lowercase().contains("@lists.");
    let mut mailboxes = submit
        .destinations
        .iter()
        .filter(|party| party.text.contains('@'));
    submit.external.is_some() || !submit.lists.is_empty() || mailboxes.any(may_be_list)
}

impl Call<'_> {
    pub(super) async fn submit(
        &self,
        mut submit: Submit,
        reference: Option<u32>,
    ) -> Result<Outcome, Fault> {
        let sender = self.source(submit.source.as_ref())?;
        let turn = match has_links(&submit) {
            true => Some(Box::pin(self.await_turn()).await?),
            false => None,
        };
        if let Some(link) = submit.external.clone() {
            Box::pin(self.attach(&link, &mut submit)).await?;
        }
        if let Some(acknowledged) = &submit.acknowledges {
            Box::pin(self.link_acknowledgement(acknowledged, &mut submit.message)).await?;
        }
        let mut message = submit.message;
        self.complete(&mut message, sender, reference)?;
        let mut found = self
            .gather(submit.destinations, &submit.lists, &message)
            .await?;
        let is_expanded = submit.is_expanded || found.has_lists;
        if submit.is_immediate {
            self.limit_to_one_try(&mut message, is_expanded)?;
        }
        if found.targets.is_empty() && found.long_lists.is_empty() {
            return nothing_accepted(found, is_expanded);
        }
        let envelope = self.envelope(&submit.digest, reference);
        let made = self
            .accept(message, submit.bodies, &envelope, &mut found)
            .await?;
        drop(turn);
        match (&made, is_expanded) {
            (Made::Separate(ids), false) if let Some(&id) = ids.values().next() => {
                if submit.is_immediate {
                    return Box::pin(self.await_delivery(id)).await;
                }
                Ok(Outcome::Plain(Response::Success(Some(id.to_string()))))
            }
            _ => Ok(self.expanded(&made, found)),
        }
    }

    async fn attach(&self, link: &str, submit: &mut Submit) -> Result<(), Fault> {
        let reply = self.fetch("ExternalContent", link).await?;
        let limits = self.endpoint.mmap_limits();
        let content_type = reply.content_type.as_ref().map(HeaderValue::as_bytes);
        let mut parser = mime::Parser::new(content_type, limits.mime);
        when_large(reply.body.len() > QUICK_REQUEST_BYTES, || {
            parser.push(reply.body)?;
            Ok(submit.attach(parser.finish()?, limits)?)
        })
    }

    /// A message that is no longer kept can still be acknowledged, without its reference.
    async fn link_acknowledgement(
        &self,
        acknowledged: &str,
        message: &mut Message,
    ) -> Result<(), Fault> {
        let Ok(id) = acknowledged.parse::<MessageId>() else {
            return Ok(());
        };
        let row = patiently(self.endpoint.store.state.get::<Message>(&id)).await?;
        let is_ours = |it: &Message| it.addressees.iter().any(|to| to.vasp_id == self.vasp().id);
        let Some(original) = row.map(|row| row.value).filter(is_ours) else {
            return Ok(());
        };
        message.origin.get_or_insert_default().linked_id = Some(id.to_string());
        let is_reference = |option: &SmsOption| option.tag == tag::USER_MESSAGE_REFERENCE;
        if let Some((sms, original)) = message.sms.as_mut().zip(original.sms)
            && !sms.options.iter().any(is_reference)
        {
            sms.options
                .extend(original.options.into_iter().find(is_reference));
        }
        Ok(())
    }

    /// Adds what the server and the session know, and applies the VASP's terms.
    fn complete(
        &self,
        message: &mut Message,
        sender: Address,
        reference: Option<u32>,
    ) -> Result<(), Fault> {
        let (vasp, config) = (self.vasp(), &*self.endpoint.config);
        let origin = message.origin.get_or_insert_default();
        origin.vasp_id.clone_from(&vasp.id);
        origin.transaction_id = reference.map(|it| it.to_string()).unwrap_or_default();
        let application = origin.application.get_or_insert_default();
        application.service.clone_from(&self.context.service);
        let headers = message.headers.get_or_insert_default();
        headers.sender = Some(sender);
        terms::limit_priority(headers, vasp)?;
        if let Some(session) = self.session().filter(|it| it.billed_service_name.is_some()) {
            let billing = message
                .charging
                .get_or_insert_default()
                .billing
                .get_or_insert_default();
            if billing.service_name.is_none() {
                billing
                    .service_name
                    .clone_from(&session.billed_service_name);
                billing
                    .service_type
                    .clone_from(&session.billed_service_type);
            }
        }
        self.check_body(message)?;
        Ok(times::complete(
            message,
            TIME_NAMES,
            config,
            unix_seconds(),
        )?)
    }

    pub(super) fn check_body(&self, message: &Message) -> Result<(), Fault> {
        let (config, size_bytes) = (&*self.endpoint.config, message.size_bytes());
        terms::check_size(size_bytes, self.vasp(), config)?;
        if let Some(short) = &message.sms {
            sms::check(config, short)?;
        }
        let Some(limit) = self.session().and_then(|it| it.max_bytes_per_message) else {
            return Ok(());
        };
        let sent_bytes = message.sms.as_deref().map_or(size_bytes, user_data_bytes);
        if sent_bytes > limit {
            let cause = format!(
                "the message has {sent_bytes} bytes, more than the session's maxBytesPerMessage ({limit})"
            );
            return Err(Fault(ErrorCode::MessageTooLong, cause));
        }
        Ok(())
    }

    /// Stands for the request in its fingerprint. Another session or reference makes another message.
    pub(super) fn envelope(&self, digest: &[u8], reference: Option<u32>) -> Chunks {
        let serial = self.session().map_or(0, |session| session.serial);
        let reference = reference.map_or(u64::MAX, u64::from);
        let (serial, reference) = (serial.to_be_bytes(), reference.to_be_bytes());
        let fields = [
            &b"mmap"[..],
            &serial,
            &reference,
            digest,
            self.context.service.as_bytes(),
        ];
        Bytes::from(fields.concat()).into()
    }

    async fn accept(
        &self,
        mut message: Message,
        bodies: Vec<Chunks>,
        envelope: &Chunks,
        found: &mut Destinations,
    ) -> Result<Made, Fault> {
        let (config, count) = (&*self.endpoint.config, found.targets.len());
        let is_separate =
            found.long_lists.is_empty() && count <= config.mmap.separate_messages.get();
        let refers_to_each = !is_separate
            && found.long_lists.is_empty()
            && count <= config.mmap.expanded_answer.get();
        let origin = message.origin.get_or_insert_default();
        origin.application.get_or_insert_default().refers_to_each = refers_to_each;
        let (recipients, siblings) = match is_separate {
            true => separate(&mut message, &found.targets),
            false => (together(&mut message, found), Vec::new()),
        };
        let mut addresses: Vec<_> = recipients.iter().take(1).cloned().collect();
        addresses.extend(siblings.iter().map(|sibling| sibling.address.clone()));
        let is_large =
            count > QUICK_DESTINATIONS || message.size_bytes() > QUICK_REQUEST_BYTES as u64;
        let candidate = when_large(is_large, || {
            Candidate::new(message, recipients, envelope, bodies, config)
        });
        let request = candidate.fingerprint().clone();
        let submission = Submission {
            candidate,
            lists: found.long_lists.clone(),
            refused: Vec::new(),
            siblings,
        };
        let admitted = self.endpoint.admit(submission, self.caller).await?;
        let (message_id, vasp) = (admitted.accepted.id, self.vasp().id.as_str());
        if admitted.accepted.is_repeat {
            tracing::info!(%message_id, vasp, "a request came again");
            return Box::pin(self.made_before(message_id, &request, found)).await;
        }
        let (recipients, refused) = (admitted.recipients, found.refused.len());
        tracing::info!(%message_id, vasp, recipients, refused, "accepted");
        let metrics = &self.caller.account.metrics;
        metrics
            .messages
            .increment(1 + admitted.siblings.len() as u64);
        metrics.recipients.increment(recipients);
        let ids = std::iter::once(message_id).chain(admitted.siblings);
        Ok(match is_separate {
            true => Made::Separate(addresses.into_iter().zip(ids).collect()),
            false => Made::Campaign {
                id: message_id,
                refers_to_each,
            },
        })
    }
}

/// Leaves `message` as the first address gets it, and makes a sibling for each other one.
fn separate(message: &mut Message, targets: &[Target]) -> (Vec<Address>, Vec<Sibling>) {
    let mut seen = HashSet::new();
    let distinct = targets.iter().filter(|target| seen.insert(&target.address));
    let sibling = |target: &Target| Sibling {
        address: target.address.clone(),
        sms: target.sms.clone().or_else(|| message.sms.clone()),
    };
    let mut distinct = distinct.map(sibling);
    let (first, others) = (distinct.next(), distinct.collect());
    let Some(first) = first else {
        return (Vec::new(), others);
    };
    message.sms = first.sms;
    (vec![first.address], others)
}

/// One message has one form, so those who are addressed unlike the first are refused.
fn together(message: &mut Message, found: &mut Destinations) -> Vec<Address> {
    let first = found
        .targets
        .first()
        .filter(|_| found.long_lists.is_empty());
    let form = first.and_then(|target| target.sms.clone());
    let cause = "above mmap.separate_messages, all destinations need the same extended addressing";
    for unlike in found.targets.extract_if(.., |target| target.sms != form) {
        found
            .refused
            .push((unlike.party, Failure::new(ErrorCode::NotCarried, cause)));
    }
    message.sms = form.or(message.sms.take());
    found
        .targets
        .iter()
        .map(|target| target.address.clone())
        .collect()
}

/// As an SMS counts them, so that 160 characters of the GSM alphabet are 140 bytes.
fn user_data_bytes(sms: &ShortMessage) -> u64 {
    let Ok(segments) = Segments::of(sms) else {
        return u64::MAX;
    };
    let mut user_data = Vec::new();
    (0..segments.count()).for_each(|index| segments.write(index, 0, &mut user_data));
    let body_bytes = user_data.len() - segments.count() * segments.header_bytes();
    let bits = if segments.coding() == coding::GSM {
        7
    } else {
        8
    };
    (sms.header.len() + (body_bytes * bits).div_ceil(8)) as u64
}
