//! The Authorization header.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use hyper::header::HeaderValue;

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
        let mut name = STANDARD_NO_PAD
            .decode(rest.trim().trim_end_matches('='))
            .map_err(|_| "the Authorization header is not HTTP Basic: its base64 is broken")?;
        let colon = name.iter().position(|byte| *byte == b':');
        let password = colon.map_or_else(Vec::new, |colon| name.drain(colon..).skip(1).collect());
        Ok(Self::Basic { name, password })
    }

    pub(super) fn name(&self) -> &[u8] {
        match self {
            Self::Basic { name, .. } => name,
            Self::Digest(credentials) => credentials.username.as_bytes(),
        }
    }
}
