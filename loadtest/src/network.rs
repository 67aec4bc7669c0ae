//! Everything that surrounds an MMSC, started together around one ledger.

use std::{
    net::{Ipv4Addr, SocketAddr, SocketAddrV4},
    sync::Arc,
    time::Duration,
};

use anyhow::Result;

use crate::{
    Account, Callback, Handsets, Ledger, Login, Number, SendsmsGateway, Smsc, Totals, Vasp,
    narrator::Narrator, radio::Radio,
};

pub(crate) const ANY_PORT: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0));

/// The way by which [`Network::config_tables`] sends notifications.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum LinkKind {
    Smpp,
    Sendsms,
}

/// The defaults suit tests: free loopback ports, and everything recorded.
#[derive(Clone, Debug)]
pub struct Settings {
    pub smsc_address: SocketAddr,
    pub sendsms_address: SocketAddr,
    pub callback_address: SocketAddr,
    pub link: LinkKind,
    pub login: Login,
    pub account: Account,
    /// Keeps every SMS, notification, retrieval and report in memory.
    pub record: bool,
    /// Counts pushes without reading them. No handset acts, and nothing more is owed.
    pub notifications_only: bool,
    pub handset_connections: usize,
    /// How long a handset keeps trying one request.
    pub handset_patience: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            smsc_address: ANY_PORT,
            sendsms_address: ANY_PORT,
            callback_address: ANY_PORT,
            link: LinkKind::Smpp,
            login: Login::default(),
            account: Account::default(),
            record: true,
            notifications_only: false,
            handset_connections: 32,
            handset_patience: Duration::from_secs(60),
        }
    }
}

/// Dropping it stops all of it.
pub struct Network {
    pub ledger: Arc<Ledger>,
    pub smsc: Smsc,
    pub sendsms: SendsmsGateway,
    pub handsets: Handsets,
    pub callback: Callback,
    pub(crate) narrator: Arc<Narrator>,
    settings: Settings,
}

impl Network {
    pub async fn start(settings: Settings) -> Result<Self> {
        let ledger = Arc::new(Ledger::new(settings.notifications_only));
        let narrator = Arc::new(Narrator::default());
        let handsets = Handsets::start(&settings, ledger.clone(), narrator.clone());
        let listening = (!settings.notifications_only).then(|| handsets.clone());
        let radio = Arc::new(Radio::new(ledger.clone(), listening));
        let (login, record) = (&settings.login, settings.record);
        let smsc = Smsc::start(settings.smsc_address, login.clone(), record, radio.clone());
        let sendsms = SendsmsGateway::start(settings.sendsms_address, login.clone(), record, radio);
        let address = settings.callback_address;
        let callback = Callback::start(address, record, ledger.clone(), narrator.clone());
        Ok(Self {
            smsc: smsc.await?,
            sendsms: sendsms.await?,
            callback: callback.await?,
            ledger,
            handsets,
            narrator,
            settings,
        })
    }

    /// Points the handsets at the server, and returns a VASP that submits to it.
    pub fn connect(&self, mm7_url: &str, mm1_url: &str) -> Result<Vasp> {
        self.handsets.set_mm1_url(mm1_url)?;
        Vasp::new(mm7_url, self.settings.account.clone(), self.ledger.clone())
    }

    /// The `[[vasp]]`, `[[link]]` and `[[route]]` tables that make a server use this network.
    pub fn config_tables(&self) -> String {
        self.config_tables_with("", "")
    }

    /// As [`Self::config_tables`], with more lines in the VASP's table and in the link's.
    pub fn config_tables_with(&self, vasp_keys: &str, link_keys: &str) -> String {
        let Account {
            id,
            password,
            short_code,
        } = &self.settings.account;
        let mut tables = format!(
            "[[vasp]]\nid = {id:?}\npassword = {password:?}\nshort_codes = [{short_code:?}]\n\
             callback_url = \"{}\"\n{vasp_keys}\n",
            self.callback.url()
        );
        let Login {
            system_id,
            password,
        } = &self.settings.login;
        let peer = match self.settings.link {
            LinkKind::Smpp => format!(
                "kind = \"smpp\"\naddress = \"{}\"\nsystem_id = {system_id:?}",
                self.smsc.address()
            ),
            LinkKind::Sendsms => format!(
                "kind = \"sendsms\"\nurl = \"{}\"\nusername = {system_id:?}",
                self.sendsms.url()
            ),
        };
        tables +=
            &format!("[[link]]\nname = \"smsc\"\n{peer}\npassword = {password:?}\n{link_keys}\n");
        for prefix in Number::PREFIXES {
            tables += &format!("[[route]]\nprefix = \"{prefix}\"\nlink = \"smsc\"\n\n");
        }
        tables
    }

    /// [`Ledger::settle`], whose error also says why a handset last gave up.
    pub async fn settle(&self, patience: Duration) -> Result<Totals> {
        let settled = self.ledger.settle(patience).await;
        settled.map_err(|error| match self.handsets.last_failure() {
            Some(failure) => anyhow::anyhow!("{error}\n  {failure}"),
            None => error.into(),
        })
    }
}
