//! TLS towards a mail server.

use std::sync::Arc;

use mmsc_config::{SmtpLink, SmtpTls};
use rustls::{
    ClientConfig, DigitallySignedStruct, Error, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::{SYSTEM_ROOTS, crypto_provider, read_roots};
use crate::{NetError, error::describe};

#[derive(Clone)]
pub struct MailTls(TlsConnector);

impl MailTls {
    /// `None` for a link that uses no TLS.
    pub fn new(link: &SmtpLink) -> Result<Option<Self>, NetError> {
        let builder = ClientConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| NetError::Setting(error.to_string()))?;
        let builder = match (link.tls, &link.ca_file) {
            (SmtpTls::None, _) => return Ok(None),
            (_, Some(path)) => builder.with_root_certificates(read_roots(path)?),
            (SmtpTls::Opportunistic, None) => {
                let verifier = AnyCertificate(crypto_provider().signature_verification_algorithms);
                builder
                    .dangerous()
                    .with_custom_certificate_verifier(Arc::new(verifier))
            }
            (_, None) => {
                builder.with_root_certificates(SYSTEM_ROOTS.clone().map_err(NetError::SystemRoots)?)
            }
        };
        Ok(Some(Self(Arc::new(builder.with_no_client_auth()).into())))
    }

    /// `address` is a host and a port.
    pub async fn connect<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        address: &str,
        stream: S,
    ) -> Result<TlsStream<S>, NetError> {
        let host = address.rsplit_once(':').map_or(address, |(host, _)| host);
        let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
            .map_err(|error| NetError::Setting(error.to_string()))?;
        self.0
            .connect(name, stream)
            .await
            .map_err(|error| NetError::Broken(describe(&error)))
    }
}

/// Where plain text would do as well, a certificate that cannot be checked is no reason to use that.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
