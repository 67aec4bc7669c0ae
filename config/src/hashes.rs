//! What stands in the configuration for a password or a certificate.

use std::fmt;

use argon2::{Algorithm, Argon2, Params, PasswordHasher, PasswordVerifier, Version};
use data_encoding::HEXLOWER_PERMISSIVE;
use serde::Deserialize;

use crate::Secret;

/// A check must end in seconds, and fit in memory beside the server.
const MOST_MEMORY_KIBIBYTES: u32 = 256 << 10;
const MOST_PASSES: u32 = 16;

/// An Argon2 hash in the PHC string format.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Secret")]
pub struct PasswordHash(Box<argon2::PasswordHash>);

impl PasswordHash {
    /// With Argon2id, 19 MiB and two passes.
    pub fn new(password: &str, salt: &[u8; 16]) -> Result<Self, String> {
        let hash = Argon2::default().hash_password_with_salt(password.as_bytes(), salt);
        Ok(Self(hash.map_err(|error| error.to_string())?.into()))
    }

    /// Takes tens of milliseconds.
    pub fn matches(&self, offered: &[u8]) -> bool {
        Argon2::default().verify_password(offered, &*self.0).is_ok()
    }

    pub fn expose(&self) -> String {
        self.0.to_string()
    }
}

impl TryFrom<Secret> for PasswordHash {
    type Error = &'static str;

    fn try_from(text: Secret) -> Result<Self, Self::Error> {
        const MALFORMED: &str = "this is not an Argon2 hash: make one with mmsc hash-password";
        let hash = argon2::PasswordHash::new(text.expose().trim()).map_err(|_| MALFORMED)?;
        let costs = Params::try_from(&hash).map_err(|_| MALFORMED)?;
        let is_whole = hash.salt.is_some()
            && hash.hash.is_some()
            && Algorithm::try_from(hash.algorithm.as_str()).is_ok()
            && hash.version.is_none_or(|v| Version::try_from(v).is_ok());
        if !is_whole {
            return Err(MALFORMED);
        }
        if costs.m_cost() > MOST_MEMORY_KIBIBYTES || costs.t_cost() > MOST_PASSES {
            return Err("a hash may ask for at most 256 MiB and 16 passes");
        }
        Ok(Self(hash.into()))
    }
}

impl fmt::Debug for PasswordHash {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("PasswordHash(..)")
    }
}

/// The hash of `name:realm:password` that HTTP Digest starts from. It is as secret as a password.
#[derive(Deserialize)]
#[serde(try_from = "Secret")]
pub struct DigestHash<const DIGITS: usize>(String);

impl<const DIGITS: usize> DigestHash<DIGITS> {
    /// In lower-case hexadecimal.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl<const DIGITS: usize> TryFrom<Secret> for DigestHash<DIGITS> {
    type Error = String;

    fn try_from(text: Secret) -> Result<Self, String> {
        let text = text.expose().trim();
        if text.len() == DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Ok(Self(text.to_ascii_lowercase()));
        }
        Err(format!(
            "this is not {DIGITS} hexadecimal digits: make them with mmsc hash-password --digest"
        ))
    }
}

impl<const DIGITS: usize> fmt::Debug for DigestHash<DIGITS> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("DigestHash(..)")
    }
}

/// The SHA-256 of a certificate.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(try_from = "String")]
pub struct Fingerprint(pub [u8; 32]);

impl TryFrom<String> for Fingerprint {
    type Error = String;

    /// As OpenSSL, keytool and browsers print it.
    fn try_from(text: String) -> Result<Self, String> {
        let digits = text.rsplit('=').next().unwrap_or_default();
        let digits = digits.replace(|letter: char| letter == ':' || letter.is_whitespace(), "");
        let bytes = HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok();
        let bytes = bytes.and_then(|bytes| bytes.try_into().ok());
        let malformed =
            || format!("`{text}` is not a SHA-256 fingerprint of 64 hexadecimal digits");
        bytes.map(Self).ok_or_else(malformed)
    }
}
