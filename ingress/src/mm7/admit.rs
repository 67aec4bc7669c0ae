//! The checks on a submit that need the store or the operator's say, and then its acceptance.
//!
//! A repeat is recognised before any of them, so that it is neither counted nor refused.

use mmsc_control::lists;
use mmsc_proto::{DistributionList, Message, MessageId};
use mmsc_store::{ListKey, StoreError, Table, Versioned};
use mmsc_wire::mm7::{RefusedAddress, StatusCode};

use super::{
    Caller, Endpoint,
    authorisation::Proposal,
    objection::{Objection, quoted},
    recipients::{Refused, list_address, none_is_usable},
    submit::Checked,
    terms::{self, Reservation},
};
use crate::{accept::Accepted, patiently};

pub(super) struct Admitted {
    pub accepted: Accepted,
    pub recipients: u64,
    pub refused: Refused,
}

/// The lists of a request as they are now.
#[derive(Default)]
struct Lists {
    found: Vec<(ListKey, Versioned<DistributionList>)>,
    refused: Refused,
}

impl Endpoint {
    pub(super) async fn admit(
        &self,
        checked: Checked,
        caller: Caller<'_>,
    ) -> Result<Admitted, Objection> {
        let origin = checked.candidate.message().origin.as_ref();
        let is_plain = checked.lists.is_empty()
            && origin.is_none_or(|origin| origin.linked_id.is_none())
            && !caller.terms.has_quota()
            && self.authoriser.is_none();
        if !is_plain {
            // Boxed, so that every other request has a small future.
            return Box::pin(self.admit_after_look_ups(checked, caller)).await;
        }
        let recipients = checked.candidate.recipient_count() as u64;
        terms::check_recipient_count(recipients, caller.vasp())?;
        Ok(Admitted {
            accepted: patiently(self.acceptor.accept(checked.candidate)).await?,
            recipients,
            refused: checked.refused,
        })
    }

    async fn admit_after_look_ups(
        &self,
        mut checked: Checked,
        caller: Caller<'_>,
    ) -> Result<Admitted, Objection> {
        let _turn = self.twins.take_turn(checked.candidate.fingerprint()).await;
        loop {
            let lists = patiently(self.read_lists(&checked.lists, &caller.vasp().id)).await?;
            let sets = lists.found.iter().filter_map(|(_, row)| row.value.set);
            checked.candidate.set_lists(sets.collect());
            let earlier = patiently(self.acceptor.repeat_of(&checked.candidate)).await?;
            let accepted = match earlier {
                Some(id) => Some(Accepted {
                    id,
                    is_repeat: true,
                }),
                None => self.attempt(&mut checked, &lists, caller).await?,
            };
            if let Some(accepted) = accepted {
                checked.refused.extend(lists.refused);
                return Ok(Admitted {
                    accepted,
                    recipients: checked.candidate.recipient_count() as u64,
                    refused: checked.refused,
                });
            }
        }
    }

    /// `None` when a list has changed since it was read.
    async fn attempt(
        &self,
        checked: &mut Checked,
        lists: &Lists,
        caller: Caller<'_>,
    ) -> Result<Option<Accepted>, Objection> {
        let candidate = &mut checked.candidate;
        let recipients = candidate.recipient_count() as u64;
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
        let accepting = self.acceptor.accept_with(candidate, |message, commit| {
            reservation.attempt(message.message_id());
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
    pub(super) async fn clear(
        &self,
        proposal: &Proposal<'_>,
        caller: Caller<'_>,
    ) -> Result<Reservation, Objection> {
        let reservation = caller.terms.reserve(proposal.recipients).await?;
        if let Some(authoriser) = &self.authoriser
            && let Err(objection) = authoriser.ask(proposal).await
        {
            reservation.release().await;
            return Err(objection);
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

    async fn check_link(&self, message: &Message) -> Result<(), Objection> {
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
        Err(Objection(StatusCode::LinkedIdNotFound, details))
    }
}
