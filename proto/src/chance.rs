//! What differs from run to run. It has one source, so that a simulation can replay a seed.

use std::hash::{BuildHasher, RandomState};

/// For telling things apart and for jitter. It is no secret.
pub fn random() -> u64 {
    #[cfg(feature = "simulation")]
    if let Some(number) = crate::simulated::random() {
        return number;
    }
    RandomState::new().hash_one(0)
}

/// For the stages, whose order of work may follow that of a map.
pub mod hash {
    #[cfg(not(feature = "simulation"))]
    use foldhash::fast::RandomState as Hashing;

    #[cfg(feature = "simulation")]
    use crate::simulated::Hashing;

    pub type HashMap<K, V> = std::collections::HashMap<K, V, Hashing>;
    pub type HashSet<T> = std::collections::HashSet<T, Hashing>;
}
