//! The time and the failures of calls to one part of the store.

use std::time::Instant;

use metrics::{Counter, Histogram};

use crate::Result;

#[derive(Clone)]
pub(crate) struct CallMeters {
    pub duration: Histogram,
    pub errors: Counter,
}

impl CallMeters {
    /// Takes the start, not the call, since wrapping a future doubles its size.
    pub(crate) fn note<T>(&self, started: Instant, result: Result<T>) -> Result<T> {
        self.duration.record(started.elapsed());
        if result.is_err() {
            self.errors.increment(1);
        }
        result
    }
}
