//! Checks a password against the configuration's password or its hash.
//!
//! A hash is computed only until the right password has been seen once. From then on a quick keyed
//! hash of it decides, for wrong passwords too.

use std::{
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use metrics::{Counter, counter, describe_counter};
use mmsc_config::{PasswordHash, Secret, Vasp};
use mmsc_proto::TokenKey;
use tokio::sync::{Mutex, oneshot};

use super::Failure;

const GATES: usize = 32;
/// After a wrong password the hasher rests this many times as long as it worked.
const REST_FACTOR: u32 = 3;
const LONGEST_WAIT: Duration = Duration::from_secs(8);

pub(super) enum Password {
    Plain(Secret),
    Hashed(Arc<Hashed>),
}

pub(super) struct Hashed {
    hash: PasswordHash,
    key: [u8; 32],
    remembered: OnceLock<blake3::Hash>,
}

/// Computes one hash at a time, for client addresses in turn.
pub(super) struct Hasher {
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
    pub(super) fn of(vasp: &Vasp, key: &TokenKey) -> Option<Self> {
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

    pub(super) async fn check(
        &self,
        offered: &[u8],
        peer: IpAddr,
        hasher: &Hasher,
    ) -> Result<(), Failure> {
        let is_right = match self {
            Self::Plain(secret) => secret.matches(offered),
            Self::Hashed(hashed) => match hashed.recall(offered) {
                Some(is_right) => is_right,
                None => {
                    let slowly = Box::pin(hasher.verify(hashed, offered, peer));
                    let verdict = tokio::time::timeout(LONGEST_WAIT, slowly).await;
                    verdict.ok().flatten().ok_or(Failure::Busy)?
                }
            },
        };
        is_right.then_some(()).ok_or(Failure::Password)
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
