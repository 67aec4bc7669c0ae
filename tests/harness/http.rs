//! HTTP written by hand, so that a test decides every byte and when it is sent.

use std::net::SocketAddr;

use bytes::BytesMut;
use hyper::header::{CONTENT_LENGTH, HeaderName};
use mmsc_loadtest::HttpAnswer;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use super::PATIENCE;

pub type Headers<'a> = &'a [(&'a str, &'a str)];

pub struct Connection<S = TcpStream> {
    stream: S,
    input: BytesMut,
}

impl From<TcpStream> for Connection {
    fn from(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        Self::over(stream)
    }
}

impl Connection {
    pub async fn open(address: SocketAddr) -> Self {
        TcpStream::connect(address).await.unwrap().into()
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> Connection<S> {
    pub fn over(stream: S) -> Self {
        let input = BytesMut::new();
        Self { stream, input }
    }

    /// A server may answer and close before all is written, so only the answer counts.
    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        let written = timeout(PATIENCE, self.stream.write_all(bytes.as_ref())).await;
        drop(written.expect("the server neither reads nor closes"));
    }

    /// The next answer, an interim one included.
    pub async fn answer(&mut self) -> HttpAnswer {
        let mut answer = self.answer_head().await;
        let length = answer.headers.get(CONTENT_LENGTH);
        let length = length.map_or(0, |length| length.to_str().unwrap().parse().unwrap());
        while self.input.len() < length {
            assert!(self.read().await, "the answer is cut short: {answer:?}");
        }
        answer.body = self.input.split_to(length).freeze();
        answer
    }

    /// The next answer, with its body left unread.
    pub async fn answer_head(&mut self) -> HttpAnswer {
        loop {
            let mut headers = [httparse::EMPTY_HEADER; 32];
            let mut head = httparse::Response::new(&mut headers);
            if let httparse::Status::Complete(length) = head.parse(&self.input).unwrap() {
                let header = |header: &httparse::Header| {
                    let name: HeaderName = header.name.parse().unwrap();
                    (name, header.value.try_into().unwrap())
                };
                let answer = HttpAnswer {
                    status: head.code.unwrap().try_into().unwrap(),
                    headers: head.headers.iter().map(header).collect(),
                    body: Default::default(),
                };
                drop(self.input.split_to(length));
                return answer;
            }
            assert!(self.read().await, "the server closed without an answer");
        }
    }

    /// Returns what the server still sends, once it has closed.
    pub async fn closed(mut self) -> Vec<u8> {
        while self.read().await {}
        self.input.into()
    }

    async fn read(&mut self) -> bool {
        self.input.reserve(4096);
        let read = timeout(PATIENCE, self.stream.read_buf(&mut self.input)).await;
        matches!(read.expect("the server is silent"), Ok(1..))
    }
}

/// An HTTP/1.1 request up to its body. `start` is the method and the target.
pub fn head(start: &str, headers: Headers) -> String {
    let mut head = format!("{start} HTTP/1.1\r\nHost: mms.example.net\r\n");
    for (name, value) in headers {
        head.extend([name, ": ", value, "\r\n"]);
    }
    head + "\r\n"
}

/// One request on a connection of its own.
pub async fn exchange(address: SocketAddr, request: impl AsRef<[u8]>) -> HttpAnswer {
    let mut connection = Connection::open(address).await;
    connection.send(request).await;
    connection.answer().await
}

pub async fn get(address: SocketAddr, target: &str, headers: Headers<'_>) -> HttpAnswer {
    exchange(address, head(&format!("GET {target}"), headers)).await
}

pub async fn post(
    address: SocketAddr,
    target: &str,
    headers: Headers<'_>,
    body: &[u8],
) -> HttpAnswer {
    let length = body.len().to_string();
    let headers = [headers, &[("Content-Length", &length)]].concat();
    let head = head(&format!("POST {target}"), &headers);
    exchange(address, [head.as_bytes(), body].concat()).await
}

pub fn text(answer: &HttpAnswer) -> String {
    String::from_utf8_lossy(&answer.body).into_owned()
}
