//! Moves large inputs between blocking readers and streams, a few blocks at a time.

use std::{
    io::{self, Read},
    pin::pin,
    time::Duration,
};

use anyhow::Result;
use bytes::{Buf, Bytes};
use futures_util::{Stream, StreamExt, stream};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tokio::{sync::mpsc, task::spawn_blocking};

use crate::{exit::Exit, server::StopSignals};

const BLOCK_BYTES: u64 = 64 << 10;
const BLOCKS_IN_FLIGHT: usize = 16;

/// Ends after the first error. Its thread is its own, so a silent pipe does not hold up the exit.
pub fn blocks_of(mut reader: Box<dyn Read + Send>) -> impl Stream<Item = io::Result<Bytes>> {
    let (sender, mut blocks) = mpsc::channel(BLOCKS_IN_FLIGHT);
    let mut next_block = move || {
        let mut block = Vec::new();
        let length = (&mut reader).take(BLOCK_BYTES).read_to_end(&mut block)?;
        Ok((length > 0).then(|| block.into()))
    };
    std::thread::spawn(move || {
        while let Some(block) = next_block().transpose() {
            let is_last = block.is_err();
            if sender.blocking_send(block).is_err() || is_last {
                break;
            }
        }
    });
    stream::poll_fn(move |context| blocks.poll_recv(context))
}

/// Counts bytes on standard error, if that is a terminal.
pub fn byte_counter() -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{spinner} {bytes}, {elapsed}")?;
    let bar = ProgressBar::no_length()
        .with_style(style)
        .with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(200));
    Ok(bar)
}

/// The blocks of a stream, for a blocking reader.
pub struct Pumped {
    /// `None` is the end. A channel that closes without it was broken off.
    blocks: mpsc::Receiver<Option<Bytes>>,
    current: Option<Bytes>,
}

impl Read for Pumped {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.as_ref().is_some_and(Bytes::is_empty) {
            let next = self.blocks.blocking_recv();
            self.current = next.ok_or_else(|| io::Error::other("it was broken off"))?;
        }
        self.current
            .as_mut()
            .map_or(Ok(0), |block| block.reader().read(buffer))
    }
}

/// Gives each block to `copy` and to `read`. On an error or a signal `read` meets an error,
/// and is waited for, so that it can clear up.
pub async fn through<T: Send + 'static>(
    blocks: impl Stream<Item = Result<Bytes>>,
    mut copy: impl FnMut(&[u8]) -> Result<()>,
    read: impl FnOnce(Pumped) -> mmsc_store::Result<T> + Send + 'static,
) -> Result<T> {
    let (mut signals, counter) = (StopSignals::listen()?, byte_counter()?);
    let (sender, receiver) = mpsc::channel(BLOCKS_IN_FLIGHT);
    let input = Pumped {
        blocks: receiver,
        current: Some(Bytes::new()),
    };
    let reader = spawn_blocking(move || read(input));
    let feed = async {
        let mut blocks = pin!(blocks);
        while let Some(block) = blocks.next().await.transpose()? {
            copy(&block)?;
            counter.inc(block.len() as u64);
            let _ = sender.send(Some(block)).await;
            // A stream that is always ready would keep the signal from being seen.
            tokio::task::yield_now().await;
        }
        let _ = sender.send(None).await;
        Ok(())
    };
    let fed = tokio::select! {
        fed = feed => fed,
        () = sender.closed() => Ok(()),
        () = signals.next() => Err(Exit::Interrupted.because("stopped, and nothing is kept")),
    };
    drop(sender);
    match (reader.await?, fed) {
        (Ok(result), _) => Ok(result),
        (Err(error), fed) => Err(fed.err().unwrap_or(error.into())),
    }
}
