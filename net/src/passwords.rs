//! Checks a VASP's password against the configuration's password or its hash, for every listener.
//!
//! A hash is computed only until the right password has been seen once. From then on a quick keyed
//! hash of it decides, for wrong passwords too.

use std::{
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use metrics::{Counter, counter, describe_counter};
use mmsc_config::{PasswordHash, Secret, Vasp, Way};
use mmsc_proto::TokenKey;
use tokio::sync::{Mutex, oneshot};

use crate::ClientIdentity;

const GATES: usize = 32;
/// After a wrong password the hasher rests this many times as long as it worked.
const REST_FACTOR: u32 = 3;
const LONGEST_WAIT: Duration = Duration::from_secs(8);

/// Why a client is not taken for the VASP that it names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoginFault {
    Address,
    Way,
    Certificate,
    Password,
    /// The password may be right, but could not be checked in time.
    Busy,
}

/// The name and the password in what follows `Basic`. `None` if its base64 is broken.
pub fn read_basic(credentials: &str) -> Option<(Vec<u8>, Vec<u8>)> {
    let encoded = credentials.trim().trim_end_matches('=');
    let mut name = STANDARD_NO_PAD.decode(encoded).ok()?;
    let colon = name.iter().position(|byte| *byte == b':');
    let password = colon.map_or_else(Vec::new, |colon| name.drain(colon..).skip(1).collect());
    Some((name, password))
}

/// All that can be checked without the secret, so that a stranger costs no hash and learns nothing.
pub fn check_eligible(
    vasp: &Vasp,
    way: Way,
    peer: IpAddr,
    identity: Option<&ClientIdentity>,
) -> Result<(), LoginFault> {
    if !vasp.admits(peer) {
        Err(LoginFault::Address)
    } else if !vasp.ways().contains(way) {
        Err(LoginFault::Way)
    } else if vasp.require_certificate && !identity.is_some_and(|identity| holds(vasp, identity)) {
        Err(LoginFault::Certificate)
    } else {
        Ok(())
    }
}

/// Whether the client's certificate is one of the VASP's.
pub fn holds(vasp: &Vasp, identity: &ClientIdentity) -> bool {
    match identity {
        ClientIdentity::Pinned(fingerprint) => vasp.certificate_fingerprints.contains(fingerprint),
        ClientIdentity::Named(names) => names.iter().any(|n| vasp.certificate_names.contains(n)),
    }
}

pub enum Password {
    Plain(Secret),
    Hashed(Arc<Hashed>),
}

pub struct Hashed {
    hash: PasswordHash,
    key: [u8; 32],
    remembered: OnceLock<blake3::Hash>,
}

/// Computes one hash at a time, for client addresses in turn.
pub struct Hasher {
    /// An address waits for the turn with one request, however many it has sent.
    gates: [Mutex<()>; GATES],
    gate_choice: RandomState,
    turn: Arc<Mutex<()>>,
    hashes: Counter,
}

impl Default for Hasher {
    fn default() -> Self {
        describe_counter!(
            "mmsc_password_hashes_total",
            "Passwords checked against a password_hash by computing it"
        );
        Self {
            gates: Default::default(),
            gate_choice: RandomState::new(),
            turn: Arc::default(),
            hashes: counter!("mmsc_password_hashes_total"),
        }
    }
}

impl Password {
    pub fn of(vasp: &Vasp, key: &TokenKey) -> Option<Self> {
        let hashed = |hash: &PasswordHash| {
            Self::Hashed(Arc::new(Hashed {
                hash: hash.clone(),
                key: key.derive("mmsc remembered password v1"),
                remembered: OnceLock::new(),
            }))
        };
        let plain = vasp.password.clone().map(Self::Plain);
        plain.or_else(|| vasp.password_hash.as_ref().map(hashed))
    }

    /// Keeps the memory of the right password through a reload that leaves its hash as it is.
    pub fn remembering(self, earlier: Option<&Self>) -> Self {
        match (&self, earlier) {
            (Self::Hashed(new), Some(Self::Hashed(old)))
                if new.hash.expose() == old.hash.expose() =>
            {
                Self::Hashed(old.clone())
            }
            _ => self,
        }
    }

    pub async fn check(
        &self,
        offered: &[u8],
        peer: IpAddr,
        hasher: &Hasher,
    ) -> Result<(), LoginFault> {
        let is_right = match self {
            Self::Plain(secret) => secret.matches(offered),
            Self::Hashed(hashed) => match hashed.recall(offered) {
                Some(is_right) => is_right,
                None => {
                    let slowly = Box::pin(hasher.verify(hashed, offered, peer));
                    let verdict = tokio::time::timeout(LONGEST_WAIT, slowly).await;
                    verdict.ok().flatten().ok_or(LoginFault::Busy)?
                }
            },
        };
        is_right.then_some(()).ok_or(LoginFault::Password)
    }
}

impl Hashed {
    /// These hashes are compared in constant time.
    fn recall(&self, offered: &[u8]) -> Option<bool> {
        Some(*self.remembered.get()? == blake3::keyed_hash(&self.key, offered))
    }

    fn compute(&self, offered: &[u8]) -> bool {
        let is_right = self.hash.matches(offered);
        if is_right {
            let _ = self.remembered.set(blake3::keyed_hash(&self.key, offered));
        }
        is_right
    }
}

impl Hasher {
    /// `None` when the server is stopping.
    async fn verify(&self, hashed: &Arc<Hashed>, offered: &[u8], peer: IpAddr) -> Option<bool> {
        let network = match peer.to_canonical() {
            IpAddr::V4(address) => u128::from(address.to_bits()),
            IpAddr::V6(address) => address.to_bits() >> 64,
        };
        let gate = self.gate_choice.hash_one(network) as usize % GATES;
        let _gate = self.gates[gate].lock().await;
        if let Some(is_right) = hashed.recall(offered) {
            return Some(is_right);
        }
        let turn = self.turn.clone().lock_owned().await;
        if let Some(is_right) = hashed.recall(offered) {
            return Some(is_right);
        }
        self.hashes.increment(1);
        let (hashed, offered) = (hashed.clone(), offered.to_vec());
        let (sender, verdict) = oneshot::channel();
        // A task of its own, so that a client cannot end the turn early by hanging up.
        tokio::spawn(async move {
            let _turn = turn;
            let started = Instant::now();
            if let Ok(is_right) =
                tokio::task::spawn_blocking(move || hashed.compute(&offered)).await
            {
                let _ = sender.send(is_right);
                if !is_right {
                    tokio::time::sleep(started.elapsed() * REST_FACTOR).await;
                }
            }
        });
        verdict.await.ok()
    }
}
