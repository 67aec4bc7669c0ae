//! ReplaceReq and extendedReplaceReq.
//!
//! Both change the message record, once the content that it will name is durable. In the same
//! commit the extended one adds a message for the handsets that have the old one. Such a message
//! of an earlier request is changed by a plain replace, and cancelled by an extended one.

use mmsc_config::Config;
use mmsc_control::{
    MOST_REPLACEMENTS, Reach, ReviseError, Revising,
    accept::{add_message, fingerprint, hash_parts, put_parts},
};
use mmsc_proto::{
    Headers, Message, MessageId, Origin, Recipients, Retrievers, Superseded, unix_seconds,
};
use mmsc_store::{FingerprintKey, StoreError};
use mmsc_wire::mm7::{Changed, Replace, StatusCode};

use super::{TIME_NAMES, cancel::aim, objection::Objection};
use crate::{
    patiently,
    vasp::{Caller, Endpoint, Veto, authorisation::Proposal, terms, times},
};

/// A replace with nothing wrong that can be seen without the store.
pub(super) struct Checked {
    request: Replace,
    id: MessageId,
    reach: Reach,
    fingerprint: FingerprintKey,
}

pub(super) fn check(
    mut request: Replace,
    caller: Caller<'_>,
    config: &Config,
) -> Result<Checked, Objection> {
    let (id, reach) = aim(&request.target, caller, config)?;
    terms::check_size(request.content.size_bytes(), caller.vasp(), config)?;
    hash_parts(&mut request.content, &request.bodies);
    Ok(Checked {
        fingerprint: fingerprint(&caller.vasp().id, None, &request.content, &request.envelope),
        request,
        id,
        reach,
    })
}

impl Endpoint {
    pub(super) async fn replace(
        &self,
        checked: &Checked,
        caller: Caller<'_>,
    ) -> Result<Changed, Objection> {
        let _turn = self.twins.take_turn(&checked.fingerprint).await;
        loop {
            if checked.reach == Reach::AlsoRetrievers
                && let Some(id) = patiently(self.acceptor.made_by(&checked.fingerprint)).await?
            {
                return Ok(Changed::ReplacedOnHandsets(id));
            }
            if let Some(changed) = self.try_replace(checked, caller).await? {
                return Ok(changed);
            }
        }
    }

    /// `None` when somebody else changed the message first.
    async fn try_replace(
        &self,
        checked: &Checked,
        caller: Caller<'_>,
    ) -> Result<Option<Changed>, Objection> {
        let (request, vasp, now) = (&checked.request, caller.vasp().id.as_str(), unix_seconds());
        let object = |error| Objection::from(Veto::of_revision(error, &request.target.message_id));
        let opening = Revising::open(&self.store.state, checked.id, Some(vasp));
        let mut revising = patiently(async { Ok(opening.await) })
            .await?
            .map_err(object)?;
        if revising.message.sms.is_some() {
            let details = "the message is an SMS, which is replaced over MMAP";
            return Err(Objection(StatusCode::NotPossible, details.into()));
        }
        revising.check_reach(checked.reach).map_err(object)?;
        let is_extended = checked.reach == Reach::AlsoRetrievers;
        let recipients = if is_extended {
            revising.progress.retrievers()
        } else {
            0
        };
        let mut open_recipients = revising.progress.open();
        // The router may not have said so yet, and those recipients must not come back to life.
        let has_expired = revising.message.expires_at() <= now;
        let mut revised = revising.message.clone();
        let mut earlier = revising.replacements(Reach::Waiting);
        if has_expired && recipients == 0 && earlier.is_empty() {
            return Err(object(ReviseError::Finished));
        }

        revise(&mut revised, request, &self.config, now)?;
        let mut successor = successor(&revised, request);
        for replacement in &mut earlier {
            if is_extended {
                // The new message goes to all whom this one was for.
                replacement.cancel(Reach::Waiting);
                inherit_restraint(&mut successor, &replacement.message);
            } else {
                revise(&mut replacement.message, request, &self.config, now)?;
                open_recipients += replacement.progress.open();
            }
        }
        // A plain replace is put to the operator too, or it could undo what was authorised.
        let proposal = Proposal {
            request: &checked.fingerprint,
            message: &successor,
            recipients,
            replaces: Some((checked.id, open_recipients)),
        };
        terms::check_recipient_count(recipients, caller.vasp())?;
        let reservation = self.clear(&proposal, caller).await?;
        patiently(self.store_content(&mut revised, request)).await?;
        for replacement in earlier.into_iter().filter(|_| !is_extended) {
            patiently(self.store_content(&mut replacement.message, request)).await?;
        }
        successor.content.clone_from(&revised.content);
        if !has_expired {
            revising.message = revised;
        }
        let mut extension = is_extended.then_some((reservation, successor));
        if let Some((reservation, successor)) = &mut extension {
            let id = *successor.id.insert(self.acceptor.next_id());
            reservation.attempt(id);
            add_message(&mut revising.commit, successor, &checked.fingerprint);
            push_bounded(&mut revising.message.replacements, id);
        }

        match patiently(async { Ok(revising.save(&self.store).await) }).await? {
            Ok(()) => {}
            Err(ReviseError::Store(StoreError::Conflict(_))) => {
                if let Some((reservation, _)) = extension {
                    reservation.release().await;
                }
                return Ok(None);
            }
            Err(error) => return Err(object(error)),
        }
        let (message_id, transaction_id) = (checked.id, request.context.transaction_id.as_deref());
        let vas_id = request.target.vas_id.as_deref();
        let Some((reservation, successor)) = extension else {
            tracing::info!(%message_id, vasp, vas_id, transaction_id, "replaced");
            return Ok(Some(Changed::Replaced));
        };
        reservation.keep();
        let successor_id = successor.message_id();
        tracing::info!(%message_id, vasp, vas_id, transaction_id, %successor_id, recipients, "replaced");
        caller.account.metrics.messages.increment(1);
        caller.account.metrics.recipients.increment(recipients);
        patiently(self.acceptor.announce(Box::new(successor))).await?;
        Ok(Some(Changed::ReplacedOnHandsets(successor_id)))
    }

    /// Another expiry may need another group, also for content that stays.
    async fn store_content(
        &self,
        message: &mut Message,
        request: &Replace,
    ) -> Result<(), StoreError> {
        let group = self.config.retention.content_group(message.expires_at());
        let content = message.content.get_or_insert_default();
        if request.bodies.is_empty() {
            return mmsc_control::content::copy(&self.store, content, group).await;
        }
        content.group = group;
        put_parts(&self.store, content, &request.bodies).await
    }
}

/// Gives a message, which has its new revision, all that the request gives.
fn revise(
    message: &mut Message,
    request: &Replace,
    config: &Config,
    now: u64,
) -> Result<(), Objection> {
    let charged_values = |message: &Message| Superseded {
        until_revision: message.controls().revision,
        size_bytes: message.size_bytes(),
        service_code: (message.charging.as_ref()).and_then(|it| it.service_code.clone()),
        segments: 0,
    };
    let before = charged_values(message);
    request.elements.apply(message);
    let (given, content) = (&request.content, message.content.get_or_insert_default());
    if !given.parts.is_empty() {
        content.parts.clone_from(&given.parts);
        content.start = given.start;
    }
    content.adaptation_allowed = given.adaptation_allowed.or(content.adaptation_allowed);
    if before != charged_values(message) {
        push_bounded(&mut message.superseded, before);
    }
    let (earliest, expiry) = (
        request.elements.earliest_delivery,
        request.elements.expires_at,
    );
    Ok(times::replace(
        message, earliest, expiry, TIME_NAMES, config, now,
    )?)
}

/// Keeps the newest, so that the record stays small however often it is replaced.
fn push_bounded<T>(history: &mut Vec<T>, entry: T) {
    history.push(entry);
    history.drain(..history.len().saturating_sub(MOST_REPLACEMENTS));
}

/// What the operator has paused or slowed is not let loose by a replace.
fn inherit_restraint(successor: &mut Message, from: &Message) {
    let (control, earlier) = (successor.control.get_or_insert_default(), from.controls());
    control.paused |= earlier.paused;
    control.pace = control.pace.into_iter().chain(earlier.pace).min();
}

/// The message for those who fetched an earlier revision than this one. It has no ID yet.
fn successor(revised: &Message, request: &Replace) -> Message {
    let origin = revised.origin.clone().unwrap_or_default();
    let mut successor = Message {
        id: None,
        origin: Some(Origin {
            vas_id: request.target.vas_id.clone().or(origin.vas_id.clone()),
            transaction_id: request.context.transaction_id.clone().unwrap_or_default(),
            dialect: Some(request.context.dialect),
            ..origin
        }),
        recipients: Some(Recipients::Retrievers(Retrievers {
            message: revised.id,
            before_revision: revised.controls().revision,
        })),
        // The offer stays with the original. Made again, it would be a second free reply.
        headers: revised.headers.clone().map(|headers| Headers {
            reply_charging: None,
            ..headers
        }),
        lists: Vec::new(),
        replacements: Vec::new(),
        superseded: Vec::new(),
        control: None,
        ..revised.clone()
    };
    inherit_restraint(&mut successor, revised);
    successor
}
