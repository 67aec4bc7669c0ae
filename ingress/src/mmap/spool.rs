//! Carries a batch's results to its HTTP answer.
//!
//! Many clients send a whole request before they read a byte. If the batch waited for them, each
//! would wait for the other, so results that are not being read go to a temporary file.

use std::{fs::File, io, os::unix::fs::FileExt, sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::{Stream, stream};
use parking_lot::Mutex;
use tokio::{sync::mpsc, task::block_in_place, time::sleep};

const PIECE_BYTES: usize = 256 << 10;
const PAUSE_WHEN_FULL: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Unread {
    file: Option<File>,
    /// The part of the file that is unread.
    in_file: std::ops::Range<u64>,
    /// It follows what is in the file.
    newest: Vec<u8>,
}

pub(super) struct Spool {
    unread: Arc<Mutex<Unread>>,
    news: mpsc::Sender<()>,
    most_bytes: u64,
}

impl Spool {
    /// The stream ends once the spool is dropped and all has been read.
    pub(super) fn new(most_bytes: usize) -> (Self, impl Stream<Item = io::Result<Bytes>> + Send) {
        let (unread, (news, listener)) = (Arc::<Mutex<Unread>>::default(), mpsc::channel(1));
        let pieces = stream::unfold((unread.clone(), listener), |(unread, mut listener)| async {
            loop {
                let piece = unread.lock().take();
                match piece {
                    Some(piece) => return Some((piece, (unread, listener))),
                    None => listener.recv().await?,
                }
            }
        });
        let most_bytes = most_bytes as u64;
        (
            Self {
                unread,
                news,
                most_bytes,
            },
            pieces,
        )
    }

    /// Waits for the reader only when the file is full or cannot be written. False once the reader has gone.
    pub(super) async fn push(&self, bytes: &[u8]) -> bool {
        self.unread.lock().newest.extend_from_slice(bytes);
        let _ = self.news.try_send(());
        while !self.news.is_closed() {
            if self.unread.lock().make_room(self.most_bytes) {
                return true;
            }
            sleep(PAUSE_WHEN_FULL).await;
        }
        false
    }
}

impl Unread {
    fn make_room(&mut self, most_bytes: u64) -> bool {
        let fits = self.in_file.end + self.newest.len() as u64 <= most_bytes;
        self.newest.len() < PIECE_BYTES || fits && block_in_place(|| self.spill()).is_ok()
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = self.file.take().map_or_else(tempfile::tempfile, Ok)?;
        self.file
            .insert(file)
            .write_all_at(&self.newest, self.in_file.end)?;
        self.in_file.end += self.newest.len() as u64;
        self.newest.clear();
        Ok(())
    }

    fn take(&mut self) -> Option<io::Result<Bytes>> {
        let Some(file) = self.file.as_ref().filter(|_| !self.in_file.is_empty()) else {
            self.in_file = 0..0;
            return (!self.newest.is_empty()).then(|| Ok(std::mem::take(&mut self.newest).into()));
        };
        let mut piece = vec![0; PIECE_BYTES.min((self.in_file.end - self.in_file.start) as usize)];
        let read = block_in_place(|| file.read_exact_at(&mut piece, self.in_file.start));
        self.in_file.start += piece.len() as u64;
        Some(read.map(|()| piece.into()))
    }
}

#[cfg(test)]
mod tests {
    use futures_util::TryStreamExt;

    use super::*;

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn all_arrives_in_order_whether_or_not_the_file_has_room() {
        let written: Vec<u8> = (0..2_000_000u32).map(|count| (count % 251) as u8).collect();
        for (most_bytes, reads_at_once) in [(usize::MAX, false), (600_000, true), (1, true)] {
            let (spool, pieces) = Spool::new(most_bytes);
            let written = &written;
            let mut writing = Box::pin(async move {
                for slice in written.chunks(70_001) {
                    assert!(spool.push(slice).await);
                    assert!(spool.unread.lock().newest.len() < PIECE_BYTES);
                }
            });
            let read: Vec<Bytes> = if reads_at_once {
                tokio::join!(writing, pieces.try_collect()).1.unwrap()
            } else {
                writing.as_mut().await;
                pieces.try_collect().await.unwrap()
            };
            assert!(read.concat() == *written);
        }
    }

    #[test]
    fn the_file_takes_up_to_its_limit_and_then_the_writer_waits() {
        for (size_bytes, has_room) in [(600_000, true), (600_001, false)] {
            let mut unread = Unread::default();
            unread.newest.resize(300_000, 0);
            assert!(unread.make_room(600_000));
            unread.newest.resize(size_bytes - 300_000, 0);
            assert_eq!(unread.make_room(600_000), has_room);
        }
    }
}
