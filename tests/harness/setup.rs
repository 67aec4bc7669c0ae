//! What a server is started with.

use std::{collections::BTreeMap, fmt::Display};

use mmsc_loadtest::{Network, Settings};

use super::{Node, Server, Store};

pub const ADMIN_TOKEN: &str = "operator-token-for-tests";

type Tables = Box<dyn FnOnce(&Network) -> String>;

/// By default: the network's one VASP and one link, trusted handsets, and quick retries.
#[derive(Default)]
pub struct Setup {
    pub(super) settings: Settings,
    pub(super) store: Option<Store>,
    keys: BTreeMap<String, String>,
    vasp_keys: String,
    link_keys: String,
    more_tables: String,
    own_tables: Option<Tables>,
}

impl Setup {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn network(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// In place of the one that `MMSC_TEST_STORE` names.
    pub fn store(mut self, store: Store) -> Self {
        self.store = Some(store);
        self
    }

    /// `key` is `table.key`, and `value` is TOML: `set("delivery.max_expiry", "'2s'")`.
    pub fn set(mut self, key: &str, value: impl Display) -> Self {
        self.keys.insert(key.to_owned(), value.to_string());
        self
    }

    /// Adds lines to the table of the network's VASP.
    pub fn vasp(mut self, lines: &str) -> Self {
        self.vasp_keys.extend([lines, "\n"]);
        self
    }

    /// Adds lines to the table of the network's link.
    pub fn link(mut self, lines: &str) -> Self {
        self.link_keys.extend([lines, "\n"]);
        self
    }

    /// Adds `[[vasp]]`, `[[link]]` and `[[route]]` tables.
    pub fn tables(mut self, text: &str) -> Self {
        self.more_tables.extend([text, "\n"]);
        self
    }

    /// Takes the place of the network's own `[[vasp]]`, `[[link]]` and `[[route]]` tables.
    pub fn own_tables(mut self, tables: impl FnOnce(&Network) -> String + 'static) -> Self {
        self.own_tables = Some(Box::new(tables));
        self
    }

    /// Returns when the server is ready.
    pub async fn start(self) -> Server {
        let mut server = self.prepare().await;
        server.start().await;
        server
    }

    /// Starts the network and writes the configuration, and leaves [`Server::start`] to the caller.
    pub async fn prepare(self) -> Server {
        Server::prepare(self).await
    }

    pub(super) fn into_config(
        self,
        network: &Network,
        store_keys: Vec<(&'static str, String)>,
        Node {
            mm7, mm1, admin, ..
        }: &Node,
    ) -> String {
        let defaults = [
            ("server.country_code", "'44'".to_owned()),
            ("server.domain", "'mms.example.net'".to_owned()),
            ("listen.mm7", format!("'{mm7}'")),
            ("listen.mm1", format!("'{mm1}'")),
            ("listen.admin", format!("'{admin}'")),
            ("admin.token", format!("'{ADMIN_TOKEN}'")),
            ("mm1.trusted_gateways", "['127.0.0.0/8']".to_owned()),
            ("delivery.max_backoff", "'1s'".to_owned()),
            ("reports.max_reconnect_delay", "'1s'".to_owned()),
            ("limits.free_disk", "'1 MiB'".to_owned()),
        ];
        let mut keys = self.keys;
        for (key, value) in defaults.into_iter().chain(store_keys) {
            keys.entry(key.to_owned()).or_insert(value);
        }
        let mut text: String = keys
            .iter()
            .map(|(key, value)| format!("{key} = {value}\n"))
            .collect();
        let mut link_keys = self.link_keys;
        if !link_keys.contains("max_reconnect_delay") {
            link_keys += "max_reconnect_delay = '1s'\n";
        }
        text += &match self.own_tables {
            Some(tables) => tables(network),
            None => network.config_tables_with(&self.vasp_keys, &link_keys),
        };
        text + "\n" + &self.more_tables
    }
}
