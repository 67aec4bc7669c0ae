//! Turns the destinations and lists of a submit into addresses, with a refusal for each of the rest.

use hyper::header::HeaderValue;
use mmsc_control::{lists, sms};
use mmsc_proto::{Address, DistributionList, Message, ShortMessage};
use mmsc_store::ListKey;
use mmsc_wire::mmap::{self, ErrorCode, Failure, Party, PartyKind};

use super::{call::Call, charset, fault::Fault, when_large};
use crate::{
    patiently,
    vasp::{
        addresses::{Resolved, Written, add_list, list_name, resolve},
        quoted,
    },
};

const LIST: &str = "DestinationList";
/// More than this are looked at with the thread's other tasks moved elsewhere.
pub(super) const QUICK_DESTINATIONS: usize = 1000;

pub(super) struct Target {
    pub party: Party,
    pub address: Address,
    /// Set where the way in which it is addressed changes the SMS.
    pub sms: Option<Box<ShortMessage>>,
}

#[derive(Default)]
pub(super) struct Destinations {
    /// In the order of the request. An address may come twice.
    pub targets: Vec<Target>,
    pub refused: Vec<(Party, Failure)>,
    /// Stored lists that are too long to answer address by address, which a router expands.
    pub long_lists: Vec<String>,
    pub has_lists: bool,
}

impl Destinations {
    fn add(&mut self, party: Party, target: Result<(Address, Option<Box<ShortMessage>>), Fault>) {
        match target {
            Ok((address, sms)) => self.targets.push(Target {
                party,
                address,
                sms,
            }),
            Err(fault) => self.refused.push((party, fault.into())),
        }
    }
}

impl Call<'_> {
    /// A list that cannot be had refuses the whole request, since nobody knows whom it would miss.
    pub(super) async fn gather(
        &self,
        mut parties: Vec<Party>,
        links: &[String],
        message: &Message,
    ) -> Result<Destinations, Fault> {
        let (config, mut names) = (&*self.endpoint.config, Vec::new());
        let limits = &config.limits;
        if links.len() > limits.lists.get() {
            let cause = format!(
                "the request names more lists than limits.lists ({})",
                limits.lists
            );
            return Err(Fault(ErrorCode::LimitExceeded, cause));
        }
        for link in links {
            if !link.contains("://") {
                add_list(self.stored_name(link), &mut names, config)?;
                continue;
            }
            parties.extend(Box::pin(self.fetch_list(link)).await?);
            if parties.len() > limits.recipients.get() {
                let limit = limits.recipients;
                let cause =
                    format!("the lists have more addresses than limits.recipients ({limit})");
                return Err(Fault(ErrorCode::LimitExceeded, cause));
            }
        }
        let mut found = Destinations::default();
        when_large(parties.len() > QUICK_DESTINATIONS, || {
            for party in parties {
                let target = match self.resolve(&party) {
                    Ok(Resolved::List(name)) => {
                        add_list(name, &mut names, config)?;
                        continue;
                    }
                    Ok(Resolved::Plain(address) | Resolved::Coded(address)) => {
                        self.fit(&party, address, message)
                    }
                    Err(fault) => Err(fault),
                };
                found.add(party, target);
            }
            Ok::<_, Fault>(())
        })?;
        found.has_lists = !names.is_empty();
        for name in names {
            Box::pin(self.add_stored(name, message, &mut found)).await?;
        }
        Ok(found)
    }

    /// A link to a stored list is its name, or the address that it has in MM7.
    fn stored_name(&self, link: &str) -> String {
        let link = link.trim().trim_start_matches("mailto:");
        let named = list_name(&Address::email(link), &self.endpoint.config);
        named.unwrap_or_else(|| link.to_ascii_lowercase())
    }

    async fn fetch_list(&self, link: &str) -> Result<Vec<Party>, Fault> {
        let reply = self.fetch(LIST, link).await?;
        let charset = reply
            .content_type
            .as_ref()
            .map(HeaderValue::as_bytes)
            .and_then(charset);
        let read = when_large(reply.body.len() > super::QUICK_REQUEST_BYTES, || {
            mmap::read_list(&reply.body, charset, self.endpoint.mmap_limits())
        });
        read.map_err(|failure| {
            Fault(
                failure.code,
                format!("{LIST} {}: {}", quoted(link), failure.description),
            )
        })
    }

    pub(super) fn resolve(&self, party: &Party) -> Result<Resolved, Fault> {
        if party.kind == PartyKind::Ip {
            return Err(Fault(
                ErrorCode::NoRoute,
                "no link carries messages to IP addresses".into(),
            ));
        }
        let (vasp, coder) = (self.vasp(), &self.caller.terms.coder);
        let written = Written {
            text: &self.dialled(party),
            is_coded: false,
            display_only: false,
        };
        Ok(resolve(written, vasp, coder, &self.endpoint.config)?)
    }

    /// Refuses what the address's link would have to drop.
    fn fit(
        &self,
        party: &Party,
        address: Address,
        message: &Message,
    ) -> Result<(Address, Option<Box<ShortMessage>>), Fault> {
        let Some(link) = self.endpoint.config.link_for(&address) else {
            let cause = format!("there is no route to {}", self.shown(&address));
            return Err(Fault(ErrorCode::NoRoute, cause));
        };
        let Some(common) = &message.sms else {
            if party
                .extension
                .as_ref()
                .is_some_and(|it| !it.options.is_empty())
            {
                let cause = "an MMS cannot carry extended addressing";
                return Err(Fault(ErrorCode::NotCarried, cause.into()));
            }
            return Ok((address, None));
        };
        let own = (!party.is_plain()).then(|| {
            let mut own = common.clone();
            party.address_sms(&mut own);
            own
        });
        let own = own.filter(|own| own != common);
        let wants_read_report = message.headers.as_ref().is_some_and(|it| it.read_report);
        sms::carries(link, own.as_ref().unwrap_or(common), wants_read_report)
            .map_err(|error| Fault(ErrorCode::NotCarried, error.to_string()))?;
        Ok((address, own))
    }

    /// All that can be said of a list that is not read here.
    fn check_any_link(&self, message: &Message) -> Result<(), Fault> {
        let Some(short) = &message.sms else {
            return Ok(());
        };
        let wants_read_report = message.headers.as_ref().is_some_and(|it| it.read_report);
        let links = self.endpoint.config.links.iter();
        let verdicts = links.map(|link| sms::carries(link, short, wants_read_report));
        let best = verdicts.reduce(|best, verdict| verdict.or(best));
        let carried = best.unwrap_or(Ok(()));
        carried.map_err(|error| Fault(ErrorCode::NotCarried, error.to_string()))
    }

    async fn add_stored(
        &self,
        name: String,
        message: &Message,
        found: &mut Destinations,
    ) -> Result<(), Fault> {
        let (state, config) = (&self.endpoint.store.state, &self.endpoint.config);
        let unknown = |cause| Fault(ErrorCode::UnknownList, format!("{} {cause}", quoted(&name)));
        let key = ListKey {
            vasp_id: self.vasp().id.clone(),
            name: name.clone(),
        };
        let members = loop {
            let row = patiently(state.get::<DistributionList>(&key)).await?;
            let row = row.ok_or_else(|| unknown("is no list of this VASP's"))?;
            let set = row.value.set.unwrap_or_default();
            if set.count == 0 {
                return Err(unknown("is an empty list"));
            }
            if found.targets.len() as u64 + set.count > config.mmap.expanded_answer.get() as u64 {
                self.check_any_link(message)?;
                found.long_lists.push(name);
                return Ok(());
            }
            let (sets, start) = ([set.id.unwrap_or_default()], Address::default());
            let all_pages = set.count as usize + 1;
            let members = patiently(lists::merge_after(state, &sets, &start, all_pages))
                .await?
                .addresses;
            // A version that is swapped out loses its pages.
            let now = patiently(state.get::<DistributionList>(&key)).await?;
            if now.is_some_and(|now| now.version == row.version) {
                break members;
            }
        };
        when_large(members.len() > QUICK_DESTINATIONS, || {
            for address in members {
                let mut party = Party::of(&self.shown(&address));
                party.kind = Party::of(&address).kind;
                let target = self.fit(&party, address, message);
                found.add(party, target);
            }
        });
        Ok(())
    }
}
