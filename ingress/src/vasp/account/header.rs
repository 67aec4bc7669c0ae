//! The Authorization header.

use hyper::header::HeaderValue;
use mmsc_net::passwords::read_basic;

use super::DigestCredentials;

pub(super) enum Offer {
    Basic { name: Vec<u8>, password: Vec<u8> },
    Digest(Box<DigestCredentials>),
}

impl Offer {
    pub(super) fn read(header: &HeaderValue) -> Result<Self, &'static str> {
        const UNKNOWN: &str = "the Authorization header is not HTTP Basic or Digest";
        let header = header.to_str().map_err(|_| UNKNOWN)?.trim();
        let (scheme, rest) = header.split_once(' ').ok_or(UNKNOWN)?;
        if scheme.eq_ignore_ascii_case("Digest") {
            return Ok(Self::Digest(DigestCredentials::read(header)?.into()));
        }
        if !scheme.eq_ignore_ascii_case("Basic") {
            return Err(UNKNOWN);
        }
        let (name, password) = read_basic(rest)
            .ok_or("the Authorization header is not HTTP Basic: its base64 is broken")?;
        Ok(Self::Basic { name, password })
    }

    pub(super) fn name(&self) -> &[u8] {
        match self {
            Self::Basic { name, .. } => name,
            Self::Digest(credentials) => credentials.username.as_bytes(),
        }
    }
}
