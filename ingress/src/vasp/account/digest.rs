//! HTTP Digest with `qop=auth`.

use std::sync::Arc;

use hyper::{Uri, http::request::Parts};
use mmsc_config::{DigestHash, Vasp};
use mmsc_net::digest::{Algorithm, Parameters, Proof};
use parking_lot::Mutex;
use subtle::ConstantTimeEq;

use super::{
    Failure,
    nonces::{Nonces, Spent, now_milliseconds},
};

pub(super) struct DigestCredentials {
    pub username: String,
    pub algorithm: Algorithm,
    uri: String,
    nonce: String,
    count: String,
    client_nonce: String,
    response: String,
}

impl DigestCredentials {
    pub(super) fn read(header: &str) -> Result<Self, &'static str> {
        let parameters = Parameters::read(header).next();
        let parameters = parameters.ok_or("the Digest credentials are malformed")?;
        let lacking = "Digest needs username, uri, nonce, qop=auth, nc, cnonce and response";
        let field = |name| parameters.get(name).ok_or(lacking);
        if field("qop")? != "auth" {
            return Err(lacking);
        }
        let stated = parameters.get("algorithm");
        let algorithm = stated.map_or(Some(Algorithm::Md5), |name| Algorithm::named(&name));
        Ok(Self {
            username: field("username")?,
            algorithm: algorithm.ok_or("the Digest algorithm is not MD5 or SHA-256")?,
            uri: field("uri")?,
            nonce: field("nonce")?,
            count: field("nc")?,
            client_nonce: field("cnonce")?,
            response: field("response")?.to_ascii_lowercase(),
        })
    }
}

pub(super) struct DigestAccount {
    sha256: Option<String>,
    md5: Option<String>,
    /// Outlasts a reload, so that nonces stay good and responses stay spent.
    spent: Arc<Mutex<Spent>>,
}

impl DigestAccount {
    pub(super) fn new(vasp: &Vasp, realm: &str, earlier: Option<&Self>) -> Self {
        let user_hash = |algorithm: Algorithm, given: Option<&str>| match &vasp.password {
            Some(password) => Some(algorithm.user_hash(&vasp.id, realm, password.expose())),
            None => given.map(str::to_owned),
        };
        let (sha256, md5) = (vasp.digest_sha256.as_ref(), vasp.digest_md5.as_ref());
        Self {
            sha256: user_hash(Algorithm::Sha256, sha256.map(DigestHash::expose)),
            md5: user_hash(Algorithm::Md5, md5.map(DigestHash::expose)),
            spent: match earlier {
                Some(earlier) => earlier.spent.clone(),
                None => Arc::new(Mutex::new(Spent::since(now_milliseconds()))),
            },
        }
    }

    /// The nonce is judged last, since "stale" tells the client that its password is right.
    pub(super) fn check(
        &self,
        credentials: &DigestCredentials,
        head: &Parts,
        nonces: &Nonces,
    ) -> Result<(), Failure> {
        // Some clients sign the absolute URL, and some leave the query out.
        let is_ours = |uri: Uri| uri.path() == head.uri.path();
        if !credentials.uri.parse().is_ok_and(is_ours) {
            return Err(Failure::Password);
        }
        let user_hash = match credentials.algorithm {
            Algorithm::Sha256 => &self.sha256,
            Algorithm::Md5 => &self.md5,
        };
        let proof = Proof {
            algorithm: credentials.algorithm,
            method: head.method.as_str(),
            uri: &credentials.uri,
            nonce: &credentials.nonce,
            count: &credentials.count,
            client_nonce: &credentials.client_nonce,
        };
        let expected = proof.response(user_hash.as_ref().ok_or(Failure::Way)?);
        if !bool::from(expected.as_bytes().ct_eq(credentials.response.as_bytes())) {
            return Err(Failure::Password);
        }
        let issued_at = nonces.verify(&credentials.nonce, now_milliseconds());
        let issued_at = issued_at.ok_or(Failure::Stale)?;
        let mark = expected.get(..16).map(|hex| u64::from_str_radix(hex, 16));
        let mark = mark.and_then(Result::ok).ok_or(Failure::Password)?;
        self.spent.lock().spend(mark, issued_at)
    }

    /// When a nonce must have been issued, at the earliest, for this process to take it.
    pub(super) fn horizon_milliseconds(&self) -> u64 {
        self.spent.lock().horizon_milliseconds()
    }
}
