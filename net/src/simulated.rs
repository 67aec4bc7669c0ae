//! Lets a simulation take one thread's outgoing connections. Only tests have it.

use std::{
    cell::Cell,
    future::pending,
    io,
    pin::{Pin, pin},
    task::{Context, Poll, Waker},
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt, DuplexStream},
    net::tcp::WriteHalf,
};

type Network = fn(&str) -> io::Result<DuplexStream>;

thread_local!(static INSTALLED: Cell<Option<Network>> = const { Cell::new(None) });

/// Its streams must have room for all that is written to them.
pub fn install(network: Network) {
    INSTALLED.set(Some(network));
}

/// `None` on a thread that has the real network.
pub fn connect(address: &str) -> Option<io::Result<DuplexStream>> {
    INSTALLED.get().map(|network| network(address))
}

/// In place of a sink that is no stream: writes all, and waits for one byte.
pub async fn hand_over(mut stream: DuplexStream, bytes: &[u8]) -> io::Result<()> {
    stream.write_all(bytes).await?;
    stream.shutdown().await?;
    stream.read_u8().await.map(drop)
}

/// As much of tokio's as a bind uses.
pub enum TcpStream {
    Real(tokio::net::TcpStream),
    Simulated(DuplexStream),
}

pub struct Writer<'a>(Option<WriteHalf<'a>>);

impl TcpStream {
    pub async fn connect(address: &str) -> io::Result<Self> {
        match connect(address) {
            Some(stream) => stream.map(Self::Simulated),
            None => tokio::net::TcpStream::connect(address)
                .await
                .map(Self::Real),
        }
    }

    pub fn set_nodelay(&self, is_on: bool) -> io::Result<()> {
        match self {
            Self::Real(stream) => stream.set_nodelay(is_on),
            Self::Simulated(_) => Ok(()),
        }
    }

    pub fn try_write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let stream = match self {
            Self::Real(stream) => return stream.try_write(bytes),
            Self::Simulated(stream) => stream,
        };
        // A task that has used up its turn must still be able to write.
        let write = pin!(tokio::task::coop::unconstrained(stream.write(bytes)));
        match write.poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(written) => written,
            Poll::Pending => Err(io::ErrorKind::StorageFull.into()),
        }
    }

    pub fn split(&mut self) -> (Pin<Box<dyn AsyncRead + Send + '_>>, Writer<'_>) {
        match self {
            Self::Real(stream) => {
                let (reader, writer) = stream.split();
                (Box::pin(reader), Writer(Some(writer)))
            }
            Self::Simulated(stream) => (Box::pin(stream), Writer(None)),
        }
    }
}

impl Writer<'_> {
    pub async fn writable(&self) -> io::Result<()> {
        match &self.0 {
            Some(writer) => writer.writable().await,
            None => pending().await,
        }
    }
}
