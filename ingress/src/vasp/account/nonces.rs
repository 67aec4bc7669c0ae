//! Digest nonces, and the memory that keeps a response from being used twice.
//!
//! A nonce is its time of issue (8 bytes), a random part (8) and a MAC (16) under the server's
//! secret, so issuing one stores nothing and any process can check it.

use std::{
    collections::HashSet,
    hash::{BuildHasher, RandomState},
    mem,
    time::{Duration, SystemTime},
};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use mmsc_proto::TokenKey;
use subtle::ConstantTimeEq;

use super::Failure;

const GENERATION_RESPONSES: usize = 50_000;

pub(super) struct Nonces {
    key: [u8; 32],
    lifetime: Duration,
}

pub(super) fn now_milliseconds() -> u64 {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_millis() as u64
}

impl Nonces {
    pub(super) fn new(key: &TokenKey, lifetime: Duration) -> Self {
        let key = key.derive("mmsc digest nonce v1");
        Self { key, lifetime }
    }

    pub(super) fn issue(&self, at_milliseconds: u64) -> String {
        // The random part only keeps apart clients that all use the same cnonce.
        self.sign(at_milliseconds, RandomState::new().hash_one(0))
    }

    fn sign(&self, at_milliseconds: u64, random: u64) -> String {
        let mut bytes = [at_milliseconds, random].map(u64::to_be_bytes).concat();
        let mac = blake3::keyed_hash(&self.key, &bytes);
        bytes.extend(&mac.as_bytes()[..16]);
        URL_SAFE_NO_PAD.encode(bytes)
    }

    /// The time of issue of a nonce that is ours and alive. Its issuer's clock may be ahead.
    pub(super) fn verify(&self, nonce: &str, now_milliseconds: u64) -> Option<u64> {
        let bytes = URL_SAFE_NO_PAD.decode(nonce).ok()?;
        let (at, rest) = bytes.split_first_chunk()?;
        let (at, random) = (u64::from_be_bytes(*at), *rest.first_chunk()?);
        let expected = self.sign(at, u64::from_be_bytes(random));
        let is_ours = bool::from(expected.as_bytes().ct_eq(nonce.as_bytes()));
        let is_alive = Duration::from_millis(at.abs_diff(now_milliseconds)) <= self.lifetime;
        (is_ours && is_alive).then_some(at)
    }
}

/// The right responses that one VASP has given to this process.
///
/// Every response to a nonce at or after the horizon is in one of the two generations. Forgetting
/// a generation moves the horizon past its nonces, so bounded memory never lets a replay in.
#[derive(Default)]
pub(super) struct Spent {
    horizon_milliseconds: u64,
    newer: Generation,
    older: Generation,
}

#[derive(Default)]
struct Generation {
    responses: HashSet<u64>,
    last_issue_milliseconds: u64,
}

impl Spent {
    /// Responses from before a restart are forgotten too.
    pub(super) fn since(horizon_milliseconds: u64) -> Self {
        Self {
            horizon_milliseconds,
            ..Self::default()
        }
    }

    pub(super) fn horizon_milliseconds(&self) -> u64 {
        self.horizon_milliseconds
    }

    pub(super) fn spend(&mut self, response: u64, issue_milliseconds: u64) -> Result<(), Failure> {
        if issue_milliseconds < self.horizon_milliseconds {
            return Err(Failure::Stale);
        }
        if self.older.responses.contains(&response) || !self.newer.responses.insert(response) {
            return Err(Failure::Replay);
        }
        let last_issue = &mut self.newer.last_issue_milliseconds;
        *last_issue = issue_milliseconds.max(*last_issue);
        if self.newer.responses.len() >= GENERATION_RESPONSES {
            let forgotten = mem::replace(&mut self.older, mem::take(&mut self.newer));
            let past_it = forgotten.last_issue_milliseconds.saturating_add(1);
            self.horizon_milliseconds = self.horizon_milliseconds.max(past_it);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nonce_holds_under_one_secret_for_its_lifetime() {
        let under = |secret| Nonces::new(&TokenKey::from_secret(secret), Duration::from_secs(1));
        let nonce = under(b"one").issue(5_000);
        assert_ne!(nonce, under(b"one").issue(5_000));
        for (now, is_alive) in [(3_999, false), (4_000, true), (6_000, true), (6_001, false)] {
            assert_eq!(under(b"one").verify(&nonce, now), is_alive.then_some(5_000));
        }
        assert_eq!(under(b"two").verify(&nonce, 5_000), None);
        for length in 0..nonce.len() {
            assert_eq!(under(b"one").verify(&nonce[..length], 5_000), None);
        }
    }

    #[test]
    fn a_forgotten_response_is_stale_and_never_new() {
        let mut spent = Spent::since(10);
        assert_eq!(spent.spend(0, 9), Err(Failure::Stale));
        let responses = 0..5 * GENERATION_RESPONSES as u64 / 2;
        let issue = |response| 10 + response / 1000;
        for response in responses.clone() {
            assert_eq!(spent.spend(response, issue(response)), Ok(()));
        }
        assert_eq!(spent.spend(0, issue(0)), Err(Failure::Stale));
        for response in responses {
            assert!(spent.spend(response, issue(response)).is_err());
        }
        assert_eq!(spent.spend(u64::MAX, spent.horizon_milliseconds()), Ok(()));
    }
}
