//! What a SubmitRequest has made, now or on an earlier try, and the answer that says so.

use std::collections::{HashMap, HashSet};

use futures_util::future::try_join_all;
use mmsc_control::recipients::Walk;
use mmsc_proto::{Address, Message, MessageId};
use mmsc_store::FingerprintKey;
use mmsc_wire::mmap::{ErrorCode, Failure, Response, message_ref};

use super::{
    call::Call,
    destinations::{Destinations, Target},
    fault::Fault,
    outcome::Outcome,
};
use crate::{patiently, vasp::admit::Sibling};

pub(super) enum Made {
    Separate(HashMap<Address, MessageId>),
    Campaign { id: MessageId, refers_to_each: bool },
}

impl Call<'_> {
    /// Goes by what is stored, since a list may have changed since the first try.
    pub(super) async fn made_before(
        &self,
        id: MessageId,
        request: &FingerprintKey,
        found: &mut Destinations,
    ) -> Result<Made, Fault> {
        let row = patiently(self.endpoint.store.state.get::<Message>(&id)).await?;
        let first = row.as_ref().map(|row| &row.value);
        let application = first.and_then(|first| first.origin.as_ref()?.application.as_ref());
        let refers_to_each = application.is_some_and(|it| it.refers_to_each);
        if let Some(campaign) = first.filter(|_| refers_to_each) {
            self.refuse_newcomers(campaign, found).await?;
        }
        let targets = &found.targets;
        let only = match first {
            Some(first) => (first.inline_recipients())
                .filter(|list| list.len() == 1 && !refers_to_each)
                .and_then(|list| list.iter().next()),
            None => targets.first().map(|target| target.address.clone()),
        };
        let Some(only) = only else {
            return Ok(Made::Campaign { id, refers_to_each });
        };
        let others = targets.iter().filter(|target| target.address != only);
        let copies = others.map(|Target { address, .. }| async move {
            let fingerprint = Sibling::fingerprint(request, address);
            let id = self.endpoint.acceptor.made_by(&fingerprint).await?;
            Ok(id.map(|id| (address.clone(), id)))
        });
        let copies = patiently(try_join_all(copies.collect::<Vec<_>>())).await?;
        Ok(Made::Separate(
            copies.into_iter().flatten().chain([(only, id)]).collect(),
        ))
    }

    async fn refuse_newcomers(
        &self,
        campaign: &Message,
        found: &mut Destinations,
    ) -> Result<(), Fault> {
        let state = self.endpoint.store.state.clone();
        let mut walk = Walk::after(state, campaign.clone(), Address::default());
        let mut members = HashSet::new();
        loop {
            let page = patiently(walk.next()).await?;
            if page.is_empty() {
                break;
            }
            members.extend(page.into_iter().map(|standing| standing.address));
        }
        let newcomers = found
            .targets
            .extract_if(.., |to| !members.contains(&to.address));
        found
            .refused
            .extend(newcomers.map(|to| (to.party, newcomer())));
        Ok(())
    }

    pub(super) fn expanded(&self, made: &Made, found: Destinations) -> Outcome {
        let (mut refused, mut accepted) = (found.refused, Vec::new());
        let campaign = match *made {
            Made::Separate(ref ids) => {
                for Target { party, address, .. } in found.targets {
                    match ids.get(&address) {
                        Some(id) => accepted.push((party, id.to_string())),
                        None => refused.push((party, newcomer())),
                    }
                }
                None
            }
            Made::Campaign {
                id,
                refers_to_each: true,
            } => {
                let refer =
                    |to: Target| (to.party, message_ref(id, Some(&self.shown(&to.address))));
                accepted.extend(found.targets.into_iter().map(refer));
                Some(id.to_string())
            }
            Made::Campaign { id, .. } if refused.is_empty() => {
                return Outcome::Plain(Response::Success(Some(id.to_string())));
            }
            Made::Campaign { id, .. } => Some(id.to_string()),
        };
        Outcome::Expanded {
            campaign,
            refused,
            accepted,
        }
    }
}

fn newcomer() -> Failure {
    let cause = "it was not in the list when this request was first accepted";
    Failure::new(ErrorCode::TooLate, cause)
}

pub(super) fn nothing_accepted(
    mut found: Destinations,
    is_expanded: bool,
) -> Result<Outcome, Fault> {
    if found.refused.is_empty() {
        return Err(Fault(
            ErrorCode::InvalidDestination,
            "the request has no destination".into(),
        ));
    }
    if !is_expanded {
        return Err(found.refused.swap_remove(0).1.into());
    }
    Ok(Outcome::Expanded {
        campaign: None,
        refused: found.refused,
        accepted: Vec::new(),
    })
}
