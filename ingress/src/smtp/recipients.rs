//! Whom a peer may send to, and what the addresses that it writes mean.

use std::collections::HashMap;

use mmsc_config::{AddressError, Config, Link};
use mmsc_proto::{Address, AddressKind, Subscriber};
use mmsc_wire::mail::Mailbox;

use super::{Client, Endpoint, reply::Reply};
use crate::patiently;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Destination {
    /// The server itself, which takes answers and reports.
    System,
    Address(Address),
}

/// The VASPs' names, by the local part that each is written as.
pub(super) struct VaspMailboxes(HashMap<String, Address>);

impl VaspMailboxes {
    pub fn new(config: &Config) -> Self {
        let names = config
            .vasps
            .values()
            .flat_map(|vasp| match vasp.short_codes.is_empty() {
                true => std::slice::from_ref(&vasp.id),
                false => &vasp.short_codes,
            });
        let entry = |name: &String| {
            let address = config
                .numbering
                .normalise(name)
                .unwrap_or_else(|_| Address::short_code(name));
            (Mailbox::local_part(name).to_ascii_lowercase(), address)
        };
        Self(names.map(entry).collect())
    }
}

impl Endpoint {
    /// Judges the address of a RCPT.
    pub(super) async fn find_recipient(
        &self,
        client: &Client<'_>,
        text: &str,
    ) -> Result<Destination, Reply> {
        let config = &*self.config;
        let unknown = || Reply::new(550, "5.1.1", "There is no such recipient");
        let not_local = || {
            Reply::new(
                550,
                "5.7.1",
                "The recipient is not local, and this link may not relay there",
            )
        };
        let (local, domain) = text.rsplit_once('@').ok_or_else(unknown)?;
        let address = if !self.is_own_domain(domain) {
            let address = config.numbering.normalise(text);
            if let Err(cause @ AddressError::LongEmail) = address {
                let text = format!("The recipient is too long: {cause}");
                return Err(Reply::new(553, "5.1.3", text));
            }
            address
                .ok()
                .filter(|address| matches!(address.kind, Some(AddressKind::Email(_))))
                .ok_or_else(not_local)?
        } else if local.eq_ignore_ascii_case(&config.smtp.system_user) {
            return Ok(Destination::System);
        } else {
            let named = self
                .vasp_mailboxes
                .0
                .get(&local.to_ascii_lowercase())
                .cloned();
            let spelled = || {
                config
                    .numbering
                    .normalise(text)
                    .ok()
                    .filter(|address| self.directory.is_a_vasps(address))
            };
            let address = named
                .or_else(spelled)
                .or_else(|| config.numbering.normalise(local).ok());
            address.ok_or_else(unknown)?
        };
        if self.directory.is_a_vasps(&address) {
            return Ok(Destination::Address(address));
        }
        match self.link_of(&address).await? {
            Some(link) if link.smtp().is_none() || client.settings.transit.contains(&link.name) => {
                Ok(Destination::Address(address))
            }
            None if self.is_own_domain(domain) => Err(unknown()),
            _ => Err(not_local()),
        }
    }

    async fn link_of(&self, address: &Address) -> Result<Option<&Link>, Reply> {
        if address.as_number().is_none() {
            return Ok(self.config.link_for(address));
        }
        let row = patiently(self.store.state.get::<Subscriber>(address)).await?;
        let imported = row.and_then(|row| row.value.link);
        let found = self
            .porting
            .link_of(&self.config, imported.as_deref(), address)
            .await;
        found.map_err(|_| Reply::new(451, "4.4.3", "The number cannot be looked up now"))
    }

    /// An address in a header. At this server's domain, and for a number at an MM4 peer's, the local part is all of it.
    pub(super) fn resolve(&self, client: &Client<'_>, text: &str) -> Option<Address> {
        let numbering = &self.config.numbering;
        let peers = client.settings.domain.as_deref();
        let peers = peers.filter(|_| client.settings.is_mm4());
        let (local, domain) = text
            .rsplit_once('@')
            .unwrap_or((text, peers.unwrap_or(&self.config.server.domain)));
        let is_peers = peers.is_some_and(|own| own.eq_ignore_ascii_case(domain));
        let address = match numbering.normalise(local) {
            Ok(address) if self.is_own_domain(domain) => return Some(address),
            Ok(
                address @ Address {
                    kind: Some(AddressKind::Number(_)),
                },
            ) if is_peers || peers.is_some() && local.starts_with('+') => address,
            _ => numbering.normalise(text).ok()?,
        };
        match &address.kind {
            // Without its domain, a peer's short code would be taken for the same one here.
            Some(AddressKind::ShortCode(code)) => {
                let mailbox = Mailbox::new(code, &domain.to_ascii_lowercase());
                Some(Address::email(mailbox.to_string()))
            }
            _ => Some(address),
        }
    }

    fn is_own_domain(&self, domain: &str) -> bool {
        let mut own = [&self.config.server.domain]
            .into_iter()
            .chain(&self.config.smtp.other_domains);
        own.any(|own| own.eq_ignore_ascii_case(domain))
    }
}
