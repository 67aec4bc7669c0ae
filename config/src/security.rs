//! TLS on the listeners, and how the server presents itself to the peers that it calls.

use std::path::PathBuf;

use hyper::header::{AUTHORIZATION, HeaderMap};
use serde::Deserialize;

use crate::values::{Secret, Span};

/// `[tls]`. A listener without a table of its own speaks plain HTTP.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tls {
    pub mm7: Option<ListenerTls>,
    pub mm1: Option<ListenerTls>,
    pub admin: Option<ListenerTls>,
    /// For STARTTLS and for `listen.smtps`.
    pub smtp: Option<ListenerTls>,
    pub handshake_time: Span,
}

impl Default for Tls {
    fn default() -> Self {
        Self {
            mm7: None,
            mm1: None,
            admin: None,
            smtp: None,
            handshake_time: Span::from_seconds(10),
        }
    }
}

#[derive(Clone, Debug)]
pub struct KeyPair {
    /// The holder's certificate, then its intermediates.
    pub certificate_file: PathBuf,
    pub private_key: Secret,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "ListenerTlsTable")]
pub struct ListenerTls {
    pub key_pair: KeyPair,
    pub client_ca_file: Option<PathBuf>,
    pub client_crl_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ListenerTlsTable {
    certificate_file: PathBuf,
    private_key: Option<Secret>,
    client_ca_file: Option<PathBuf>,
    client_crl_file: Option<PathBuf>,
}

const NEEDS_KEY: &str = "`certificate_file` needs `private_key_file` or `private_key`";

impl TryFrom<ListenerTlsTable> for ListenerTls {
    type Error = &'static str;

    fn try_from(table: ListenerTlsTable) -> Result<Self, Self::Error> {
        if table.client_crl_file.is_some() && table.client_ca_file.is_none() {
            return Err("`client_crl_file` needs `client_ca_file`");
        }
        Ok(Self {
            key_pair: KeyPair {
                certificate_file: table.certificate_file,
                private_key: table.private_key.ok_or(NEEDS_KEY)?,
            },
            client_ca_file: table.client_ca_file,
            client_crl_file: table.client_crl_file,
        })
    }
}

/// What it takes to call one HTTP peer.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "AccessTable")]
pub struct Access {
    /// Certificates to trust, instead of the system's.
    pub ca_file: Option<PathBuf>,
    /// Added to every request.
    pub headers: HeaderMap,
    pub login: Option<Login>,
    /// The client certificate.
    pub key_pair: Option<KeyPair>,
}

#[derive(Clone, Debug)]
pub struct Login {
    pub scheme: LoginScheme,
    pub username: String,
    pub password: Secret,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum LoginScheme {
    Basic,
    Digest,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AccessTable {
    ca_file: Option<PathBuf>,
    #[serde(default, deserialize_with = "crate::vasp::headers")]
    headers: HeaderMap,
    authentication: Option<LoginScheme>,
    username: Option<String>,
    password: Option<Secret>,
    certificate_file: Option<PathBuf>,
    private_key: Option<Secret>,
}

impl TryFrom<AccessTable> for Access {
    type Error = &'static str;

    fn try_from(table: AccessTable) -> Result<Self, Self::Error> {
        let login = match (table.authentication, table.username, table.password) {
            (None, None, None) => None,
            (scheme, Some(username), Some(password)) => Some(Login {
                scheme: scheme.unwrap_or(LoginScheme::Basic),
                username,
                password,
            }),
            _ => return Err("Basic and Digest need both `username` and `password`"),
        };
        let is_unfit = |letter: char| letter == ':' || letter.is_control();
        if login
            .as_ref()
            .is_some_and(|l| l.username.contains(is_unfit))
        {
            return Err("`username` cannot have `:` or a control character");
        }
        let key_pair = match (table.certificate_file, table.private_key) {
            (None, None) => None,
            (Some(certificate_file), key) => Some(KeyPair {
                certificate_file,
                private_key: key.ok_or(NEEDS_KEY)?,
            }),
            (None, Some(_)) => return Err("a private key needs `certificate_file`"),
        };
        let mut access = Self {
            ca_file: table.ca_file,
            headers: HeaderMap::new(),
            login,
            key_pair,
        };
        access.add_headers(table.headers)?;
        Ok(access)
    }
}

impl Access {
    pub(crate) fn add_headers(&mut self, headers: HeaderMap) -> Result<(), &'static str> {
        if self.login.is_some() && headers.contains_key(AUTHORIZATION) {
            return Err("give `username` and `password` or an Authorization header, not both");
        }
        if headers.keys().any(|name| self.headers.contains_key(name)) {
            return Err("the same header is given in two tables");
        }
        self.headers.extend(headers);
        Ok(())
    }
}
