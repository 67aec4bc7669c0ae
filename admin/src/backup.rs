//! `/api/v1/backup`: all of an embedded store, as it was at one instant.

use std::{io, time::Duration};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use hyper::{StatusCode, header::RETRY_AFTER};
use mmsc_store::{Backup, StoreError};
use tokio::{sync::mpsc, task::spawn_blocking, time::timeout};

use crate::{
    answer::{self, Answer, Refusal},
    call::Call,
};

pub(crate) const MEDIA_TYPE: &str = "application/octet-stream";
/// At a time. Each keeps the engine from dropping old versions of rows.
pub(crate) const MOST_BACKUPS: usize = 2;

pub(crate) async fn get(call: &mut Call<'_>) -> Answer {
    let place = call.api.backups.clone().try_acquire_owned().map_err(|_| {
        Refusal::unavailable(format!("{MOST_BACKUPS} backups are running already"))
            .with_header(RETRY_AFTER, "30")
    })?;
    let backup = call.api.store.backup().await.map_err(|error| match error {
        StoreError::Setting(cause) => Refusal::new(StatusCode::CONFLICT, cause),
        error => error.into(),
    })?;
    let patience = call.api.config.limits.idle_time.duration();
    let (sender, mut blocks) = mpsc::channel(2);
    let feeder = tokio::spawn(async move {
        let _place = place;
        let fed = feed(backup, sender, patience).await;
        fed.inspect_err(|error| tracing::warn!(%error, "a backup is broken off"))
    });
    // An error after the last block breaks the connection, so that any client notices.
    let ending = stream::once(async { feeder.await?.map(|()| Bytes::new()) });
    let blocks = stream::poll_fn(move |context| blocks.poll_recv(context));
    Ok(answer::stream(MEDIA_TYPE, blocks.map(Ok).chain(ending)))
}

async fn feed(
    mut backup: Backup,
    sender: mpsc::Sender<Bytes>,
    patience: Duration,
) -> io::Result<()> {
    loop {
        let block;
        (block, backup) = spawn_blocking(move || (backup.next(), backup)).await?;
        let Some(block) = block.transpose().map_err(io::Error::other)? else {
            return Ok(());
        };
        if !matches!(timeout(patience, sender.send(block)).await, Ok(Ok(()))) {
            return Err(io::Error::other(
                "the client has gone, or read nothing for limits.idle_time",
            ));
        }
    }
}
