//! The stream under hyper. It limits how long a write may stall, and names the limit on a head.
//!
//! hyper answers a head that is too large by itself, with no body, and has no hook for that. It is
//! the one thing that it writes between requests with that status, so it can be held back.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use mmsc_config::{Limits, Size};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf},
    time::{Sleep, sleep, timeout},
};

use super::{Activity, last_answer};

/// hyper's own, up to which it allocates nothing for them.
const MOST_HEADERS: usize = 100;
/// How long the rest of a refused head is read, so that its sender gets the answer and no reset.
const LINGER_TIME: Duration = Duration::from_secs(2);

/// hyper reads on for as long as a chunk's framing comes. If that used up the task's tokio budget,
/// the handler's timer would never fire.
const READS_PER_TURN: u8 = 4;

pub struct HttpStream<S> {
    stream: S,
    activity: Activity,
    idle_time: Duration,
    header_size: Size,
    stall: Option<Pin<Box<Sleep>>>,
    reads_in_a_row: u8,
    owes_refusal: bool,
}

impl<S: AsyncRead + AsyncWrite + Unpin> HttpStream<S> {
    pub fn new(stream: S, activity: Activity, limits: &Limits) -> Self {
        Self {
            stream,
            activity,
            idle_time: limits.idle_time.duration(),
            header_size: limits.header_size,
            stall: None,
            reads_in_a_row: 0,
            owes_refusal: false,
        }
    }

    /// To be called once hyper is done with it.
    pub async fn finish(mut self) {
        if !self.owes_refusal {
            return;
        }
        let text = format!(
            "The request's head is larger than limits.header_size ({}), \
             or has more than {MOST_HEADERS} headers.\n",
            self.header_size
        );
        let answer = last_answer("431 Request Header Fields Too Large", &text);
        let refuse = async {
            self.stream.write_all(answer.as_bytes()).await?;
            self.stream.shutdown().await?;
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await
        };
        let _ = Box::pin(timeout(LINGER_TIME, refuse)).await;
    }

    fn limit_stall<T>(
        &mut self,
        context: &mut Context<'_>,
        write: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if write.is_ready() {
            self.stall = None;
            return write;
        }
        ready!(
            self.stall
                .get_or_insert_with(|| Box::pin(sleep(self.idle_time)))
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Err(io::Error::new(
            io::ErrorKind::TimedOut,
            "the peer read nothing for limits.idle_time",
        )))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for HttpStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let earlier = std::mem::take(&mut self.reads_in_a_row);
        if earlier == READS_PER_TURN {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        let read = ready!(Pin::new(&mut self.stream).poll_read(context, buffer));
        self.reads_in_a_row = earlier + 1;
        Poll::Ready(read)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for HttpStream<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let [head] = slices
            && self.activity.is_quiet()
            && matches!(
                head.get("HTTP/1.x".len()..),
                Some([b' ', b'4', b'3', b'1', ..])
            )
        {
            self.owes_refusal = true;
            return Poll::Ready(Ok(head.len()));
        }
        let write = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.limit_stall(context, write)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flush = Pin::new(&mut self.stream).poll_flush(context);
        ready!(self.limit_stall(context, flush))?;
        self.activity.note_flush();
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.owes_refusal {
            return Poll::Ready(Ok(()));
        }
        let shutdown = Pin::new(&mut self.stream).poll_shutdown(context);
        self.limit_stall(context, shutdown)
    }
}
