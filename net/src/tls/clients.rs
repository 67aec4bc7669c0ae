//! Client certificates: those that an authority has signed, and those that are pinned one by one.

use std::sync::Arc;

use mmsc_config::{Fingerprint, ListenerTls};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme,
    client::danger::HandshakeSignatureValid,
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime},
    server::{
        WebPkiClientVerifier,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
};
use sha2::{Digest, Sha256};
use x509_cert::{
    Certificate,
    der::{Decode, oid::ObjectIdentifier},
    ext::pkix::{SubjectAltName, name::GeneralName},
};

use super::{crypto_provider, read_pem, read_roots, unusable};
use crate::NetError;

const COMMON_NAME: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.3");

#[derive(Clone, Debug, PartialEq)]
pub enum ClientIdentity {
    /// Nobody vouches for the names in a pinned certificate, so they count for nothing.
    Pinned(Fingerprint),
    /// The DNS names and common names that the authority has signed, in lower case.
    Named(Vec<String>),
}

#[derive(Debug)]
pub(super) struct ClientVerifier {
    authority: Option<Arc<dyn ClientCertVerifier>>,
    pinned: Vec<Fingerprint>,
    insists: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ClientVerifier {
    /// `None` where no certificate could pass, so that none is asked for.
    pub(super) fn new(
        table: &ListenerTls,
        pinned: Vec<Fingerprint>,
        insists: bool,
    ) -> Result<Option<Self>, NetError> {
        let mut authority = None;
        if let Some(ca_file) = &table.client_ca_file {
            let mut builder = WebPkiClientVerifier::builder_with_provider(
                read_roots(ca_file)?,
                crypto_provider(),
            );
            if let Some(path) = &table.client_crl_file {
                builder = builder
                    .with_crls(read_pem::<CertificateRevocationListDer>(path, "CRL")?)
                    .allow_unknown_revocation_status();
            }
            let blamed = table.client_crl_file.as_ref().unwrap_or(ca_file);
            authority = Some(builder.build().map_err(|error| unusable(blamed, error))?);
        }
        Ok((authority.is_some() || !pinned.is_empty()).then(|| Self {
            authority,
            pinned,
            insists,
            algorithms: crypto_provider().signature_verification_algorithms,
        }))
    }

    /// Of a certificate that has passed.
    pub(super) fn identity(&self, certificate: &CertificateDer) -> ClientIdentity {
        match self.pin_of(certificate) {
            Some(fingerprint) => ClientIdentity::Pinned(fingerprint),
            None => ClientIdentity::Named(names(certificate).unwrap_or_default()),
        }
    }

    /// For a chain whose holder has proved, to another verifier, that it has the key.
    pub(super) fn judge_again(&self, chain: &[CertificateDer]) -> Option<ClientIdentity> {
        let (certificate, intermediates) = chain.split_first()?;
        let verdict = self.verify_client_cert(certificate, intermediates, UnixTime::now());
        verdict.ok().map(|_| self.identity(certificate))
    }

    fn pin_of(&self, certificate: &CertificateDer) -> Option<Fingerprint> {
        let fingerprint = Fingerprint(Sha256::digest(certificate).into());
        self.pinned.contains(&fingerprint).then_some(fingerprint)
    }
}

fn names(certificate: &CertificateDer) -> Option<Vec<String>> {
    let certificate = Certificate::from_der(certificate).ok()?.tbs_certificate;
    let alternatives = certificate.get::<SubjectAltName>().ok()?;
    let alternatives = alternatives.iter().flat_map(|(_, names)| &names.0);
    let dns_names = alternatives.filter_map(|name| match name {
        GeneralName::DnsName(name) => Some(name.as_str()),
        _ => None,
    });
    let attributes = certificate.subject.0.iter().flat_map(|part| part.0.iter());
    let common_names = attributes
        .filter(|attribute| attribute.oid == COMMON_NAME)
        .filter_map(|attribute| str::from_utf8(attribute.value.value()).ok());
    let names = dns_names.chain(common_names);
    Some(names.map(str::to_ascii_lowercase).collect())
}

fn check_validity(certificate: &CertificateDer, now: UnixTime) -> Result<(), CertificateError> {
    let certificate = Certificate::from_der(certificate);
    let certificate = certificate.map_err(|_| CertificateError::BadEncoding)?;
    let validity = certificate.tbs_certificate.validity;
    if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
        Err(CertificateError::NotValidYet)
    } else if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
        Err(CertificateError::Expired)
    } else {
        Ok(())
    }
}

impl ClientCertVerifier for ClientVerifier {
    fn client_auth_mandatory(&self) -> bool {
        self.insists
    }

    /// A client that is told of authorities holds back a certificate from any other.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        match &self.authority {
            Some(authority) if self.pinned.is_empty() => authority.root_hint_subjects(),
            _ => &[],
        }
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        if self.pin_of(certificate).is_some() {
            check_validity(certificate, now)?;
            return Ok(ClientCertVerified::assertion());
        }
        let authority = self.authority.as_ref();
        let authority = authority.ok_or(CertificateError::UnknownIssuer)?;
        authority.verify_client_cert(certificate, intermediates, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
