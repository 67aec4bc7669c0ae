//! What a listener does with a new connection before it speaks HTTP.

use std::{
    io,
    sync::{Arc, Weak},
    time::Duration,
};

use mmsc_config::{Config, Fingerprint, ListenerTls};
use parking_lot::Mutex;
use rustls::{ServerConfig, pki_types::CertificateDer, server::danger::ClientCertVerifier};
use tokio::io::{AsyncRead, AsyncWrite};

use super::{ClientIdentity, Stream, clients::ClientVerifier, crypto_provider, read_key_pair};
use crate::NetError;

/// Passes connections on as they are where the listener has no `[tls]` table.
#[derive(Clone)]
pub struct TlsAcceptor(Option<Secured>);

#[derive(Clone)]
struct Secured {
    tls: tokio_rustls::TlsAcceptor,
    clients: Option<Arc<ClientVerifier>>,
    handshake_time: Duration,
}

/// What a client showed in its handshake. A reload may change what that is worth.
#[derive(Default)]
pub struct ClientProof {
    chain: Vec<CertificateDer<'static>>,
    /// Who judged it last, and with what result.
    verdict: Mutex<(Weak<ClientVerifier>, Option<ClientIdentity>)>,
}

#[derive(Debug, thiserror::Error)]
#[error("this connection has no client certificate that is still accepted")]
pub struct NoLongerAdmitted;

impl TlsAcceptor {
    /// A client may come without a certificate, since VASPs have other ways in.
    pub fn for_mm7(config: &Config) -> Result<Self, NetError> {
        let vasps = config.vasps.values();
        let pinned = vasps.flat_map(|vasp| &vasp.certificate_fingerprints);
        let pinned = pinned.copied().collect();
        Self::new(config, "tls.mm7", config.tls.mm7.as_ref(), pinned, false)
    }

    pub fn for_mm1(config: &Config) -> Result<Self, NetError> {
        Self::new(config, "tls.mm1", config.tls.mm1.as_ref(), Vec::new(), true)
    }

    pub fn for_admin(config: &Config) -> Result<Self, NetError> {
        let table = config.tls.admin.as_ref();
        Self::new(config, "tls.admin", table, Vec::new(), true)
    }

    pub fn for_smtp(config: &Config) -> Result<Self, NetError> {
        let table = config.tls.smtp.as_ref();
        Self::new(config, "tls.smtp", table, Vec::new(), true)
    }

    fn new(
        config: &Config,
        name: &str,
        table: Option<&ListenerTls>,
        pinned: Vec<Fingerprint>,
        insists: bool,
    ) -> Result<Self, NetError> {
        let secure = |table: &ListenerTls| {
            let builder = ServerConfig::builder_with_provider(crypto_provider())
                .with_safe_default_protocol_versions()
                .map_err(|error| NetError::Setting(error.to_string()))?;
            let clients = ClientVerifier::new(table, pinned, insists)?.map(Arc::new);
            let builder = match &clients {
                Some(clients) => builder.with_client_cert_verifier(clients.clone()),
                None => builder.with_no_client_auth(),
            };
            let mut server = builder.with_cert_resolver(read_key_pair(&table.key_pair)?);
            if clients.is_some() {
                // A resumed session would outlive its certificate.
                server.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
            }
            Ok(Secured {
                tls: Arc::new(server).into(),
                clients,
                handshake_time: config.tls.handshake_time.duration(),
            })
        };
        let named = |error: NetError| NetError::Setting(format!("{name}: {error}"));
        table.map(secure).transpose().map(Self).map_err(named)
    }

    pub fn has_tls(&self) -> bool {
        self.0.is_some()
    }

    /// Fails after `tls.handshake_time`.
    pub async fn accept<S>(&self, stream: S) -> io::Result<Stream<S>>
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let Some(secured) = &self.0 else {
            return Ok(Stream::Plain(stream));
        };
        // Boxed, or every plain connection's task would have room for it.
        let handshake = Box::pin(secured.tls.accept(stream));
        match tokio::time::timeout(secured.handshake_time, handshake).await {
            Ok(stream) => Ok(Stream::Tls(Box::new(stream?))),
            Err(_) => Err(io::Error::new(
                io::ErrorKind::TimedOut,
                "the handshake took longer than tls.handshake_time",
            )),
        }
    }

    /// Of a stream from [`Self::accept`].
    pub fn proof<S>(&self, stream: &Stream<S>) -> ClientProof {
        let (Stream::Tls(stream), Some(clients)) = (stream, self.clients()) else {
            return ClientProof::default();
        };
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        let identity = chain.first().map(|first| clients.identity(first));
        ClientProof {
            chain: chain.to_vec(),
            verdict: Mutex::new((Arc::downgrade(clients), identity)),
        }
    }

    /// Who a client is, also one that an earlier configuration's acceptor let in.
    pub fn identify(
        &self,
        proof: &ClientProof,
    ) -> Result<Option<ClientIdentity>, NoLongerAdmitted> {
        let Some(clients) = self.clients() else {
            return Ok(None);
        };
        let mut verdict = proof.verdict.lock();
        if verdict.0.as_ptr() != Arc::as_ptr(clients) {
            *verdict = (Arc::downgrade(clients), clients.judge_again(&proof.chain));
        }
        match &verdict.1 {
            None if clients.client_auth_mandatory() => Err(NoLongerAdmitted),
            identity => Ok(identity.clone()),
        }
    }

    fn clients(&self) -> Option<&Arc<ClientVerifier>> {
        self.0.as_ref()?.clients.as_ref()
    }

    /// Who the client of a stream from [`Self::accept`] has proved to be.
    pub fn identity<S>(&self, stream: &Stream<S>) -> Option<ClientIdentity> {
        let Stream::Tls(stream) = stream else {
            return None;
        };
        let certificate = stream.get_ref().1.peer_certificates()?.first()?;
        Some(self.0.as_ref()?.clients.as_ref()?.identity(certificate))
    }
}
