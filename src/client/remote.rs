//! Where the server is, and who asks: from flags, then the environment, then the configuration.
//!
//! A URL may be somebody else's server. With one, the configuration's secrets are used only
//! if the file is named too.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use clap::Args;
use mmsc_config::{
    Access, Config, HttpUrl, KeyPair, Login, LoginScheme, Secret, TextError, decode_password,
    decode_text, decode_token,
};

use crate::{config_source::ConfigSource, exit::Exit, input};

const LONGEST_SECRET_BYTES: u64 = 64 << 10;

type Decoder = fn(&[u8]) -> Result<String, TextError>;

#[derive(Args)]
#[command(next_help_heading = "Reaching the server")]
pub struct Remote {
    #[command(flatten)]
    pub source: ConfigSource,
    /// The admin listener [default: listen.admin of the configuration]
    #[arg(
        long,
        value_name = "URL",
        env = "MMSC_ADMIN_URL",
        hide_env_values = true
    )]
    pub admin_url: Option<String>,
    /// Holds the admin token [default: MMSC_TOKEN, then admin.token]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The VASP to act for [default: the configuration's, if it has one]
    #[arg(long, value_name = "ID", env = "MMSC_VASP")]
    pub vasp: Option<String>,
    /// Holds the VASP's password [default: MMSC_PASSWORD, then its [[vasp]] table]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Certificates to trust for https, instead of the system's
    #[arg(long, value_name = "FILE", env = "MMSC_CA_FILE")]
    ca_file: Option<PathBuf>,
    /// A client certificate for https
    #[arg(long, value_name = "FILE", requires = "key_file")]
    certificate_file: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "certificate_file")]
    key_file: Option<PathBuf>,
    /// How long the server may be silent
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = span)]
    pub timeout: Duration,
}

impl Remote {
    /// The configuration, if it may be used for a server that is or is not given by its URL.
    pub fn config(&self, url: Option<&str>) -> Result<Option<Config>> {
        let is_meant = url.is_none() || self.source.is_named();
        is_meant.then(|| self.source.load()).transpose()
    }

    pub fn token(&self) -> Result<Option<Secret>> {
        secret(self.token_file.as_deref(), decode_token, "MMSC_TOKEN")
    }

    pub fn password(&self) -> Result<Option<Secret>> {
        secret(
            self.password_file.as_deref(),
            decode_password,
            "MMSC_PASSWORD",
        )
    }

    /// The TLS settings. They are for whichever of a command's URLs are https.
    pub fn access(&self, url: &HttpUrl) -> Result<Access> {
        let mut access = Access::default();
        if url.uri().scheme_str() == Some("https") {
            access.ca_file = self.ca_file.clone();
            if let (Some(certificate), Some(key)) = (&self.certificate_file, &self.key_file) {
                access.key_pair = Some(KeyPair {
                    certificate_file: certificate.clone(),
                    private_key: read_secret(key, decode_text)?,
                });
            }
        }
        Ok(access)
    }
}

pub fn login(scheme: LoginScheme, username: &str, password: Secret) -> Login {
    Login {
        scheme,
        username: username.into(),
        password,
    }
}

/// Not left to the parser of arguments, whose error would repeat a password in the URL.
pub fn url(flag: &str, text: &str) -> Result<HttpUrl> {
    HttpUrl::try_from(text.to_owned())
        .map_err(|cause| Exit::Usage.because(format!("{flag}: {cause}")))
}

/// How a listener is reached from its own machine.
pub fn local_url(mut address: SocketAddr, has_tls: bool, path: &str) -> Result<HttpUrl> {
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    let scheme = if has_tls { "https" } else { "http" };
    HttpUrl::try_from(format!("{scheme}://{address}{path}")).map_err(anyhow::Error::msg)
}

/// As in the configuration: `90s`, `1h 30m`, or a number of seconds.
pub fn span(text: &str) -> Result<Duration, String> {
    const LONGEST: Duration = Duration::from_secs(10 * 366 * 86_400);
    let seconds = text.trim().parse().map(Duration::from_secs);
    match seconds.or_else(|_| humantime::parse_duration(text)) {
        Ok(span) if !span.is_zero() && span <= LONGEST => Ok(span),
        _ => Err("give a time above zero and up to 10 years, such as 30s, 2h or 3d".into()),
    }
}

fn secret(file: Option<&Path>, decode: Decoder, variable: &str) -> Result<Option<Secret>> {
    let set = std::env::var(variable).ok().filter(|text| !text.is_empty());
    let read = file.map(|path| read_secret(path, decode)).transpose()?;
    Ok(read.or(set.map(Secret::from)))
}

fn read_secret(path: &Path, decode: Decoder) -> Result<Secret> {
    let (name, bytes) = (input::name(path), input::read(path, LONGEST_SECRET_BYTES)?);
    let secret = decode(&bytes).with_context(|| format!("cannot use {name}"))?;
    ensure!(!secret.is_empty(), "{name} is empty");
    Ok(secret.into())
}
