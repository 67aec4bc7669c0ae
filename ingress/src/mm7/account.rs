//! Who is asking.

use std::{collections::HashMap, sync::Arc};

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use hyper::{HeaderMap, header::AUTHORIZATION};
use mmsc_config::{Config, Vasp};
use mmsc_proto::Address;

use crate::metrics::VaspMetrics;

pub(super) struct Account {
    pub vasp: Arc<Vasp>,
    /// Its short codes, normalised.
    pub senders: Vec<Address>,
    pub metrics: VaspMetrics,
}

pub(super) struct Accounts(HashMap<Vec<u8>, Arc<Account>>);

impl Accounts {
    pub(super) fn new(config: &Config) -> Self {
        let account = |vasp: &Arc<Vasp>| {
            let senders = vasp
                .short_codes
                .iter()
                .filter_map(|code| config.numbering.normalise(code).ok())
                .collect();
            let account = Account {
                vasp: vasp.clone(),
                senders,
                metrics: VaspMetrics::new(&vasp.id),
            };
            (vasp.id.clone().into_bytes(), Arc::new(account))
        };
        Self(config.vasps.values().map(account).collect())
    }

    /// The error is for the client, so it does not say whether the name exists.
    pub(super) fn authenticate(&self, headers: &HeaderMap) -> Result<&Arc<Account>, &'static str> {
        let header = headers
            .get(AUTHORIZATION)
            .ok_or("the request has no Authorization header")?;
        let credentials = basic_credentials(header.as_bytes())
            .ok_or("the Authorization header is not HTTP Basic")?;
        let mut fields = credentials.splitn(2, |byte| *byte == b':');
        let (name, password) = (
            fields.next().unwrap_or_default(),
            fields.next().unwrap_or_default(),
        );
        let admits = |account: &&Arc<Account>| {
            account
                .vasp
                .password
                .as_ref()
                .is_some_and(|secret| secret.matches(password))
        };
        self.0
            .get(name)
            .filter(admits)
            .ok_or("the user name or the password is wrong")
    }
}

fn basic_credentials(header: &[u8]) -> Option<Vec<u8>> {
    let (scheme, encoded) = str::from_utf8(header).ok()?.trim().split_once(' ')?;
    let encoded = scheme.eq_ignore_ascii_case("Basic").then_some(encoded)?;
    STANDARD_NO_PAD
        .decode(encoded.trim().trim_end_matches('='))
        .ok()
}
