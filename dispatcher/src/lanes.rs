//! The lanes of one dispatcher, by name.

use std::sync::Arc;

use mmsc_proto::Lane as LaneName;
use mmsc_proto::hash::{HashMap, HashSet};
use parking_lot::Mutex;

use crate::{lane::Lane, work::Work};

pub struct Lanes {
    configured: HashMap<LaneName, Arc<Lane>>,
    /// Nothing takes from it, so its jobs wait for their deadlines.
    unconfigured: Arc<Lane>,
    /// The lanes that were asked for and are not configured.
    missed: Mutex<HashSet<LaneName>>,
}

impl Lanes {
    pub fn new(configured: HashMap<LaneName, Arc<Lane>>, unconfigured: Arc<Lane>) -> Self {
        Self {
            configured,
            unconfigured,
            missed: Mutex::default(),
        }
    }

    pub fn of(&self, work: &Work) -> &Arc<Lane> {
        let name = work.lane();
        self.configured.get(name).unwrap_or_else(|| {
            if self.missed.lock().insert(name.clone()) {
                tracing::warn!(lane = %name, "there is work for a lane that is not configured");
            }
            &self.unconfigured
        })
    }
}
