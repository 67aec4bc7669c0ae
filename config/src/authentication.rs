//! The ways in which VASPs prove who they are.

use std::{collections::BTreeMap, net::IpAddr, str::FromStr, sync::Arc};

use serde::{Deserialize, Deserializer, de};

use crate::{
    Tls, Vasp,
    values::{Size, Span},
};

/// `[authentication]`.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Authentication {
    #[serde(deserialize_with = "realm")]
    pub realm: String,
    pub nonce_lifetime: Span,
    /// How much of a body is read in search of a Password element.
    pub envelope_window: Size,
}

impl Default for Authentication {
    fn default() -> Self {
        Self {
            realm: "mmsc".into(),
            nonce_lifetime: Span::from_seconds(300),
            envelope_window: Size::from_kibibytes(64),
        }
    }
}

fn realm<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let text = String::deserialize(deserializer)?;
    let allowed = |byte: u8| matches!(byte, b' '..=b'~') && !b"\"\\".contains(&byte);
    if (1..=128).contains(&text.len()) && text.bytes().all(allowed) {
        return Ok(text);
    }
    Err(de::Error::custom(
        "a realm has 1 to 128 ASCII characters, without `\"` or `\\`",
    ))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Basic,
    DigestSha256,
    DigestMd5,
    Certificate,
    /// The Password element of SenderIdentification.
    Envelope,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ways(u8);

impl Ways {
    pub fn of(ways: &[Way]) -> Self {
        Self(ways.iter().fold(0, |bits, way| bits | 1 << *way as u8))
    }

    pub fn contains(self, way: Way) -> bool {
        self.0 & 1 << way as u8 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl FromIterator<Ways> for Ways {
    fn from_iter<I: IntoIterator<Item = Self>>(sets: I) -> Self {
        Self(sets.into_iter().fold(0, |bits, set| bits | set.0))
    }
}

/// One name, of which `digest` stands for two ways.
impl FromStr for Ways {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Ok(Self::of(match name.trim().to_lowercase().as_str() {
            "basic" => &[Way::Basic],
            "digest" => &[Way::DigestSha256, Way::DigestMd5],
            "digest-sha-256" | "digest-sha256" => &[Way::DigestSha256],
            "digest-md5" => &[Way::DigestMd5],
            "certificate" => &[Way::Certificate],
            "envelope" => &[Way::Envelope],
            _ => {
                return Err(format!(
                    "`{name}` is not one of basic, digest, digest-sha-256, digest-md5, \
                     certificate and envelope"
                ));
            }
        }))
    }
}

impl<'de> Deserialize<'de> for Ways {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let names = Vec::<String>::deserialize(deserializer)?;
        let parse = |name: &String| name.parse::<Self>().map_err(de::Error::custom);
        names.iter().map(parse).collect()
    }
}

impl Vasp {
    /// Any one of them is enough.
    pub fn ways(&self) -> Ways {
        self.authentication.unwrap_or_else(|| {
            if self.password.is_some() {
                Ways::of(&[Way::Basic, Way::Envelope, Way::DigestSha256, Way::DigestMd5])
            } else if self.password_hash.is_some() {
                Ways::of(&[Way::Basic, Way::Envelope])
            } else if self.has_certificate() {
                Ways::of(&[Way::Certificate])
            } else {
                Ways::default()
            }
        })
    }

    /// Those that the operator has named, as against those that come with a password.
    pub fn listed_ways(&self) -> Ways {
        self.authentication.unwrap_or_default()
    }

    pub fn admits(&self, peer: IpAddr) -> bool {
        self.allow_from.as_ref().is_none_or(|networks| {
            let peer = peer.to_canonical();
            networks.iter().any(|network| network.contains(&peer))
        })
    }

    fn has_certificate(&self) -> bool {
        !self.certificate_names.is_empty() || !self.certificate_fingerprints.is_empty()
    }

    /// Finds a way that lacks its secret, and a secret that no way uses.
    pub(crate) fn check_credentials(
        &self,
        tls: &Tls,
        earlier: &BTreeMap<String, Arc<Vasp>>,
    ) -> Result<(), String> {
        let accepts = |way| self.ways().contains(way);
        let (has_password, has_hash) = (self.password.is_some(), self.password_hash.is_some());
        let sends_password = accepts(Way::Basic) || accepts(Way::Envelope);
        let uses_digest = accepts(Way::DigestSha256) || accepts(Way::DigestMd5);
        let uses_certificate = accepts(Way::Certificate) || self.require_certificate;
        let (has_sha256, has_md5) = (self.digest_sha256.is_some(), self.digest_md5.is_some());
        let is_closed = self.ways().is_empty();
        let authority = tls.mm7.as_ref().and_then(|tls| tls.client_ca_file.as_ref());
        let rules = [
            (
                self.password.iter().any(|text| text.expose().is_empty()),
                "the password is empty",
            ),
            (
                has_password && (has_hash || has_sha256 || has_md5),
                "give `password` or its hashes, not both",
            ),
            (
                sends_password && !has_password && !has_hash,
                "basic and envelope need `password` or `password_hash`",
            ),
            (
                accepts(Way::DigestSha256) && !has_password && !has_sha256,
                "Digest with SHA-256 needs `password` or `digest_sha256`: see mmsc hash-password",
            ),
            (
                accepts(Way::DigestMd5) && !has_password && !has_md5,
                "Digest with MD5 needs `password` or `digest_md5`: see mmsc hash-password",
            ),
            (
                uses_certificate && !self.has_certificate(),
                "a certificate is known by `certificate_names` or `certificate_fingerprints`",
            ),
            (
                self.has_certificate() && tls.mm7.is_none(),
                "client certificates need [tls.mm7]",
            ),
            (
                !self.certificate_names.is_empty() && authority.is_none(),
                "`certificate_names` needs tls.mm7.client_ca_file",
            ),
            (
                self.has_certificate() && !uses_certificate && !is_closed,
                "nothing uses the certificate: list it in `authentication`, or set `require_certificate`",
            ),
            (
                has_password && !sends_password && !uses_digest && !is_closed,
                "no way in `authentication` uses the password",
            ),
            (
                (has_sha256 || has_md5) && !uses_digest && self.authentication != Some(Ways(0)),
                "there is a hash for Digest, but `authentication` does not list digest",
            ),
        ];
        if let Some((_, message)) = rules.into_iter().find(|(broken, _)| *broken) {
            return Err(message.into());
        }
        let is_rival = |other: &&Arc<Vasp>| {
            let names = |name| other.certificate_names.contains(name);
            let pins = |pin| other.certificate_fingerprints.contains(pin);
            other.ways().contains(Way::Certificate)
                && (self.certificate_names.iter().any(names)
                    || self.certificate_fingerprints.iter().any(pins))
        };
        let rivals = earlier.values().filter(|_| accepts(Way::Certificate));
        match rivals.into_iter().find(is_rival) {
            Some(other) => Err(format!("its certificate already stands for `{}`", other.id)),
            None => Ok(()),
        }
    }
}
