//! MM4 and e-mail: the `[smtp]` table, and the keys of `mm4` and `email` links.

use std::{net::IpAddr, num::NonZeroUsize, path::PathBuf};

use ipnet::IpNet;
use serde::Deserialize;

use crate::{
    Config, Link,
    values::{DAY, Secret, Size, Span, count},
};

/// `[smtp]`: what holds for all peers.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Smtp {
    /// The local part of the address that peers send answers to.
    pub system_user: String,
    /// Domains besides `server.domain` at which peers may address subscribers.
    pub other_domains: Vec<String>,
    /// In one inbound transaction.
    pub recipients: NonZeroUsize,
    /// Of a command, or of a line of a message.
    pub line_length: Size,
    /// The headers of a message, or of one part.
    pub header_size: Size,
    /// A message with more `Received` headers is in a loop.
    pub hops: NonZeroUsize,
    /// For how long a repeated request is the same message.
    pub repeat_window: Span,
    pub auth_without_tls: bool,
}

impl Default for Smtp {
    fn default() -> Self {
        Self {
            system_user: "system-user".into(),
            other_domains: Vec::new(),
            recipients: count(mmsc_proto::BATCH_SIZE),
            line_length: Size::from_kibibytes(16),
            header_size: Size::from_kibibytes(128),
            hops: count(30),
            repeat_window: Span::from_seconds(3 * DAY),
            auth_without_tls: false,
        }
    }
}

#[derive(Debug)]
pub struct SmtpLink {
    pub service: SmtpService,
    /// Hosts and ports, in the order in which they are tried. There is at least one.
    pub addresses: Vec<String>,
    pub connections: NonZeroUsize,
    pub tls: SmtpTls,
    /// Certificates to trust, instead of the system's.
    pub ca_file: Option<PathBuf>,
    /// What this server gives in AUTH.
    pub login: Option<SmtpLogin>,
    /// 1 with `recipients_in_to`, and never more than a batch.
    pub recipients_per_transaction: NonZeroUsize,
    /// The largest message that the peer takes, as it is sent.
    pub max_size: Option<Size>,
    /// What follows the `@` of the peer's numbers. An `mm4` link has one.
    pub domain: Option<String>,
    pub number_format: NumberFormat,
    /// Whether numbers end in `/TYPE=PLMN`.
    pub type_suffix: bool,
    /// Whether the peer needs to find each recipient in `To`.
    pub recipients_in_to: bool,
    /// Whether the expiry goes as `BY=`. A relay must then bounce a mail whose next hop lacks DELIVERBY.
    pub deliver_by: bool,
    pub allow_from: Vec<IpNet>,
    /// What the peer gives in AUTH.
    pub inbound_login: Option<SmtpLogin>,
    /// The other SMTP links that the peer's messages may leave by.
    pub transit: Vec<String>,
}

#[derive(Debug)]
pub enum SmtpService {
    Mm4 {
        /// X-Mms-3GPP-MMS-Version.
        version: String,
        /// How long to wait for a RES. `None` when none is asked for.
        resend_interval: Option<Span>,
        /// Whether delivery reports are asked for even when the sender wants none.
        always_ask_reports: bool,
    },
    Email {
        vpim: bool,
    },
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum SmtpTls {
    None,
    /// STARTTLS where the server offers it.
    Opportunistic,
    /// STARTTLS, or nothing is sent.
    Starttls,
    /// TLS from the first byte.
    Implicit,
}

#[derive(Clone, Debug)]
pub struct SmtpLogin {
    pub username: String,
    pub password: Secret,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum NumberFormat {
    /// `+447700900123`
    #[default]
    E164,
    /// `447700900123`
    Digits,
    /// `07700900123` for a number of this country, and else E.164.
    National,
}

impl SmtpLink {
    pub fn is_mm4(&self) -> bool {
        matches!(self.service, SmtpService::Mm4 { .. })
    }

    /// How long to wait for a RES before sending again. 0 when none is asked for.
    pub fn resend_seconds(&self) -> u32 {
        match self.service {
            SmtpService::Mm4 {
                resend_interval: Some(interval),
                ..
            } => interval.seconds().try_into().unwrap_or(u32::MAX),
            _ => 0,
        }
    }
}

impl Config {
    /// The link whose `allow_from` has the narrowest network that holds `client`.
    pub fn link_from(&self, client: IpAddr) -> Option<&Link> {
        let client = client.to_canonical();
        let holding = self
            .networks()
            .filter(|(network, _)| network.contains(&client));
        holding
            .max_by_key(|(network, _)| network.prefix_len())
            .map(|(_, link)| link)
    }

    pub fn smtp_links(&self) -> impl Iterator<Item = (&Link, &SmtpLink)> {
        self.links
            .iter()
            .filter_map(|link| Some((link, link.smtp()?)))
    }

    fn networks(&self) -> impl Iterator<Item = (IpNet, &Link)> {
        self.smtp_links().flat_map(|(link, smtp)| {
            smtp.allow_from
                .iter()
                .map(move |network| (network.trunc(), link))
        })
    }
}

pub(crate) fn is_domain(text: &str) -> bool {
    let in_label = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
    text.len() <= 180
        && text
            .split('.')
            .all(|label| !label.is_empty() && label.bytes().all(in_label))
}

/// What no single table can check.
pub(crate) fn check(config: &Config) -> Result<(), String> {
    let Config { smtp, listen, .. } = config;
    let is_used = config.smtp_links().next().is_some() || listen.smtp.or(listen.smtps).is_some();
    let rules = [
        (
            !smtp.other_domains.iter().all(|name| is_domain(name)),
            "smtp.other_domains must be domain names",
        ),
        (
            is_used && !is_domain(&config.server.domain),
            "server.domain is not a domain name",
        ),
        (
            !is_domain(&smtp.system_user) || smtp.system_user.len() > 64,
            "smtp.system_user must be at most 64 letters, digits, dashes and dots",
        ),
        (
            smtp.recipients.get() > mmsc_proto::BATCH_SIZE,
            "smtp.recipients must be 256 or less",
        ),
        (
            smtp.line_length.bytes() < 1000,
            "smtp.line_length must be 1000 or more",
        ),
        (
            listen.smtps.is_some() && config.tls.smtp.is_none(),
            "listen.smtps needs [tls.smtp]",
        ),
    ];
    if let Some((_, message)) = rules.into_iter().find(|(is_broken, _)| *is_broken) {
        return Err(message.into());
    }
    config.smtp_links().try_for_each(|(link, smtp)| {
        check_link(config, link, smtp).map_err(|cause| format!("link `{}`: {cause}", link.name))
    })
}

fn check_link(config: &Config, link: &Link, smtp: &SmtpLink) -> Result<(), String> {
    let is_smtp = |name: &&String| config.link_named(name).and_then(Link::smtp).is_some();
    if let Some(name) = smtp.transit.iter().find(|name| !is_smtp(name)) {
        return Err(format!(
            "`transit` names `{name}`, which is no `mm4` or `email` link"
        ));
    }
    if smtp.number_format == NumberFormat::National && config.server.country_code.is_none() {
        return Err("national numbers need server.country_code".into());
    }
    for (network, other) in config
        .networks()
        .filter(|(_, other)| other.name != link.name)
    {
        if smtp.allow_from.iter().any(|own| own.trunc() == network) {
            return Err(format!(
                "{network} is also in `allow_from` of link `{}`",
                other.name
            ));
        }
    }
    let Some(login) = &smtp.inbound_login else {
        return Ok(());
    };
    if config.tls.smtp.is_none() && !config.smtp.auth_without_tls {
        return Err("`inbound` credentials need [tls.smtp] or smtp.auth_without_tls".into());
    }
    let mut logins = config
        .smtp_links()
        .filter_map(|(_, other)| other.inbound_login.as_ref());
    match logins.any(|other| other.username == login.username && !std::ptr::eq(other, login)) {
        true => Err("another link has the same `inbound.username`".into()),
        false => Ok(()),
    }
}

pub(crate) fn warnings(config: &Config) -> impl Iterator<Item = String> {
    let is_listening = config.listen.smtp.or(config.listen.smtps).is_some();
    config.smtp_links().filter_map(move |(link, smtp)| {
        let is_heard =
            is_listening && (!smtp.allow_from.is_empty() || smtp.inbound_login.is_some());
        (smtp.resend_seconds() > 0 && !is_heard).then(|| {
            format!(
                "link `{}` asks for answers that cannot arrive, so it will send everything again: \
                 it needs listen.smtp and `allow_from` or `inbound`, or else `ack_request = false`",
                link.name
            )
        })
    })
}

#[cfg(test)]
mod tests {
    use crate::{Config, Environment, SmtpTls};

    fn load(tables: &str) -> Result<Config, String> {
        Config::from_text("test", tables, &Environment::new()).map_err(|error| error.message)
    }

    fn link(name: &str, keys: &str) -> String {
        format!("[[link]]\nname='{name}'\nkind='mm4'\naddress='a:25'\ndomain='a.example'\n{keys}\n")
    }

    #[test]
    fn the_narrowest_network_names_the_link() {
        let links = link("wide", "allow_from=['10.0.0.0/8']")
            + &link("narrow", "allow_from=['10.1.0.0/16']");
        let config = load(&links).unwrap();
        let name = |client: &str| {
            config
                .link_from(client.parse().unwrap())
                .map(|link| &*link.name)
        };
        let found = ["10.2.0.1", "::ffff:10.1.0.1", "192.0.2.1"].map(name);
        assert_eq!(found, [Some("wide"), Some("narrow"), None]);
        assert!(config.warnings[0].contains("answers that cannot arrive"));
    }

    #[test]
    fn a_password_is_not_sent_in_the_clear_by_default() {
        let config = load(&link("a", "username='u'\npassword='p'")).unwrap();
        assert_eq!(config.links[0].smtp().unwrap().tls, SmtpTls::Starttls);
    }

    #[test]
    fn keys_that_contradict_each_other_are_refused() {
        let from = "allow_from=['10.0.0.0/8']";
        for (tables, cause) in [
            (link("a", from) + &link("b", from), "also in `allow_from`"),
            (link("a", "transit=['b']"), "`transit` names `b`"),
            (link("a", "vpim=true"), "`vpim` is not a key of this kind"),
            (link("a", "addresses=['b:25']"), "not both"),
            (link("a", "recipients_in_to=true\nrecipients_per_transaction=2"), "1 with `recipients_in_to`"),
            (link("a", "ack_request=false\nresend_interval=5"), "needs `ack_request`"),
            (link("a", "number_format='national'"), "server.country_code"),
            (link("a", "inbound={username='u',password='p'}"), "need [tls.smtp]"),
            ("listen.smtps='127.0.0.1:465'".into(), "needs [tls.smtp]"),
            (
                "[[link]]\nname='a'\nkind='email'\naddress='a:25'\n[[route]]\nprefix='+44'\nlink='a'".into(),
                "needs a `domain`",
            ),
        ] {
            let error = load(&tables).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
