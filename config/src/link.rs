//! A `[[link]]` table: one way out of the server.

use std::{
    num::{NonZeroU32, NonZeroUsize},
    path::PathBuf,
};

use ipnet::IpNet;
use serde::{Deserialize, de::IgnoredAny};

use crate::{
    tables::{count, networks},
    values::{HttpUrl, Secret, Span},
    vasp::name,
};

#[derive(Debug)]
pub struct Link {
    pub name: String,
    /// SMS a second.
    pub rate: Option<NonZeroU32>,
    /// How long the peer may take to connect or to answer.
    pub timeout: Span,
    /// The longest wait between tries of a peer that is down.
    pub max_reconnect_delay: Span,
    pub kind: LinkKind,
}

#[derive(Debug)]
pub enum LinkKind {
    Smpp(SmppLink),
    Sendsms(SendsmsLink),
    /// `mm4` or `email`. Nothing can be sent over these, so their addresses are refused.
    Smtp,
}

#[derive(Debug)]
pub struct SmppLink {
    /// Host and port.
    pub address: String,
    pub system_id: String,
    pub password: Secret,
    pub system_type: String,
    pub bind_mode: BindMode,
    pub binds: NonZeroUsize,
    /// Unanswered `submit_sm` per bind.
    pub window: NonZeroUsize,
    pub enquire_link_interval: Span,
    /// Whether to ask for SMSC delivery receipts.
    pub receipts: bool,
    /// The sender of the SMS, instead of the sender of the message.
    pub source_address: Option<String>,
}

#[derive(Debug)]
pub struct SendsmsLink {
    pub url: HttpUrl,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub connections: NonZeroUsize,
    pub ca_file: Option<PathBuf>,
    /// The sender of the SMS, instead of the sender of the message.
    pub source_address: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum BindMode {
    #[default]
    Transceiver,
    Transmitter,
}

impl Link {
    pub fn can_send(&self) -> bool {
        !matches!(self.kind, LinkKind::Smtp)
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Smpp,
    Sendsms,
    Mm4,
    Email,
}

/// The keys of all kinds together, so that an unknown key is reported with its line.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LinkTable {
    #[serde(deserialize_with = "name")]
    name: String,
    kind: Kind,
    rate: Option<NonZeroU32>,
    timeout: Option<Span>,
    max_reconnect_delay: Option<Span>,
    address: Option<String>,
    system_id: Option<String>,
    password: Option<Secret>,
    system_type: Option<String>,
    bind_mode: Option<BindMode>,
    binds: Option<NonZeroUsize>,
    window: Option<NonZeroUsize>,
    enquire_link_interval: Option<Span>,
    receipts: Option<bool>,
    source_address: Option<String>,
    url: Option<HttpUrl>,
    username: Option<String>,
    connections: Option<NonZeroUsize>,
    ca_file: Option<PathBuf>,
    domain: Option<IgnoredAny>,
    allow_from: Option<Networks>,
}

#[derive(Deserialize)]
struct Networks(#[serde(deserialize_with = "networks")] Vec<IpNet>);

impl LinkTable {
    pub(crate) fn into_link(mut self) -> Result<Link, String> {
        let kind = self
            .take_kind()
            .and_then(|kind| match self.key_left_over() {
                Some(key) => Err(format!("`{key}` is not a key of this kind of link")),
                None => Ok(kind),
            });
        Ok(Link {
            kind: kind.map_err(|cause| format!("link `{}`: {cause}", self.name))?,
            name: self.name,
            rate: self.rate,
            timeout: self.timeout.unwrap_or(Span::from_seconds(30)),
            max_reconnect_delay: self.max_reconnect_delay.unwrap_or(Span::from_seconds(30)),
        })
    }

    fn take_kind(&mut self) -> Result<LinkKind, String> {
        Ok(match self.kind {
            Kind::Smpp => LinkKind::Smpp(self.take_smpp()?),
            Kind::Sendsms => LinkKind::Sendsms(SendsmsLink {
                url: self.url.take().ok_or("`url` is missing")?,
                username: self.username.take(),
                password: self.password.take(),
                connections: self.connections.take().unwrap_or(count(8)),
                ca_file: self.ca_file.take(),
                source_address: self.source_address.take(),
            }),
            Kind::Mm4 | Kind::Email => {
                self.take_address()?;
                self.domain = None;
                if self
                    .allow_from
                    .take()
                    .is_some_and(|networks| networks.0.is_empty())
                {
                    return Err("`allow_from` is empty: list a network or leave it out".into());
                }
                LinkKind::Smtp
            }
        })
    }

    fn take_smpp(&mut self) -> Result<SmppLink, String> {
        let link = SmppLink {
            address: self.take_address()?,
            system_id: self.system_id.take().unwrap_or_default(),
            password: self.password.take().unwrap_or_default(),
            system_type: self.system_type.take().unwrap_or_default(),
            bind_mode: self.bind_mode.take().unwrap_or_default(),
            binds: self.binds.take().unwrap_or(count(1)),
            window: self.window.take().unwrap_or(count(64)),
            enquire_link_interval: self
                .enquire_link_interval
                .take()
                .unwrap_or(Span::from_seconds(30)),
            receipts: self.receipts.take().unwrap_or(false),
            source_address: self.source_address.take(),
        };
        let fields = [
            ("system_id", link.system_id.as_str(), 15),
            ("password", link.password.expose(), 8),
            ("system_type", &link.system_type, 12),
            (
                "source_address",
                link.source_address.as_deref().unwrap_or_default(),
                20,
            ),
        ];
        for (key, value, longest) in fields {
            if value.len() > longest || !value.is_ascii() || value.contains('\0') {
                return Err(format!(
                    "SMPP 3.4 allows `{key}` at most {longest} ASCII characters"
                ));
            }
        }
        if link.receipts && link.bind_mode == BindMode::Transmitter {
            return Err("`receipts` cannot arrive on a transmitter bind".into());
        }
        Ok(link)
    }

    fn take_address(&mut self) -> Result<String, String> {
        let address = self.address.take().ok_or("`address` is missing")?;
        match address.rsplit_once(':') {
            Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => Ok(address),
            _ => Err(format!("the address `{address}` is not host:port")),
        }
    }

    fn key_left_over(&self) -> Option<&'static str> {
        let keys = [
            ("address", self.address.is_some()),
            ("system_id", self.system_id.is_some()),
            ("password", self.password.is_some()),
            ("system_type", self.system_type.is_some()),
            ("bind_mode", self.bind_mode.is_some()),
            ("binds", self.binds.is_some()),
            ("window", self.window.is_some()),
            (
                "enquire_link_interval",
                self.enquire_link_interval.is_some(),
            ),
            ("receipts", self.receipts.is_some()),
            ("source_address", self.source_address.is_some()),
            ("url", self.url.is_some()),
            ("username", self.username.is_some()),
            ("connections", self.connections.is_some()),
            ("ca_file", self.ca_file.is_some()),
            ("domain", self.domain.is_some()),
            ("allow_from", self.allow_from.is_some()),
        ];
        keys.into_iter()
            .find_map(|(key, given)| given.then_some(key))
    }
}
