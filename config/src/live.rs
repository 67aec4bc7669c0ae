//! The handle through which a running stage gets what a reload has built.

use std::sync::{Arc, PoisonError, RwLock};

/// The latest of a value that is built from the configuration. Clones share it.
pub struct Live<T>(Arc<RwLock<Arc<T>>>);

/// Puts in place what has been built for a reload. It cannot fail, and dropping it changes nothing.
pub type Swap = Box<dyn FnOnce() + Send>;

impl<T> Clone for Live<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Live<T> {
    pub fn new(value: impl Into<Arc<T>>) -> Self {
        Self(Arc::new(RwLock::new(value.into())))
    }

    /// To be kept for one request, transaction or step, which then sees one configuration.
    pub fn get(&self) -> Arc<T> {
        let value = self.0.read();
        value.unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn set(&self, value: impl Into<Arc<T>>) {
        let mut value = value.into();
        // The old value is dropped after the lock.
        let mut held = self.0.write().unwrap_or_else(PoisonError::into_inner);
        std::mem::swap(&mut *held, &mut value);
    }
}

impl<T: Send + Sync + 'static> Live<T> {
    pub fn swap_for(&self, value: impl Into<Arc<T>>) -> Swap {
        let (live, value) = (self.clone(), value.into());
        Box::new(move || live.set(value))
    }
}
