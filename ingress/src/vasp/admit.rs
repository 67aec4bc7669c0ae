//! The checks on a submit that need the store or the operator's say, and then its acceptance.
//!
//! A repeat is recognised before any of them, so that it is neither counted nor refused.

use futures_util::future::try_join_all;
use mmsc_control::{
    accept::{Accepted, Candidate, add_message},
    lists,
};
use mmsc_proto::{
    Address, AddressList, DistributionList, Message, MessageId, Recipients, ShortMessage,
};
use mmsc_store::{FingerprintKey, ListKey, StoreError, Table, Versioned};
use mmsc_wire::mm7::RefusedAddress;

use super::{
    Caller, Endpoint,
    addresses::{Refused, list_address, none_is_usable},
    authorisation::Proposal,
    terms::{self, Reservation},
    veto::{Ground, Veto, quoted},
};
use crate::patiently;

/// A submit with nothing wrong that can be seen without the store.
pub(crate) struct Submission {
    pub candidate: Candidate,
    /// The names of the distribution lists that it is for, each once.
    pub lists: Vec<String>,
    pub refused: Refused,
    pub siblings: Vec<Sibling>,
}

/// A recipient who gets a copy of the message under an ID of its own, in the same commit.
pub(crate) struct Sibling {
    pub address: Address,
    pub sms: Option<Box<ShortMessage>>,
}

impl Submission {
    fn recipient_count(&self) -> u64 {
        (self.candidate.recipient_count() + self.siblings.len()) as u64
    }
}

impl Sibling {
    /// By which a repeat of the request finds the copy for this address.
    pub(crate) fn fingerprint(request: &FingerprintKey, address: &Address) -> FingerprintKey {
        let hash = blake3::hash(&[&request.hash, address.to_string().as_bytes()].concat());
        FingerprintKey {
            hash: hash.as_bytes().first_chunk().copied().unwrap_or_default(),
        }
    }

    fn copy_of(&self, message: &Message, id: MessageId) -> Message {
        let recipients = AddressList::from_sorted(std::slice::from_ref(&self.address));
        Message {
            id: Some(id),
            recipients: Some(Recipients::Inline(recipients)),
            sms: self.sms.clone(),
            ..message.clone()
        }
    }
}

pub(crate) struct Admitted {
    pub accepted: Accepted,
    pub recipients: u64,
    pub refused: Refused,
    /// The IDs of the siblings' messages, in order. Empty for a repeat.
    pub siblings: Vec<MessageId>,
}

/// The lists of a request as they are now.
#[derive(Default)]
struct Lists {
    found: Vec<(ListKey, Versioned<DistributionList>)>,
    refused: Refused,
}

impl Endpoint {
    pub(crate) async fn admit(
        &self,
        checked: Submission,
        caller: Caller<'_>,
    ) -> Result<Admitted, Veto> {
        let origin = checked.candidate.message().origin.as_ref();
        let is_plain = checked.lists.is_empty()
            && checked.siblings.is_empty()
            && origin.is_none_or(|origin| origin.linked_id.is_none())
            && !caller.terms.has_quota()
            && self.authoriser.is_none();
        if !is_plain {
            // Boxed, so that every other request has a small future.
            return Box::pin(self.admit_after_look_ups(checked, caller)).await;
        }
        let recipients = checked.recipient_count();
        terms::check_recipient_count(recipients, caller.vasp())?;
        Ok(Admitted {
            accepted: patiently(self.acceptor.accept(checked.candidate)).await?,
            recipients,
            refused: checked.refused,
            siblings: Vec::new(),
        })
    }

    async fn admit_after_look_ups(
        &self,
        mut checked: Submission,
        caller: Caller<'_>,
    ) -> Result<Admitted, Veto> {
        let _turn = self.twins.take_turn(checked.candidate.fingerprint()).await;
        loop {
            let lists = patiently(self.read_lists(&checked.lists, &caller.vasp().id)).await?;
            let sets = lists.found.iter().filter_map(|(_, row)| row.value.set);
            checked.candidate.set_lists(sets.collect());
            let earlier = patiently(self.acceptor.repeat_of(&checked.candidate)).await?;
            let mut copies = Vec::new();
            let accepted = match earlier {
                Some(id) => Some(Accepted {
                    id,
                    is_repeat: true,
                }),
                None => {
                    self.attempt(&mut checked, &lists, &mut copies, caller)
                        .await?
                }
            };
            if let Some(accepted) = accepted {
                checked.refused.extend(lists.refused);
                copies.retain(|_| !accepted.is_repeat);
                let siblings = copies.iter().map(Message::message_id).collect();
                let events = copies
                    .into_iter()
                    .map(|copy| self.acceptor.announce(Box::new(copy)));
                patiently(try_join_all(events)).await?;
                return Ok(Admitted {
                    accepted,
                    recipients: checked.recipient_count(),
                    refused: checked.refused,
                    siblings,
                });
            }
        }
    }

    /// `None` when a list has changed since it was read.
    async fn attempt(
        &self,
        checked: &mut Submission,
        lists: &Lists,
        copies: &mut Vec<Message>,
        caller: Caller<'_>,
    ) -> Result<Option<Accepted>, Veto> {
        let recipients = checked.recipient_count();
        let candidate = &mut checked.candidate;
        if recipients == 0 {
            return Err(none_is_usable(
                &[&lists.refused[..], &checked.refused].concat(),
            ));
        }
        terms::check_recipient_count(recipients, caller.vasp())?;
        self.check_link(candidate.message()).await?;
        let proposal = Proposal {
            request: candidate.fingerprint(),
            message: candidate.message(),
            recipients,
            replaces: None,
        };
        let mut reservation = self.clear(&proposal, caller).await?;
        let request = candidate.fingerprint().clone();
        let accepting = self.acceptor.accept_with(candidate, |message, commit| {
            reservation.attempt(message.message_id());
            copies.clear();
            for sibling in &checked.siblings {
                let copy = sibling.copy_of(message, self.acceptor.next_id());
                add_message(
                    commit,
                    &copy,
                    &Sibling::fingerprint(&request, &sibling.address),
                );
                copies.push(copy);
            }
            for (key, row) in &lists.found {
                lists::hold(commit, key, row, message.message_id());
            }
        });
        let accepted = match patiently(accepting).await {
            Err(StoreError::Conflict(Table::Lists)) => None,
            result => Some(result?),
        };
        match accepted {
            Some(Accepted {
                is_repeat: false, ..
            }) => reservation.keep(),
            _ => reservation.release().await,
        }
        Ok(accepted)
    }

    /// The quota comes first, so that the operator is not asked about what would be refused anyway.
    pub(crate) async fn clear(
        &self,
        proposal: &Proposal<'_>,
        caller: Caller<'_>,
    ) -> Result<Reservation, Veto> {
        let reservation = caller.terms.reserve(proposal.recipients).await?;
        if let Some(authoriser) = &self.authoriser
            && let Err(veto) = authoriser.ask(proposal).await
        {
            reservation.release().await;
            return Err(veto);
        }
        Ok(reservation)
    }

    async fn read_lists(&self, names: &[String], vasp_id: &str) -> Result<Lists, StoreError> {
        let key = |name: &String| ListKey {
            vasp_id: vasp_id.to_owned(),
            name: name.clone(),
        };
        let keys: Vec<_> = names.iter().map(key).collect();
        let rows = self.store.state.get_each::<DistributionList>(&keys).await?;
        let mut lists = Lists::default();
        for (key, row) in keys.into_iter().zip(rows) {
            let reason = match row? {
                Some(row) if row.value.set.is_some_and(|set| set.count > 0) => {
                    lists.found.push((key, row));
                    continue;
                }
                Some(_) => "the list is empty",
                None => "this VASP has no such list",
            };
            lists.refused.push(RefusedAddress {
                text: list_address(&key.name, &self.config),
                reason: reason.into(),
            });
        }
        Ok(lists)
    }

    async fn check_link(&self, message: &Message) -> Result<(), Veto> {
        let origin = message.origin.as_ref();
        let Some(linked_id) = origin.and_then(|origin| origin.linked_id.as_ref()) else {
            return Ok(());
        };
        if let Ok(id) = linked_id.parse::<MessageId>()
            && let Some(linked) = patiently(self.store.state.get::<Message>(&id)).await?
            && (linked.value.addressees.iter())
                .any(|addressee| addressee.vasp_id == message.vasp_id())
        {
            return Ok(());
        }
        let details = format!(
            "LinkedID {} names no message that was delivered to this VASP",
            quoted(linked_id)
        );
        Err(Veto(Ground::UnknownLinkedMessage, details))
    }
}
