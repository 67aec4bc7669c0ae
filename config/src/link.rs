//! A link: one way out of the server.

mod table;

use std::{
    num::{NonZeroU32, NonZeroUsize},
    path::PathBuf,
};

use serde::Deserialize;

pub(crate) use self::table::LinkTable;
use crate::{HttpUrl, Secret, SmtpLink, Span};

#[derive(Debug)]
pub struct Link {
    pub name: String,
    /// SMS a second, or recipients a second over SMTP.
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
    /// `mm4` or `email`.
    Smtp(SmtpLink),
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
    /// Whether to ask for them with the receipt that the sender of a text wants.
    pub intermediate_states: bool,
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
    pub fn smtp(&self) -> Option<&SmtpLink> {
        match &self.kind {
            LinkKind::Smtp(smtp) => Some(smtp),
            _ => None,
        }
    }
}
