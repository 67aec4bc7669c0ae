//! Who is asking.
//!
//! An Authorization header decides, unless it names the VASP that the client certificate stands
//! for. Without one the certificate decides, and failing that the proof in the request's body.

mod digest;
mod header;
mod nonces;
mod refusal;

use std::{collections::HashMap, sync::Arc};

use hyper::{
    header::{AUTHORIZATION, HeaderValue},
    http::request::Parts,
};
use mmsc_config::{Config, Vasp, Way, Ways};
use mmsc_net::{
    digest::Algorithm,
    passwords::{Hasher, Password, check_eligible, holds},
};
use mmsc_proto::{Address, TokenKey};

pub(crate) use self::refusal::{Denied, Failure};
use self::{
    digest::{DigestAccount, DigestCredentials},
    header::Offer,
    nonces::Nonces,
};
use crate::{http::Connection, metrics::VaspMetrics};

pub(crate) struct Account {
    pub vasp: Arc<Vasp>,
    /// Its short codes, normalised.
    pub senders: Vec<Address>,
    pub metrics: VaspMetrics,
    password: Option<Password>,
    digest: DigestAccount,
}

pub(crate) struct Accounts {
    by_name: HashMap<Vec<u8>, Arc<Account>>,
    /// Those for which a certificate is enough.
    by_certificate: Vec<Arc<Account>>,
    nonces: Nonces,
    hasher: Arc<Hasher>,
    config: Arc<Config>,
}

/// What a request's body offers in place of an Authorization header.
pub(crate) enum Proof {
    Password {
        name: String,
        password: String,
    },
    /// It quotes the ID of a live session of this VASP.
    Session {
        name: String,
    },
}

/// A failure, with the account if the request named one.
type Verdict<'a> = Result<&'a Arc<Account>, (Failure, Option<&'a Account>)>;

impl Accounts {
    pub(crate) fn new(config: &Arc<Config>, key: &TokenKey, earlier: Option<&Self>) -> Self {
        let account = |vasp: &Arc<Vasp>| {
            let known = earlier.and_then(|earlier| earlier.by_name.get(vasp.id.as_bytes()));
            let senders = vasp
                .short_codes
                .iter()
                .filter_map(|code| config.numbering.normalise(code).ok())
                .collect();
            let account = Account {
                vasp: vasp.clone(),
                senders,
                metrics: VaspMetrics::new(&vasp.id),
                password: Password::of(vasp, key).map(|password| {
                    password.remembering(known.and_then(|known| known.password.as_ref()))
                }),
                digest: DigestAccount::new(
                    vasp,
                    &config.authentication.realm,
                    known.map(|known| &known.digest),
                ),
            };
            (vasp.id.clone().into_bytes(), Arc::new(account))
        };
        let by_name: HashMap<_, _> = config.vasps.values().map(account).collect();
        let is_certified = |account: &&Arc<Account>| account.vasp.ways().contains(Way::Certificate);
        Failure::describe_metric();
        Self {
            by_certificate: by_name.values().filter(is_certified).cloned().collect(),
            by_name,
            nonces: Nonces::new(key, config.authentication.nonce_lifetime.duration()),
            hasher: earlier
                .map(|earlier| earlier.hasher.clone())
                .unwrap_or_default(),
            config: config.clone(),
        }
    }

    /// `in_body` is called only when neither header nor certificate decides.
    pub(crate) async fn identify<Found: Future<Output = Result<Proof, Failure>>>(
        &self,
        head: &Parts,
        connection: &Connection,
        in_body: impl FnOnce() -> Found,
    ) -> Result<&Arc<Account>, Denied> {
        let verdict = match head.headers.get(AUTHORIZATION) {
            Some(header) => self.by_header(header, head, connection).await,
            None => match self.certified(connection, None) {
                Some(account) => Ok(account),
                None => Box::pin(self.by_proof(in_body(), connection)).await,
            },
        };
        verdict.map_err(|(failure, account)| self.deny(failure, account, head, connection))
    }

    async fn by_header(
        &self,
        header: &HeaderValue,
        head: &Parts,
        connection: &Connection,
    ) -> Verdict<'_> {
        let offer = Offer::read(header).map_err(|cause| (Failure::Malformed(cause), None))?;
        if let Some(account) = self.certified(connection, Some(offer.name())) {
            return Ok(account);
        }
        match offer {
            Offer::Basic { name, password } => {
                self.by_password(&name, &password, Way::Basic, connection)
                    .await
            }
            Offer::Digest(credentials) => self.by_digest(&credentials, head, connection),
        }
    }

    /// A certificate with the names of two VASPs stands for neither, until `name` chooses.
    fn certified(&self, connection: &Connection, name: Option<&[u8]>) -> Option<&Arc<Account>> {
        let identity = connection.identity.as_ref()?;
        let mut holders = self.by_certificate.iter().filter(|account| {
            let vasp = &account.vasp;
            name.is_none_or(|name| name == vasp.id.as_bytes())
                && holds(vasp, identity)
                && vasp.admits(connection.peer)
        });
        holders.next().filter(|_| holders.next().is_none())
    }

    async fn by_proof(
        &self,
        proof: impl Future<Output = Result<Proof, Failure>>,
        connection: &Connection,
    ) -> Verdict<'_> {
        match proof.await.map_err(|failure| (failure, None))? {
            Proof::Password { name, password } => {
                let (name, password) = (name.as_bytes(), password.as_bytes());
                self.by_password(name, password, Way::Envelope, connection)
                    .await
            }
            Proof::Session { name } => self.by_session(name.as_bytes(), connection),
        }
    }

    /// A session stands in for the secret, and not for the address or the certificate.
    fn by_session(&self, name: &[u8], connection: &Connection) -> Verdict<'_> {
        let account = self.by_name.get(name).ok_or((Failure::Name, None))?;
        let ways = account.vasp.ways();
        let with_secret = [Way::Basic, Way::Envelope, Way::DigestSha256, Way::DigestMd5];
        match with_secret.into_iter().find(|way| ways.contains(*way)) {
            Some(way) => self.eligible(name, way, connection),
            None => conclude(account, Err(Failure::Certificate)),
        }
    }

    async fn by_password(
        &self,
        name: &[u8],
        offered: &[u8],
        way: Way,
        connection: &Connection,
    ) -> Verdict<'_> {
        let account = self.eligible(name, way, connection)?;
        let checked = match &account.password {
            Some(password) => {
                let checked = password.check(offered, connection.peer, &self.hasher);
                checked.await.map_err(Failure::from)
            }
            None => Err(Failure::Way),
        };
        conclude(account, checked)
    }

    fn by_digest(
        &self,
        credentials: &DigestCredentials,
        head: &Parts,
        connection: &Connection,
    ) -> Verdict<'_> {
        let way = digest_way(credentials.algorithm);
        let account = self.eligible(credentials.username.as_bytes(), way, connection)?;
        conclude(
            account,
            account.digest.check(credentials, head, &self.nonces),
        )
    }

    fn eligible(&self, name: &[u8], way: Way, connection: &Connection) -> Verdict<'_> {
        let account = self.by_name.get(name).ok_or((Failure::Name, None))?;
        let identity = connection.identity.as_ref();
        let checked = check_eligible(&account.vasp, way, connection.peer, identity);
        conclude(account, checked.map_err(Failure::from))
    }

    /// The ways of all VASPs that may come from where this client is.
    pub(crate) fn ways_from(&self, connection: &Connection, of: fn(&Vasp) -> Ways) -> Ways {
        let vasps = self.config.vasps.values();
        let near = vasps.filter(|vasp| vasp.admits(connection.peer));
        near.map(|vasp| of(vasp)).collect()
    }
}

fn conclude(account: &Arc<Account>, checked: Result<(), Failure>) -> Verdict<'_> {
    match checked {
        Ok(()) => Ok(account),
        Err(failure) => Err((failure, Some(account))),
    }
}

fn digest_way(algorithm: Algorithm) -> Way {
    match algorithm {
        Algorithm::Sha256 => Way::DigestSha256,
        Algorithm::Md5 => Way::DigestMd5,
    }
}
