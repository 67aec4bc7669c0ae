//! TLS 1.2 and 1.3 for listeners and for calls, from the PEM files that the configuration names.

mod acceptor;
mod clients;
mod mail;
mod stream;

use std::{
    fmt::Display,
    path::Path,
    sync::{Arc, LazyLock},
};

use mmsc_config::{Access, HttpUrl, KeyPair};
use rustls::{
    ClientConfig, RootCertStore,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::{CertifiedKey, SingleCertAndKey},
};

pub use self::{
    acceptor::{ClientProof, NoLongerAdmitted, TlsAcceptor},
    clients::ClientIdentity,
    mail::MailTls,
    stream::Stream,
};
use crate::NetError;

/// Read once, and only if a peer needs them.
static SYSTEM_ROOTS: LazyLock<Result<Arc<RootCertStore>, String>> = LazyLock::new(|| {
    let found = rustls_native_certs::load_native_certs();
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.certs);
    match (roots.is_empty(), found.errors.first()) {
        (false, _) => Ok(roots.into()),
        (true, Some(error)) => Err(error.to_string()),
        (true, None) => Err("the system has none".into()),
    }
});

pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

pub(crate) fn client_config(url: &HttpUrl, access: &Access) -> Result<ClientConfig, NetError> {
    let is_https = url.uri().scheme_str() == Some("https");
    let needs_https =
        |what| NetError::Setting(format!("{what} is set, but the URL is not https://"));
    let roots = match (is_https, &access.ca_file) {
        (false, Some(_)) => return Err(needs_https("a CA file")),
        (false, None) => Arc::new(RootCertStore::empty()),
        (true, Some(path)) => read_roots(path)?,
        (true, None) => SYSTEM_ROOTS.clone().map_err(NetError::SystemRoots)?,
    };
    let builder = ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| NetError::Setting(error.to_string()))?
        .with_root_certificates(roots);
    match &access.key_pair {
        None => Ok(builder.with_no_client_auth()),
        Some(_) if !is_https => Err(needs_https("a client certificate")),
        Some(pair) => Ok(builder.with_client_cert_resolver(read_key_pair(pair)?)),
    }
}

/// Reads the files of an `access` table whose URLs are not known yet.
pub fn check_access(access: &Access) -> Result<(), NetError> {
    access.ca_file.as_deref().map(read_roots).transpose()?;
    let key_pair = access.key_pair.as_ref().map(read_key_pair);
    key_pair.transpose().map(drop)
}

fn read_key_pair(pair: &KeyPair) -> Result<Arc<SingleCertAndKey>, NetError> {
    let path = &pair.certificate_file;
    let chain = read_pem::<CertificateDer>(path, "certificate")?;
    // The parser's own words may quote the key.
    let key = PrivateKeyDer::from_pem_slice(pair.private_key.expose().as_bytes())
        .map_err(|_| unusable(path, "the private key is not an unencrypted key in PEM"))?;
    match CertifiedKey::from_der(chain, key, &crypto_provider()) {
        Ok(certified) => Ok(Arc::new(certified.into())),
        Err(rustls::Error::InconsistentKeys(_)) => Err(unusable(
            path,
            "the private key is not that of the first certificate",
        )),
        Err(error) => Err(unusable(path, error)),
    }
}

fn read_roots(path: &Path) -> Result<Arc<RootCertStore>, NetError> {
    let mut roots = RootCertStore::empty();
    for certificate in read_pem(path, "certificate")? {
        let added = roots.add(certificate);
        added.map_err(|error| unusable(path, error))?;
    }
    Ok(roots.into())
}

/// At least one item.
fn read_pem<T: PemObject>(path: &Path, kind: &str) -> Result<Vec<T>, NetError> {
    let bytes = mmsc_config::read_pem_file(path).map_err(|error| unusable(path, error))?;
    match T::pem_slice_iter(&bytes).collect::<Result<Vec<_>, _>>() {
        Ok(items) if !items.is_empty() => Ok(items),
        Ok(_) => Err(unusable(path, format!("the file holds no PEM {kind}"))),
        // The file may hold a key too, so the parser's quotation is left out.
        Err(_) => Err(unusable(path, "the file's PEM is damaged")),
    }
}

fn unusable(path: &Path, cause: impl Display) -> NetError {
    NetError::Certificates {
        path: path.into(),
        cause: cause.to_string(),
    }
}
