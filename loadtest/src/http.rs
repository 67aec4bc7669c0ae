//! The HTTP that the simulated parties share.

use std::{io, time::Duration};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{
    HeaderMap, Method, Request, Response, StatusCode, Uri, body::Incoming, server::conn::http1,
    service::service_fn,
};
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::{TokioExecutor, TokioIo},
};
use tokio::net::TcpStream;

const MAX_BODY_BYTES: usize = 64 << 20;
const FIRST_BACK_OFF: Duration = Duration::from_millis(10);
const LONGEST_BACK_OFF: Duration = Duration::from_millis(250);

#[derive(Clone, Debug)]
pub struct HttpAnswer {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
}

#[derive(Clone, Debug)]
pub struct HttpRequest {
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: Bytes,
}

/// Keeps its connections alive.
#[derive(Clone)]
pub(crate) struct Client {
    pool: legacy::Client<HttpConnector, Full<Bytes>>,
    timeout: Duration,
}

impl Client {
    pub fn new(idle_connections: usize, timeout: Duration) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        let pool = legacy::Client::builder(TokioExecutor::new())
            .pool_max_idle_per_host(idle_connections)
            .build(connector);
        Self { pool, timeout }
    }

    pub async fn send(&self, request: Request<Bytes>) -> Result<HttpAnswer> {
        let exchange = async {
            let (head, body) = self
                .pool
                .request(request.map(Full::new))
                .await?
                .into_parts();
            Ok(HttpAnswer {
                status: head.status,
                headers: head.headers,
                body: read_body(body).await?,
            })
        };
        let answer = tokio::time::timeout(self.timeout, exchange).await;
        answer.with_context(|| format!("no answer within {:?}", self.timeout))?
    }
}

/// Spaces the attempts at one request, for a limited time.
pub(crate) struct Retries {
    deadline: tokio::time::Instant,
    back_off: Duration,
}

impl Retries {
    pub fn lasting(patience: Duration) -> Self {
        Self {
            deadline: tokio::time::Instant::now() + patience,
            back_off: FIRST_BACK_OFF,
        }
    }

    /// Waits before another attempt, or says that there is no time for one.
    pub async fn wait(&mut self) -> bool {
        if tokio::time::Instant::now() >= self.deadline {
            return false;
        }
        tokio::time::sleep(self.back_off).await;
        self.back_off = LONGEST_BACK_OFF.min(self.back_off * 2);
        true
    }
}

/// Parses an `http` URL, and gives it `default_path` if it ends at the port.
pub(crate) fn endpoint(url: &str, default_path: &str) -> Result<Uri> {
    let rest = url.strip_prefix("http://");
    let rest = rest.with_context(|| format!("{url} does not start with http://"))?;
    let path = if rest.contains('/') { "" } else { default_path };
    let uri: Uri = format!("{url}{path}")
        .parse()
        .with_context(|| format!("{url} is not a URL"))?;
    ensure!(uri.host().is_some(), "{url} names no host");
    Ok(uri)
}

/// Serves one connection. Where `answer` gives nothing, the connection is closed instead.
pub(crate) async fn serve<F>(stream: TcpStream, answer: impl Fn(HttpRequest) -> F)
where
    F: Future<Output = Option<Response<Bytes>>>,
{
    let answer = &answer;
    let service = service_fn(move |request: Request<Incoming>| async move {
        let (head, body) = request.into_parts();
        let request = HttpRequest {
            method: head.method,
            uri: head.uri,
            headers: head.headers,
            body: read_body(body).await?,
        };
        let response = answer(request).await;
        let response = response.ok_or(io::Error::from(io::ErrorKind::ConnectionAborted))?;
        io::Result::Ok(response.map(Full::new))
    });
    // Tests kill the client, so a broken connection is no news.
    let _ = http1::Builder::new()
        .serve_connection(TokioIo::new(stream), service)
        .await;
}

pub(crate) fn response(
    status: StatusCode,
    content_type: &'static str,
    body: impl Into<Bytes>,
) -> Response<Bytes> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    let content_type = hyper::header::HeaderValue::from_static(content_type);
    let headers = response.headers_mut();
    headers.insert(hyper::header::CONTENT_TYPE, content_type);
    response
}

async fn read_body(body: Incoming) -> io::Result<Bytes> {
    let body = Limited::new(body, MAX_BODY_BYTES).collect().await;
    Ok(body.map_err(io::Error::other)?.to_bytes())
}
