//! HTTP/1.1 connections to one peer, each with one request at a time.

use std::{error::Error, future::poll_fn, time::Duration};

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{
    Request, StatusCode, Uri,
    client::conn::http1,
    header::{self, HeaderValue},
};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use metrics::Histogram;
use mmsc_config::HttpUrl;
use rustls::ClientConfig;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::task::AbortOnDropHandle;
use tower_service::Service;

use crate::work::Fault;

const LARGEST_HEAD_BYTES: usize = 64 << 10;
const LARGEST_BODY_BYTES: usize = 64 << 10;
/// Firewalls forget idle connections without a word, and using one then costs a time-out.
const LONGEST_IDLE_TIME: Duration = Duration::from_secs(60);
const USER_AGENT: HeaderValue =
    HeaderValue::from_static(concat!("mmsc/", env!("CARGO_PKG_VERSION")));

pub struct Client {
    connector: HttpsConnector<HttpConnector>,
    uri: Uri,
    host: Option<HeaderValue>,
    timeout: Duration,
    durations: Histogram,
}

pub struct Connection {
    sender: http1::SendRequest<Full<Bytes>>,
    answered_at: Option<Instant>,
    _driver: AbortOnDropHandle<hyper::Result<()>>,
}

pub struct Reply {
    pub status: StatusCode,
    pub content_type: Option<HeaderValue>,
    /// `None` when it was too long or did not end.
    pub body: Option<Bytes>,
}

impl Connection {
    pub fn has_been_used(&self) -> bool {
        self.answered_at.is_some()
    }
}

impl Client {
    pub fn new(url: &HttpUrl, tls: ClientConfig, timeout: Duration, durations: Histogram) -> Self {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let builder = HttpsConnectorBuilder::new()
            .with_tls_config(tls)
            .https_or_http();
        let uri = url.uri().clone();
        Self {
            connector: builder.enable_http1().wrap_connector(tcp),
            host: uri
                .authority()
                .and_then(|authority| authority.as_str().parse().ok()),
            uri,
            timeout,
            durations,
        }
    }

    pub async fn reuse_or_connect(&self, kept: Option<Connection>) -> Result<Connection, String> {
        let is_recent = |kept: &Connection| {
            kept.answered_at
                .is_some_and(|at| at.elapsed() < LONGEST_IDLE_TIME)
        };
        let ready = async {
            if let Some(mut connection) = kept.filter(is_recent)
                && connection.sender.ready().await.is_ok()
            {
                return Ok(connection);
            }
            // A TLS handshake is a large future, and most requests never need it.
            Box::pin(self.connect()).await
        };
        match timeout(self.timeout, ready).await {
            Ok(result) => result.map_err(|error| format!("cannot connect: {}", describe(&*error))),
            Err(_) => Err("cannot connect: timed out".into()),
        }
    }

    async fn connect(&self) -> Result<Connection, Box<dyn Error + Send + Sync>> {
        let mut connector = self.connector.clone();
        poll_fn(|context| connector.poll_ready(context)).await?;
        let stream = connector.call(self.uri.clone()).await?;
        let (sender, driver) = http1::Builder::new()
            .title_case_headers(true)
            .max_buf_size(LARGEST_HEAD_BYTES)
            .handshake(stream)
            .await?;
        Ok(Connection {
            sender,
            answered_at: None,
            _driver: AbortOnDropHandle::new(tokio::spawn(driver)),
        })
    }

    pub async fn exchange(
        &self,
        connection: &mut Connection,
        mut request: Request<Full<Bytes>>,
    ) -> Result<Reply, (Fault, String)> {
        if let Some(host) = &self.host {
            request
                .headers_mut()
                .entry(header::HOST)
                .or_insert_with(|| host.clone());
        }
        request
            .headers_mut()
            .entry(header::USER_AGENT)
            .or_insert(USER_AGENT);
        let sent_at = Instant::now();
        let deadline = sent_at + self.timeout;
        let (mut head, body) =
            match timeout_at(deadline, connection.sender.send_request(request)).await {
                Ok(Ok(response)) => response.into_parts(),
                Ok(Err(error)) => return Err((Fault::Broken, describe(&error))),
                Err(_) => return Err((Fault::TimedOut, "no answer in time".into())),
            };
        let body = timeout_at(deadline, Limited::new(body, LARGEST_BODY_BYTES).collect()).await;
        let answered_at = *connection.answered_at.insert(Instant::now());
        self.durations.record(answered_at - sent_at);
        Ok(Reply {
            status: head.status,
            content_type: head.headers.remove(header::CONTENT_TYPE),
            body: body.ok().and_then(Result::ok).map(|body| body.to_bytes()),
        })
    }
}

/// These errors keep what is useful in their sources. None repeats the URL.
fn describe(error: &(dyn Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |error| (*error).source());
    chain
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}
