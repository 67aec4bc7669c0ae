//! Reads a `[[link]]` table: the keys of each kind, their defaults, and which go together.

use std::{
    num::{NonZeroU32, NonZeroUsize},
    path::PathBuf,
};

use ipnet::IpNet;
use serde::Deserialize;

use super::{BindMode, Link, LinkKind, SendsmsLink, SmppLink};
use crate::{
    smtp::{NumberFormat, SmtpLink, SmtpLogin, SmtpService, SmtpTls, is_domain},
    values::{HttpUrl, Secret, Size, Span, count, name, networks},
};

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
    intermediate_states: Option<bool>,
    source_address: Option<String>,
    url: Option<HttpUrl>,
    username: Option<String>,
    connections: Option<NonZeroUsize>,
    ca_file: Option<PathBuf>,
    domain: Option<String>,
    allow_from: Option<Networks>,
    addresses: Option<Vec<String>>,
    tls: Option<SmtpTls>,
    recipients_per_transaction: Option<NonZeroUsize>,
    max_size: Option<Size>,
    number_format: Option<NumberFormat>,
    type_suffix: Option<bool>,
    recipients_in_to: Option<bool>,
    deliver_by: Option<bool>,
    inbound: Option<Inbound>,
    transit: Option<Vec<String>>,
    version: Option<String>,
    ack_request: Option<bool>,
    resend_interval: Option<Span>,
    always_ask_reports: Option<bool>,
    vpim: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Inbound {
    username: String,
    password: Secret,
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
            Kind::Mm4 => {
                let service = self.take_mm4()?;
                LinkKind::Smtp(self.take_smtp(service)?)
            }
            Kind::Email => {
                let vpim = self.vpim.take().unwrap_or(false);
                LinkKind::Smtp(self.take_smtp(SmtpService::Email { vpim })?)
            }
        })
    }

    fn take_mm4(&mut self) -> Result<SmtpService, String> {
        if self.domain.is_none() {
            return Err("`domain` is missing".into());
        }
        let version = self.version.take().unwrap_or_else(|| "6.10.0".into());
        let is_number = |field: &str| {
            field.len() <= 3 && field.bytes().all(|byte| byte.is_ascii_digit()) && !field.is_empty()
        };
        if version.split('.').count() != 3 || !version.split('.').all(is_number) {
            return Err(format!("`{version}` is not a version such as \"6.10.0\""));
        }
        let resend_interval = match (self.ack_request.take(), self.resend_interval.take()) {
            (Some(false), Some(_)) => return Err("`resend_interval` needs `ack_request`".into()),
            (Some(false), None) => None,
            (_, interval) => interval.or(Some(Span::from_seconds(300))),
        };
        Ok(SmtpService::Mm4 {
            version,
            resend_interval,
            always_ask_reports: self.always_ask_reports.take().unwrap_or(false),
        })
    }

    fn take_smtp(&mut self, service: SmtpService) -> Result<SmtpLink, String> {
        let addresses = match self.addresses.take() {
            None => vec![self.take_address()?],
            Some(_) if self.address.is_some() => {
                return Err("give `address` or `addresses`, not both".into());
            }
            Some(list) if list.is_empty() => return Err("`addresses` is empty".into()),
            Some(list) => list
                .into_iter()
                .map(host_and_port)
                .collect::<Result<_, _>>()?,
        };
        let login = match (self.username.take(), self.password.take()) {
            (None, None) => None,
            (Some(username), Some(password)) => Some(smtp_login(username, password)?),
            _ => return Err("AUTH needs both `username` and `password`".into()),
        };
        // Neither a password nor a CA file is meant for a server that may go unchecked.
        let tls = self
            .tls
            .take()
            .unwrap_or(match login.is_some() || self.ca_file.is_some() {
                true => SmtpTls::Starttls,
                false => SmtpTls::Opportunistic,
            });
        if tls == SmtpTls::None && self.ca_file.is_some() {
            return Err("`ca_file` is set, but `tls` is \"none\"".into());
        }
        let recipients_in_to = self.recipients_in_to.take().unwrap_or(false);
        let most = if recipients_in_to {
            1
        } else {
            mmsc_proto::BATCH_SIZE
        };
        let recipients = self
            .recipients_per_transaction
            .take()
            .unwrap_or(count(most.min(100)));
        if recipients.get() > most {
            return Err(
                "`recipients_per_transaction` is at most 256, and 1 with `recipients_in_to`".into(),
            );
        }
        let domain = self.domain.take().map(|domain| domain.to_ascii_lowercase());
        if let Some(domain) = domain.as_deref().filter(|domain| !is_domain(domain)) {
            return Err(format!("`{}` is not a domain name", domain.escape_debug()));
        }
        let allow_from = self.allow_from.take().map(|networks| networks.0);
        if allow_from.as_ref().is_some_and(Vec::is_empty) {
            return Err("`allow_from` is empty: list a network or leave it out".into());
        }
        let inbound = self
            .inbound
            .take()
            .map(|table| smtp_login(table.username, table.password));
        let is_mm4 = matches!(service, SmtpService::Mm4 { .. });
        Ok(SmtpLink {
            addresses,
            connections: self.connections.take().unwrap_or(count(4)),
            tls,
            ca_file: self.ca_file.take(),
            login,
            recipients_per_transaction: recipients,
            max_size: self.max_size.take(),
            domain,
            number_format: self.number_format.take().unwrap_or_default(),
            type_suffix: self.type_suffix.take().unwrap_or(is_mm4),
            recipients_in_to,
            deliver_by: self.deliver_by.take().unwrap_or(true),
            allow_from: allow_from.unwrap_or_default(),
            inbound_login: inbound.transpose()?,
            transit: self.transit.take().unwrap_or_default(),
            service,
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
            intermediate_states: self.intermediate_states.take().unwrap_or(false),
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
        if link.intermediate_states && link.bind_mode == BindMode::Transmitter {
            return Err("`intermediate_states` cannot arrive on a transmitter bind".into());
        }
        if link.receipts && link.bind_mode == BindMode::Transmitter {
            return Err("`receipts` cannot arrive on a transmitter bind".into());
        }
        Ok(link)
    }

    fn take_address(&mut self) -> Result<String, String> {
        host_and_port(self.address.take().ok_or("`address` is missing")?)
    }

    /// A key that was given, and that the link's kind has not taken.
    fn key_left_over(&self) -> Option<&'static str> {
        macro_rules! keys {
            ($($key:ident)+) => { [$((stringify!($key), self.$key.is_some())),+] };
        }
        let keys = keys! {
            address system_id password system_type bind_mode binds window enquire_link_interval
            receipts intermediate_states source_address url username connections ca_file domain
            allow_from addresses tls recipients_per_transaction max_size number_format
            type_suffix recipients_in_to deliver_by inbound transit version ack_request
            resend_interval always_ask_reports vpim
        };
        keys.into_iter()
            .find_map(|(key, given)| given.then_some(key))
    }
}

fn host_and_port(address: String) -> Result<String, String> {
    match address.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => Ok(address),
        _ => Err(format!("the address `{address}` is not host:port")),
    }
}

fn smtp_login(username: String, password: Secret) -> Result<SmtpLogin, String> {
    let is_unfit = |text: &str| text.is_empty() || text.len() > 255 || text.contains('\0');
    if is_unfit(&username) || is_unfit(password.expose()) {
        return Err("a user name or password for AUTH has 1 to 255 bytes, and no NUL".into());
    }
    Ok(SmtpLogin { username, password })
}
