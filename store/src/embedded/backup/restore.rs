//! Makes a data folder from a backup.

use std::{io::Read, path::Path};

use futures_util::future::try_join_all;
use tokio::runtime::Handle;

use super::archive::{BackupSummary, Block, Decoder, Entry, section};
use crate::{
    Result, StoreError,
    content::ContentBackend,
    embedded::{
        engine::{Engine, Request, completion},
        folder::Draft,
        packs::{Packs, content_key},
        spaces::{Change, Space},
    },
};

/// Fills a folder that is empty or absent. After an error it is as it was.
///
/// It blocks, and must be called on a blocking thread of the runtime.
pub fn restore(input: impl Read, path: &Path) -> Result<BackupSummary> {
    let mut decoder = Decoder::open(input)?;
    let draft = Draft::create(path)?;
    let runtime = Handle::current();
    let engine = Engine::start(draft.folder().state(), 0)?;
    let filled = Packs::start(draft.folder().content(), engine.clone()).and_then(|packs| {
        let mut blocks = std::iter::from_fn(|| decoder.next().transpose());
        let filled =
            blocks.try_for_each(|block| runtime.block_on(store(block?, &draft, &engine, &packs)));
        runtime.block_on(packs.close());
        filled
    });
    runtime.block_on(engine.close());
    filled.and_then(|()| draft.finish())?;
    Ok(decoder.summary)
}

/// Returns once the block is durable.
async fn store(block: Block, draft: &Draft, engine: &Engine, packs: &Packs) -> Result<()> {
    let mut entries = block.entries.into_iter();
    let corrupt = || StoreError::Corrupt("the backup".into());
    match block.section.as_str() {
        section::SECRET => {
            let secret = entries.next().ok_or_else(corrupt)?.value;
            draft.keep_secret(str::from_utf8(&secret).map_err(|_| corrupt())?)
        }
        section::CONTENT => {
            let put = async |Entry { key, value }| {
                let key = content_key(&key).ok_or_else(corrupt)?;
                packs.put(key, vec![value]).await
            };
            try_join_all(entries.map(put)).await.map(drop)
        }
        name => {
            let space = Space::all().find(|space| space.name() == name);
            let space = space.ok_or_else(|| {
                let cause = format!("it has the unknown table {name:?}: use a newer mmsc");
                StoreError::unavailable("restore the backup", cause)
            })?;
            let change = |Entry { key, value }| Change {
                space,
                key: key[..].into(),
                row: Some(value[..].into()),
            };
            let (completion, written) = completion();
            engine.submit(Request {
                conditions: Vec::new(),
                changes: entries.map(change).collect(),
                completion: Some(completion),
            });
            written.await
        }
    }
}
