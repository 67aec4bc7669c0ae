//! Just enough HTTP/1.1 to ask an ingress and to answer a dispatcher.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};

use super::BUFFER_BYTES;
use crate::process::Process;

const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
pub enum Listener {
    Mm7,
    Mm1,
}

pub struct Answer {
    pub status: u16,
    pub body: Vec<u8>,
}

/// Asks any ingress. `head` is the request line and headers. `None` when no answer comes in time.
pub async fn ask(listener: Listener, head: &str, body: &[u8]) -> Option<Answer> {
    let (process, ingress, _) = Process::any_ingress()?;
    let (mut near, far) = duplex(BUFFER_BYTES);
    process.spawn(async move {
        process.awake().await;
        match listener {
            Listener::Mm7 => ingress.serve_mm7(far).await,
            Listener::Mm1 => ingress.serve_mm1(far).await,
        }
    });
    let head = format!(
        "{head}\r\nHost: m.example.net\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    near.write_all(&[head.as_bytes(), body].concat())
        .await
        .ok()?;
    let (line, body) = tokio::time::timeout(PATIENCE, read(&mut near))
        .await
        .ok()??;
    let status = line.split(' ').nth(1)?.parse().ok()?;
    Some(Answer { status, body })
}

/// The first line and the body of a request or an answer. `None` when the stream ends first.
pub async fn read(stream: &mut DuplexStream) -> Option<(String, Vec<u8>)> {
    let mut bytes = Vec::with_capacity(4096);
    while stream.read_buf(&mut bytes).await.ok()? > 0 {
        let Some(line_end) = bytes.iter().position(|byte| *byte == b'\n') else {
            continue;
        };
        let (line, rest) = bytes.split_at(line_end + 1);
        let mut headers = [httparse::EMPTY_HEADER; 24];
        let httparse::Status::Complete((head_bytes, headers)) =
            httparse::parse_headers(rest, &mut headers).unwrap()
        else {
            continue;
        };
        let length = headers
            .iter()
            .find(|it| it.name.eq_ignore_ascii_case("content-length"));
        let length = length.map_or(0, |it| str::from_utf8(it.value).unwrap().parse().unwrap());
        if let Some(body) = rest[head_bytes..].get(..length) {
            return Some((String::from_utf8_lossy(line).into(), body.into()));
        }
    }
    None
}
