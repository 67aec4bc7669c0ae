//! Lets a simulation put the store on back ends of its own. Only tests have it.

use std::sync::Arc;

use async_trait::async_trait;
use mmsc_config::Limits;
use mmsc_proto::{Event, Job, TokenKey};

use crate::{Backend, Commit, ContentStore, Queue, Result, State, Store};
pub use crate::{
    content::ContentBackend,
    state::{Condition, KeyRange, StateBackend, Write, decode},
};

struct AlwaysReady;

#[async_trait]
impl Backend for AlwaysReady {
    fn readiness(&self) -> Result<()> {
        Ok(())
    }

    async fn close(&self) {}
}

impl Store {
    pub fn simulated(
        state: Arc<dyn StateBackend>,
        content: Arc<dyn ContentBackend>,
        events: Arc<dyn Queue<Event>>,
        jobs: Arc<dyn Queue<Job>>,
        token_key: TokenKey,
        limits: &Limits,
    ) -> Self {
        Self {
            state: State::new(state),
            content: ContentStore::new(content, limits),
            events,
            jobs,
            token_key,
            backend: Arc::new(AlwaysReady),
        }
    }
}

impl Commit {
    pub fn into_parts(self) -> (Vec<Condition>, Vec<Write>) {
        (self.conditions, self.writes)
    }
}
