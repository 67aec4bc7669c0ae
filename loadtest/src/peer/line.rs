//! A connection that reads lines, and writes only when it has to wait for more.

use std::io;

use bytes::{Bytes, BytesMut};
use memchr::memmem;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_rustls::TlsAcceptor;

const READ_BYTES: usize = 64 << 10;
const LARGEST_INPUT_BYTES: usize = 64 << 20;

pub(super) trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Socket for S {}

pub(super) struct Line {
    socket: Box<dyn Socket>,
    input: BytesMut,
    output: Vec<u8>,
}

impl Line {
    pub fn new(socket: impl Socket + 'static) -> Self {
        Self {
            socket: Box::new(socket),
            input: BytesMut::new(),
            output: Vec::new(),
        }
    }

    pub async fn secure(mut self, acceptor: &TlsAcceptor) -> io::Result<Self> {
        self.flush().await?;
        Ok(Self::new(acceptor.accept(self.socket).await?))
    }

    /// Whether the other side has sent more than was read.
    pub fn is_ahead(&self) -> bool {
        !self.input.is_empty()
    }

    pub fn say(&mut self, line: &str) {
        self.output.extend_from_slice(line.as_bytes());
        self.output.extend_from_slice(b"\r\n");
    }

    /// Without its CRLF.
    pub async fn read_line(&mut self) -> io::Result<Bytes> {
        let line = self.read_through(b"\r\n").await?;
        Ok(line.slice(..line.len() - 2))
    }

    /// What follows DATA, without the dot that ends it.
    pub async fn read_text(&mut self) -> io::Result<Bytes> {
        let text = self.read_through(b"\r\n.\r\n").await?;
        Ok(text.slice(..text.len() - 3))
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        if !self.output.is_empty() {
            self.socket.write_all(&self.output).await?;
            self.socket.flush().await?;
            self.output.clear();
        }
        Ok(())
    }

    async fn read_through(&mut self, end: &[u8]) -> io::Result<Bytes> {
        let mut searched_bytes = 0;
        loop {
            if let Some(at) = memmem::find(&self.input[searched_bytes..], end) {
                return Ok(self
                    .input
                    .split_to(searched_bytes + at + end.len())
                    .freeze());
            }
            searched_bytes = self.input.len().saturating_sub(end.len());
            if searched_bytes > LARGEST_INPUT_BYTES {
                return Err(io::ErrorKind::FileTooLarge.into());
            }
            self.flush().await?;
            self.input.reserve(READ_BYTES);
            if self.socket.read_buf(&mut self.input).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
    }
}
