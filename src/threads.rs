//! Threads that one stage has to itself.
//!
//! A runtime runs its tasks in turn. Among thousands of busy connections a link would get one turn
//! in thousands, and behind a router's step its window would stand empty for milliseconds.

use anyhow::{Context, Result};
use tokio::runtime::{Builder, Handle, Runtime};

/// Unlike a runtime, it can be dropped within another.
pub struct Threads {
    pub handle: Handle,
    runtime: Option<Runtime>,
}

impl Threads {
    /// One for each core.
    pub fn for_ingress() -> Result<Self> {
        Self::start("ingress", &mut Builder::new_multi_thread())
    }

    pub fn for_router() -> Result<Self> {
        Self::start("router", Builder::new_multi_thread().worker_threads(1))
    }

    fn start(stage: &str, builder: &mut Builder) -> Result<Self> {
        let runtime = builder.thread_name(stage).enable_all().build();
        let runtime = runtime.with_context(|| format!("cannot start the {stage}'s threads"))?;
        Ok(Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        })
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
