//! The cheap client of the submit benchmarks and of their floor: per request
//! one write, one read and a search for the status code.

use std::{io, net::SocketAddr, sync::LazyLock};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use hyper::Uri;
use memchr::memmem::Finder;
use mmsc_wire::mm1::{self, ResponseStatus};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
};
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::template::{Interface, Template};
use crate::Number;

const MAX_ANSWER_BYTES: usize = 1 << 20;
const MAX_HEADERS: usize = 32;

static STATUS_CODE: LazyLock<Finder> = LazyLock::new(|| Finder::new("StatusCode"));

/// Where requests go, and what they look like.
#[derive(Clone)]
pub(super) struct Client {
    address: SocketAddr,
    tls: Option<TlsConnector>,
    template: Template,
}

impl Client {
    pub async fn new(url: &Uri, tls: Option<TlsConnector>, template: Template) -> Result<Self> {
        let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
        let mut addresses = tokio::net::lookup_host((host, url.port_u16().unwrap_or(80))).await?;
        Ok(Self {
            address: addresses.next().context("the host has no address")?,
            tls,
            template,
        })
    }

    /// It connects with its first request.
    pub fn connection(&self) -> Connection {
        Connection {
            client: self.clone(),
            stream: None,
            input: Vec::with_capacity(4096),
        }
    }

    async fn connect(&self) -> io::Result<Stream> {
        let stream = TcpStream::connect(self.address).await?;
        stream.set_nodelay(true)?;
        Ok(match &self.tls {
            Some(tls) => Stream::Tls(Box::new(
                tls.connect(self.address.ip().into(), stream).await?,
            )),
            None => Stream::Plain(stream),
        })
    }
}

enum Stream {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

pub(super) struct Connection {
    client: Client,
    stream: Option<Stream>,
    input: Vec<u8>,
}

impl Connection {
    /// Makes the request with this serial number the next, and gives its recipient.
    pub fn prepare(&mut self, index: usize) -> io::Result<Number> {
        self.client.template.patch(index)
    }

    /// False when the server is busy.
    pub async fn post(&mut self) -> Result<bool> {
        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            // Boxed, or every request's future would have room for a handshake.
            None => Box::pin(self.client.connect()).await?,
        };
        let (is_accepted, keeps_connection) = match &mut stream {
            Stream::Plain(stream) => self.exchange(stream).await?,
            Stream::Tls(stream) => self.exchange(stream).await?,
        };
        self.stream = keeps_connection.then_some(stream);
        Ok(is_accepted)
    }

    /// Whether the request is accepted, and whether the connection stays open.
    async fn exchange(
        &mut self,
        stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    ) -> Result<(bool, bool)> {
        let template = &self.client.template;
        stream.write_all_buf(&mut template.request()).await?;
        stream.flush().await?;
        self.input.clear();
        let answer = loop {
            let ended = stream.read_buf(&mut self.input).await? == 0;
            if let Some(answer) = Answer::frame(&self.input, ended)? {
                break answer;
            }
            if ended {
                let cause = "the connection was closed before the answer";
                bail!(io::Error::new(io::ErrorKind::UnexpectedEof, cause));
            }
            ensure!(self.input.len() < MAX_ANSWER_BYTES, "the answer has no end");
        };
        match answer.is_accepted(template.interface) {
            Some(is_accepted) => Ok((is_accepted, answer.keeps_connection)),
            None => bail!("{}", String::from_utf8_lossy(&self.input)),
        }
    }
}

struct Answer<'a> {
    http_status: u16,
    /// With its chunk framing, if it has any.
    body: &'a [u8],
    keeps_connection: bool,
}

impl<'a> Answer<'a> {
    /// False when the server is busy, and `None` for any other refusal.
    fn is_accepted(&self, interface: Interface) -> Option<bool> {
        match (self.http_status, interface) {
            (503, _) => Some(false),
            (http_status, Interface::Mm7) => match (http_status, status_code(self.body)?) {
                (200, b"1000") => Some(true),
                (_, b"4006") => Some(false),
                _ => None,
            },
            (_, Interface::Mm1) => {
                let confirmation = mm1::decode(Bytes::copy_from_slice(self.body)).ok()?;
                match confirmation.response_status()? {
                    ResponseStatus::Ok => Some(true),
                    ResponseStatus::TransientFailure | ResponseStatus::TransientNetworkProblem => {
                        Some(false)
                    }
                    _ => None,
                }
            }
        }
    }

    /// `None` until all of it is there.
    fn frame(input: &'a [u8], ended: bool) -> Result<Option<Self>> {
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut head = httparse::Response::new(&mut headers);
        let httparse::Status::Complete(head_bytes) = head.parse(input)? else {
            return Ok(None);
        };
        let header = |name: &str| {
            let mut headers = head.headers.iter();
            let found = headers.find(|header| header.name.eq_ignore_ascii_case(name));
            found.map(|header| header.value)
        };
        let body = &input[head_bytes..];
        let is_complete = match (header("content-length"), header("transfer-encoding")) {
            (_, Some(_)) => body.ends_with(b"\r\n0\r\n\r\n") || body == b"0\r\n\r\n",
            (Some(length), _) => body.len() >= str::from_utf8(length)?.parse()?,
            (None, None) => ended,
        };
        let persists = header("connection").map_or(head.version == Some(1), |value| {
            !value.eq_ignore_ascii_case(b"close")
        });
        Ok(is_complete.then_some(Self {
            http_status: head.code.unwrap_or_default(),
            body,
            keeps_connection: persists && !ended,
        }))
    }
}

fn status_code(body: &[u8]) -> Option<&[u8; 4]> {
    let element = body.get(STATUS_CODE.find(body)?..)?;
    let content = element.get(memchr::memchr(b'>', element)? + 1..)?;
    content.trim_ascii_start().first_chunk()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_is_complete_only_at_its_last_byte() {
        for (answer, keeps_connection) in [
            ("Content-Length: 18\r\n\r\n<m:StatusCode>4006", true),
            (
                "Transfer-Encoding: chunked\r\n\r\n11\r\n<StatusCode> 4006\r\n0\r\n\r\n",
                true,
            ),
            (
                "connection: Close\r\ncontent-length: 16\r\n\r\n<StatusCode>4006",
                false,
            ),
        ] {
            let answer = format!("HTTP/1.1 500 Error\r\n{answer}").into_bytes();
            for length in 0..answer.len() {
                assert!(Answer::frame(&answer[..length], false).unwrap().is_none());
            }
            let whole = Answer::frame(&answer, false).unwrap().unwrap();
            assert_eq!(status_code(whole.body), Some(b"4006"));
            assert_eq!(whole.keeps_connection, keeps_connection);
        }
    }
}
