//! A certificate for one run, and the client that trusts it.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::Result;
use rustls::{ClientConfig, RootCertStore, crypto::aws_lc_rs};
use tokio_rustls::TlsConnector;

use crate::network::ANY_PORT;

pub(super) struct Certificate {
    pub file: PathBuf,
    pub key_file: PathBuf,
    pub connector: TlsConnector,
}

impl Certificate {
    /// For the loopback address.
    pub fn write_into(folder: &Path) -> Result<Self> {
        let own = rcgen::generate_simple_self_signed([ANY_PORT.ip().to_string()])?;
        let (file, key_file) = (folder.join("certificate.pem"), folder.join("key.pem"));
        fs::write(&file, own.cert.pem())?;
        fs::write(&key_file, own.signing_key.serialize_pem())?;
        let mut roots = RootCertStore::empty();
        roots.add(own.cert.der().clone())?;
        let config = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self {
            file,
            key_file,
            connector: Arc::new(config).into(),
        })
    }
}
