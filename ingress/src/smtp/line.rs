//! Lines to and from one client, within the limits on length, size, time and bytes in flight.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use bytes::{Bytes, BytesMut};
use mmsc_config::Config;
use mmsc_wire::smtp::{Data, Lines, Piece};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    time::{Instant, timeout_at},
};

use super::reply::Reply;

const COMMAND_READ_BYTES: usize = 4 << 10;
const DATA_READ_BYTES: usize = 64 << 10;

/// Replies wait until the client's pipelined commands have been read, and go out together.
pub(super) struct Line<S> {
    stream: S,
    pub config: Arc<Config>,
    input: Lines,
    output: String,
}

/// A message's share of `limits.bytes_in_flight`, until it is dropped.
pub(super) struct Share<'a> {
    held_bytes: &'a AtomicUsize,
    own_bytes: usize,
}

impl<'a> Share<'a> {
    pub fn new(held_bytes: &'a AtomicUsize) -> Self {
        Self {
            held_bytes,
            own_bytes: 0,
        }
    }

    fn grow_to(&mut self, size_bytes: usize, config: &Config) -> bool {
        if size_bytes <= self.own_bytes {
            return true;
        }
        let wanted = size_bytes
            .next_multiple_of(DATA_READ_BYTES)
            .min(config.limits.request_size.bytes());
        let more = wanted - self.own_bytes;
        let within = |held: usize| {
            Some(held + more).filter(|sum| *sum <= config.limits.bytes_in_flight.bytes())
        };
        let has_grown = self
            .held_bytes
            .fetch_update(Relaxed, Relaxed, within)
            .is_ok();
        if has_grown {
            self.own_bytes = wanted;
        }
        has_grown
    }

    fn release(&mut self) {
        self.held_bytes
            .fetch_sub(std::mem::take(&mut self.own_bytes), Relaxed);
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.release();
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> Line<S> {
    pub fn new(stream: S, config: Arc<Config>) -> Self {
        Self {
            stream,
            config,
            input: Lines::default(),
            output: String::new(),
        }
    }

    /// What was read ahead is dropped, so nothing sent before a handshake counts after it.
    pub fn into_stream(self) -> S {
        self.stream
    }

    /// Whole lines.
    pub fn say(&mut self, text: &str) {
        self.output.push_str(text);
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        let output = std::mem::take(&mut self.output);
        let write = async {
            self.stream.write_all(output.as_bytes()).await?;
            self.stream.flush().await
        };
        tokio::time::timeout(self.config.limits.idle_time.duration(), write).await?
    }

    pub async fn close(&mut self) -> io::Result<()> {
        self.flush().await?;
        tokio::time::timeout(
            self.config.limits.idle_time.duration(),
            self.stream.shutdown(),
        )
        .await?
    }

    /// A line that ends in a line feed. Fails with `TimedOut` after `limits.idle_time`.
    pub async fn command(&mut self) -> io::Result<Result<BytesMut, Reply>> {
        let deadline = Instant::now() + self.config.limits.idle_time.duration();
        let mut is_too_long = false;
        loop {
            let piece = self.piece(deadline, COMMAND_READ_BYTES).await?;
            is_too_long |= piece.is_too_long;
            if piece.bytes.ends_with(b"\n") {
                return Ok(if is_too_long {
                    Err(self.too_long(500))
                } else {
                    Ok(piece.bytes)
                });
            }
        }
    }

    /// Reads to CRLF.CRLF and no other ending, even past a limit, so that what follows is a
    /// command. Fails with `TimedOut` after `limits.read_time`.
    pub async fn data(&mut self, share: &mut Share<'_>) -> io::Result<Result<Bytes, Reply>> {
        let config = self.config.clone();
        let limits = &config.limits;
        let deadline = Instant::now() + limits.read_time.duration();
        let mut text = Ok(Vec::new());
        let mut data = Data::default();
        loop {
            let Piece { bytes, is_too_long } = self.piece(deadline, DATA_READ_BYTES).await?;
            let Some(line) = data.text_of(&bytes) else {
                return Ok(text.map(Bytes::from));
            };
            let Ok(so_far) = &mut text else { continue };
            let size_bytes = so_far.len() + line.len();
            text = Err(if is_too_long {
                self.too_long(554)
            } else if size_bytes > limits.request_size.bytes() {
                too_large(&config)
            } else if !share.grow_to(size_bytes, &config) {
                let limit = limits.bytes_in_flight;
                Reply::new(
                    452,
                    "4.3.1",
                    format!("The server is at limits.bytes_in_flight ({limit})"),
                )
            } else {
                so_far.extend_from_slice(line);
                continue;
            });
            share.release();
        }
    }

    async fn piece(&mut self, deadline: Instant, read_bytes: usize) -> io::Result<Piece> {
        let limit = self.config.smtp.line_length.bytes();
        loop {
            if let Some(piece) = self.input.take(limit) {
                return Ok(piece);
            }
            if !self.output.is_empty() {
                self.flush().await?;
            }
            let room = self.input.room(read_bytes);
            // A client that never pauses would never meet the time-out alone.
            if Instant::now() >= deadline {
                return Err(io::ErrorKind::TimedOut.into());
            }
            if timeout_at(deadline, self.stream.read_buf(room)).await?? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
    }

    fn too_long(&self, code: u16) -> Reply {
        let limit = self.config.smtp.line_length;
        Reply::new(
            code,
            "5.5.2",
            format!("A line is longer than smtp.line_length ({limit})"),
        )
    }
}

pub(super) fn too_large(config: &Config) -> Reply {
    let limit = config.limits.request_size;
    Reply::new(
        552,
        "5.3.4",
        format!("The message is larger than limits.request_size ({limit})"),
    )
}

#[cfg(test)]
mod tests {
    use mmsc_config::Environment;

    use super::*;

    /// The message and the command after it, from input that comes `step` bytes at a time.
    async fn read(input: &[u8], step: usize) -> (Result<Bytes, u16>, BytesMut) {
        let text = "smtp.line_length = 1000\nlimits.request_size = 5000";
        let config = Arc::new(Config::from_text("test", text, &Environment::new()).unwrap());
        let (mut client, server) = tokio::io::duplex(step);
        let held_bytes = AtomicUsize::new(0);
        let serve = async {
            let mut line = Line::new(server, config.clone());
            let data = line.data(&mut Share::new(&held_bytes)).await.unwrap();
            (
                data.map_err(|reply| reply.code),
                line.command().await.unwrap().unwrap(),
            )
        };
        let (_, result) = tokio::join!(client.write_all(input), serve);
        assert_eq!(held_bytes.into_inner(), 0);
        result
    }

    #[tokio::test]
    async fn only_a_dot_between_two_crlf_ends_a_message() {
        let kept = "a\n.\nb\n.\r\nc\r.\r\nd\r\n";
        for step in [1, 2, 3, 7, 4096] {
            let input = format!("{kept}.\ne\r\n..\r\n..f\r\n.\r\nQUIT\r\n");
            let (data, next) = read(input.as_bytes(), step).await;
            assert_eq!(data.unwrap(), format!("{kept}\ne\r\n.\r\n.f\r\n"));
            assert_eq!(next, "QUIT\r\n");
        }
    }

    #[tokio::test]
    async fn a_message_past_a_limit_is_still_read_to_its_end() {
        for step in [1, 333, 8192] {
            for length in 995..1010 {
                let input = format!("{}.\r\nRSET\r\n.\r\nQUIT\r\n", "x".repeat(length));
                let (data, next) = read(input.as_bytes(), step).await;
                assert_eq!(data.err(), (length + 3 > 1000).then_some(554));
                assert_eq!(next, "QUIT\r\n");
            }
            let input = "line\r\n".repeat(1000) + ".\r\nQUIT\r\n";
            assert_eq!(
                read(input.as_bytes(), step).await,
                (Err(552), "QUIT\r\n".into())
            );
        }
    }
}
