//! The wall clock, in the units that the model uses.

use std::time::{SystemTime, UNIX_EPOCH};

pub fn unix_millis() -> u64 {
    #[cfg(feature = "simulation")]
    if let Some(millis) = crate::simulated::unix_millis() {
        return millis;
    }
    let elapsed = SystemTime::now().duration_since(UNIX_EPOCH);
    elapsed.map_or(0, |elapsed| elapsed.as_millis() as u64)
}

pub fn unix_seconds() -> u64 {
    unix_millis() / 1000
}
