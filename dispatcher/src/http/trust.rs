//! Whose certificates an HTTPS peer may show.

use std::{path::Path, sync::Arc};

use hyper_rustls::ConfigBuilderExt;
use mmsc_config::HttpUrl;
use rustls::{
    ClientConfig, RootCertStore,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, pem::PemObject},
};

use crate::DispatcherError;

/// Reads the system's certificates once, and only if a peer needs them.
#[derive(Default)]
pub struct Trust {
    system: Option<ClientConfig>,
}

impl Trust {
    pub(super) fn config_for(
        &mut self,
        lane: &str,
        url: &HttpUrl,
        ca_file: Option<&Path>,
    ) -> Result<ClientConfig, DispatcherError> {
        let lane = lane.to_owned();
        let builder = ClientConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| DispatcherError::Setting {
                lane: lane.clone(),
                cause: error.to_string(),
            })?;
        match (url.uri().scheme_str() == Some("https"), ca_file) {
            (false, None) => Ok(builder
                .with_root_certificates(RootCertStore::empty())
                .with_no_client_auth()),
            (false, Some(_)) => {
                let cause = "a CA file is set, but the URL is not https://".into();
                Err(DispatcherError::Setting { lane, cause })
            }
            (true, Some(path)) => match read_roots(path) {
                Ok(roots) => Ok(builder.with_root_certificates(roots).with_no_client_auth()),
                Err(cause) => Err(DispatcherError::CaFile {
                    lane,
                    path: path.into(),
                    cause,
                }),
            },
            (true, None) => match &self.system {
                Some(config) => Ok(config.clone()),
                None => match builder.with_native_roots() {
                    Ok(builder) => Ok(self.system.insert(builder.with_no_client_auth()).clone()),
                    Err(error) => Err(DispatcherError::SystemRoots {
                        lane,
                        cause: error.to_string(),
                    }),
                },
            },
        }
    }
}

pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

fn read_roots(path: &Path) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_file_iter(path).map_err(|error| error.to_string())? {
        let certificate = certificate.map_err(|error| error.to_string())?;
        roots.add(certificate).map_err(|error| error.to_string())?;
    }
    if roots.is_empty() {
        return Err("the file holds no PEM certificate".into());
    }
    Ok(roots)
}
