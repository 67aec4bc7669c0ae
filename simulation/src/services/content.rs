//! The bytes of parts.

use async_trait::async_trait;
use bytes::Bytes;
use mmsc_proto::hash::{HashMap, HashSet};
use mmsc_store::{ContentKey, Result, simulated::ContentBackend};

use super::Service;
use crate::{
    facts::{Fact, Shown},
    process::{Access, Process},
    world::{tell, world},
};

pub type Parts = HashMap<ContentKey, Bytes>;

pub struct Client(pub Process);

#[async_trait]
impl ContentBackend for Client {
    async fn put(&self, key: ContentKey, chunks: Vec<Bytes>) -> Result<()> {
        let effect = move || {
            world()
                .parts
                .lock()
                .entry(key)
                .or_insert(chunks.concat().into());
            Ok(())
        };
        self.0.call(Service::Content, Access::Write, effect).await?;
        tell(Fact::PartWritten {
            process: self.0,
            key: Shown(key),
        });
        Ok(())
    }

    async fn get(&self, key: ContentKey) -> Result<Option<Bytes>> {
        let effect = move || Ok(world().parts.lock().get(&key).cloned());
        self.0.call(Service::Content, Access::Read, effect).await
    }

    async fn drop_groups(&self, now: u64) -> Result<usize> {
        let effect = move || {
            let dropped: Vec<_> = world()
                .parts
                .lock()
                .extract_if(|key, _| key.group < now)
                .collect();
            dropped
                .iter()
                .for_each(|(key, _)| tell(Fact::PartDropped(Shown(*key))));
            let groups: HashSet<_> = dropped.iter().map(|(key, _)| key.group).collect();
            Ok(groups.len())
        };
        self.0.call(Service::Content, Access::Read, effect).await
    }
}
