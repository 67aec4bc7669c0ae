//! Typed configuration, numbering plan and route table. Internal to `mmsc`: no stable API.
//!
//! A [`Config`] that exists is valid: every name that it refers to is defined.

mod adaptation;
mod authentication;
mod changes;
mod charging;
mod cluster;
mod consistency;
mod fallback;
mod handsets;
mod hashes;
mod link;
mod live;
mod load;
mod mm7;
mod mmap;
mod numbering;
mod overrides;
mod porting;
mod proxy_protocol;
mod quiet_hours;
mod routes;
mod security;
mod smtp;
mod subscribers;
mod tables;
mod text_file;
mod values;
mod vasp;

use std::{collections::BTreeMap, sync::Arc};

pub use adaptation::{Adaptation, Converter, HandsetRule, ProfileHost, Resolution};
pub use authentication::{Authentication, Way, Ways};
pub use charging::{Charging, ChargingFiles, ChargingSink, ChargingTopic, RecordFormat};
pub use cluster::Cluster;
pub use fallback::Fallback;
pub use handsets::{Handsets, Mmbox};
pub use hashes::{DigestHash, Fingerprint, PasswordHash};
pub use link::{BindMode, Link, LinkKind, SendsmsLink, SmppLink};
pub use live::{Live, Swap};
pub use load::{ConfigError, Environment};
pub use mm7::{Authorisation, AuthorisationFallback, Mm7};
pub use mmap::{DeliveryMode, Mmap, VaspMmap};
pub use numbering::{AddressError, NumberingPlan};
pub use porting::{Porting, PortingFailure};
pub use proxy_protocol::ProxyProtocol;
pub use quiet_hours::QuietHours;
pub use routes::RouteTable;
pub use security::{Access, KeyPair, ListenerTls, Login, LoginScheme, Tls};
pub use smtp::{NumberFormat, Smtp, SmtpLink, SmtpLogin, SmtpService, SmtpTls};
pub use subscribers::{Lookup, LookupFailure, LookupScope, Subscribers, UnknownFact};
pub use tables::{
    Admin, Delivery, Limits, Listen, Log, LogFormat, LogLevel, Mm1, Reports, Retention, Server,
};
pub use text_file::{TextError, decode_password, decode_text, decode_token, read_pem_file};
pub use values::{HttpUrl, Secret, Size, Span};
pub use vasp::{PrefixStyle, Vasp};

#[derive(Debug)]
pub struct Config {
    pub server: Server,
    pub listen: Listen,
    pub tls: Tls,
    pub proxy_protocol: ProxyProtocol,
    pub authentication: Authentication,
    pub admin: Admin,
    pub log: Log,
    pub mm1: Mm1,
    pub delivery: Delivery,
    pub reports: Reports,
    pub retention: Retention,
    pub limits: Limits,
    pub mm7: Mm7,
    pub mmap: Mmap,
    pub smtp: Smtp,
    /// `None` when ENUM is not asked.
    pub porting: Option<Porting>,
    /// `None` when submits need no pre-authorisation.
    pub authorisation: Option<Authorisation>,
    pub subscribers: Subscribers,
    /// `None` when no charging records are written.
    pub charging: Option<Charging>,
    pub handsets: Handsets,
    pub mmbox: Mmbox,
    pub adaptation: Adaptation,
    /// `None` for the embedded store.
    pub cluster: Option<Cluster>,
    pub vasps: BTreeMap<String, Arc<Vasp>>,
    pub links: Vec<Link>,
    pub routes: RouteTable,
    pub numbering: NumberingPlan,
    /// Things that are valid and that the operator should know.
    pub warnings: Vec<String>,
    outline: changes::Outline,
}

impl Config {
    /// Where handsets reach the MM1 listener, with no trailing slash.
    pub fn public_url(&self) -> String {
        match &self.mm1.public_url {
            Some(url) => url.to_string().trim_end_matches('/').to_owned(),
            None if self.tls.mm1.is_some() => format!("https://{}", self.listen.mm1),
            None => format!("http://{}", self.listen.mm1),
        }
    }

    pub fn link_named(&self, name: &str) -> Option<&Link> {
        self.links.iter().find(|link| link.name == name)
    }

    /// The link that `address` is routed to.
    pub fn link_for(&self, address: &mmsc_proto::Address) -> Option<&Link> {
        self.links.get(self.routes.link_index(address)?)
    }
}

#[cfg(test)]
mod tests;
