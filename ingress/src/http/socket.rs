//! A stream that tells when an answer has left.
//!
//! It lies above TLS, whose handshake and alerts are then no part of an answer.

use std::{
    io::{self, IoSlice},
    net::IpAddr,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll, ready},
};

use mmsc_net::ClientIdentity;
use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
};
use tokio_util::task::TaskTracker;

pub(crate) type OnWritten = Box<dyn FnOnce(Transfer) + Send>;

/// An answer that the socket has taken whole. The peer may yet reset the connection instead of reading it.
#[derive(Clone, Default)]
pub(crate) struct Transfer(Arc<AtomicBool>);

impl Transfer {
    pub(crate) fn was_cut_off(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// What a request's handler knows of its connection.
pub(crate) struct Connection {
    pub peer: IpAddr,
    /// From its client certificate.
    pub identity: Option<ClientIdentity>,
    /// For work that outlasts its answer, and that a listener which stops should wait for.
    pub background: TaskTracker,
    after_flush: Arc<Mutex<Vec<OnWritten>>>,
}

impl Connection {
    pub(super) fn new(
        peer: IpAddr,
        identity: Option<ClientIdentity>,
        background: TaskTracker,
    ) -> Self {
        Self {
            peer,
            background,
            identity,
            after_flush: Arc::default(),
        }
    }

    pub(super) fn with_identity(&self, identity: Option<ClientIdentity>) -> Self {
        Self {
            peer: self.peer,
            background: self.background.clone(),
            identity,
            after_flush: self.after_flush.clone(),
        }
    }

    pub(super) fn after_flush(&self, action: OnWritten) {
        self.after_flush.lock().push(action);
    }
}

pub(super) struct Socket<S> {
    pub stream: S,
    connection: Arc<Connection>,
    /// The last answer, until the peer shows that it is still there.
    transfer: Option<Transfer>,
}

/// A failure changes nothing that matters.
pub(super) fn tune(stream: &TcpStream) {
    let _ = stream.set_nodelay(true);
    // Otherwise the kernel takes megabytes that a handset out of coverage never gets.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(stream).set_tcp_notsent_lowat(16 << 10);
}

impl<S> Socket<S> {
    pub(super) fn new(stream: S, connection: Arc<Connection>) -> Self {
        Self {
            stream,
            connection,
            transfer: None,
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Socket<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let result = ready!(Pin::new(&mut self.stream).poll_read(context, buffer));
        if let Some(transfer) = self.transfer.take() {
            transfer.0.store(result.is_err(), Ordering::Relaxed);
        }
        Poll::Ready(result)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Socket<S> {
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
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// hyper flushes only once it has written all that it holds. TLS may still hold some of that.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_flush(context))?;
        let actions = std::mem::take(&mut *self.connection.after_flush.lock());
        for action in actions {
            action(self.transfer.insert(Transfer::default()).clone());
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
