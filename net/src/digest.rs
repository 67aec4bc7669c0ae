//! The arithmetic and syntax of HTTP Digest (RFC 7616) that client and server share.

use data_encoding::HEXLOWER;
use http_auth::{ChallengeParser, ChallengeRef};
use md5::Md5;
use sha2::{Digest, Sha256};

/// In order of preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Algorithm {
    Sha256,
    Md5,
}

impl Algorithm {
    pub const ALL: [Self; 2] = [Self::Sha256, Self::Md5];

    pub fn name(self) -> &'static str {
        match self {
            Self::Sha256 => "SHA-256",
            Self::Md5 => "MD5",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        let is_named = |algorithm: &Self| algorithm.name().eq_ignore_ascii_case(name);
        Self::ALL.into_iter().find(is_named)
    }

    /// What both sides derive from the password. Whoever has it can authenticate in that realm.
    pub fn user_hash(self, name: &str, realm: &str, password: &str) -> String {
        self.hash(&[name, realm, password])
    }

    /// Of the fields joined by colons, in hexadecimal.
    pub(crate) fn hash(self, fields: &[&str]) -> String {
        let text = fields.join(":");
        match self {
            Self::Sha256 => HEXLOWER.encode(&Sha256::digest(text)),
            Self::Md5 => HEXLOWER.encode(&Md5::digest(text)),
        }
    }
}

/// What a `response` with `qop=auth` vouches for.
pub struct Proof<'a> {
    pub algorithm: Algorithm,
    pub method: &'a str,
    pub uri: &'a str,
    pub nonce: &'a str,
    pub count: &'a str,
    pub client_nonce: &'a str,
}

impl Proof<'_> {
    pub fn response(&self, user_hash: &str) -> String {
        self.algorithm.hash(&[
            user_hash,
            self.nonce,
            self.count,
            self.client_nonce,
            "auth",
            &self.algorithm.hash(&[self.method, self.uri]),
        ])
    }
}

/// The parameters of one Digest challenge, or of Digest credentials.
pub struct Parameters<'a>(ChallengeRef<'a>);

impl<'a> Parameters<'a> {
    /// Those in a WWW-Authenticate or Authorization header, as far as it is well formed.
    pub fn read(header: &'a str) -> impl Iterator<Item = Self> {
        ChallengeParser::new(header)
            .map_while(Result::ok)
            .filter(|item| item.scheme.eq_ignore_ascii_case("Digest"))
            .map(Self)
    }

    pub fn get(&self, name: &str) -> Option<String> {
        let mut parameters = self.0.params.iter();
        let (_, value) = parameters.find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        Some(value.to_unescaped())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_are_found_among_other_schemes_in_any_case() {
        let header = r#"Basic realm="a", DIGEST Realm="b, \"c\"",nonce=7, Digest realm=d"#;
        let realms = Parameters::read(header).map(|challenge| challenge.get("realm").unwrap());
        assert_eq!(realms.collect::<Vec<_>>(), ["b, \"c\"", "d"]);
        assert_eq!(Parameters::read("Digest realm=\"open").count(), 0);
    }
}
