//! The threads of the listeners for senders and handsets.
//!
//! A runtime runs its tasks in turn. Among thousands of busy connections a router or a link would
//! get one turn in thousands, and deliveries would stall just when most is accepted.

use anyhow::{Context, Result};
use tokio::runtime::{Builder, Handle, Runtime};

/// Unlike a runtime, it can be dropped within another.
pub struct ListenerThreads {
    pub handle: Handle,
    runtime: Option<Runtime>,
}

impl ListenerThreads {
    pub fn start() -> Result<Self> {
        let mut builder = Builder::new_multi_thread();
        let runtime = builder.thread_name("ingress").enable_all().build();
        let runtime = runtime.context("cannot start the listeners' threads")?;
        Ok(Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        })
    }
}

impl Drop for ListenerThreads {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
