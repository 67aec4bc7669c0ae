//! What every listener does about clients that are too many, send too much or read too little.

mod activity;
mod stream;

use std::{io::Write, os::fd::AsRawFd};

use hyper::server::conn::http1;
use hyper_util::rt::TokioTimer;
use mmsc_config::Limits;
use rustix::process::{Resource, getrlimit};
use tokio::net::TcpStream;

pub use self::{
    activity::{Activity, Exchange},
    stream::HttpStream,
};

/// A connection's read buffer grows to this at most, unless its headers may be larger.
const READ_BUFFER_BYTES: usize = 128 << 10;
/// For the store, the links and the operator.
const RESERVED_FILES: u64 = 1024;

pub fn http_protocol(limits: &Limits) -> http1::Builder {
    let mut protocol = http1::Builder::new();
    protocol
        .timer(TokioTimer::new())
        .header_read_timeout(limits.idle_time.duration())
        .max_header_size(limits.header_size.bytes())
        .max_buf_size(READ_BUFFER_BYTES.max(2 * limits.header_size.bytes()));
    protocol
}

/// The limit that keeps a new client from joining the `open` ones.
pub fn limit_reached(stream: &TcpStream, open: usize, limits: &Limits) -> Option<&'static str> {
    if open >= limits.connections.get() {
        return Some("limits.connections");
    }
    // A socket gets the lowest free number, so the highest ones stay free whoever connects.
    let most_files = getrlimit(Resource::Nofile).current?;
    let first_reserved = most_files - RESERVED_FILES.min(most_files / 2);
    (stream.as_raw_fd() as u64 >= first_reserved).then_some("its limit on open files")
}

/// A new socket's buffer is empty, so this does not wait. A TLS handshake would.
pub fn turn_away(stream: TcpStream, words: &str) {
    let stream = stream.into_std();
    let _ = stream.and_then(|mut stream| stream.write(words.as_bytes()));
}

/// What [`turn_away`] says to an HTTP client.
pub fn http_busy(limit: &str) -> String {
    last_answer(
        "503 Service Unavailable\r\nRetry-After: 1",
        &format!("The server is at {limit}.\n"),
    )
}

fn last_answer(status: &str, text: &str) -> String {
    format!(
        "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Type: text/plain\r\n\
         Content-Length: {}\r\n\r\n{text}",
        text.len()
    )
}
