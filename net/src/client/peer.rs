//! One URL, with a pool of connections.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::{
    HeaderMap, Method, Request, StatusCode,
    header::{CONTENT_TYPE, HeaderValue},
};
use mmsc_config::{Access, HttpUrl};
use parking_lot::Mutex;

use super::{HttpClient, HttpConnection};
use crate::NetError;

const MOST_IDLE_CONNECTIONS: usize = 64;

/// It opens a connection for each request in progress, so the caller bounds their number.
pub struct HttpPeer {
    client: HttpClient,
    /// The last used is the first reused, so that light traffic keeps few connections alive.
    idle: Mutex<Vec<HttpConnection>>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: StatusCode,
    pub content_type: Option<HeaderValue>,
    pub body: Bytes,
}

impl HttpPeer {
    /// Reads the files that `access` names, and opens no connection.
    pub fn new(url: &HttpUrl, access: &Access, timeout: Duration) -> Result<Self, NetError> {
        Ok(Self {
            client: HttpClient::new(url, access, timeout)?,
            idle: Mutex::default(),
        })
    }

    /// The time-out is for all of it. A request whose kept connection breaks is sent again.
    pub async fn send(
        &self,
        method: Method,
        content_type: Option<&'static str>,
        body: Bytes,
        most_bytes: usize,
    ) -> Result<Reply, NetError> {
        let header = content_type.map(|value| (CONTENT_TYPE, HeaderValue::from_static(value)));
        self.send_with(method, HeaderMap::from_iter(header), body, most_bytes)
            .await
    }

    /// As [`Self::send`], with any headers.
    pub async fn post(
        &self,
        headers: HeaderMap,
        body: Bytes,
        most_bytes: usize,
    ) -> Result<Reply, NetError> {
        self.send_with(Method::POST, headers, body, most_bytes)
            .await
    }

    async fn send_with(
        &self,
        method: Method,
        headers: HeaderMap,
        body: Bytes,
        most_bytes: usize,
    ) -> Result<Reply, NetError> {
        let mut request = Request::new(Full::new(body));
        *request.method_mut() = method;
        *request.uri_mut() = self.client.target().clone();
        *request.headers_mut() = headers;
        let exchange = self.exchange(request, most_bytes);
        let late = |_| Err(NetError::TimedOut);
        let reply = tokio::time::timeout(self.client.timeout, exchange).await;
        reply.unwrap_or_else(late)
    }

    async fn exchange(
        &self,
        request: Request<Full<Bytes>>,
        most_bytes: usize,
    ) -> Result<Reply, NetError> {
        let mut kept = self.idle.lock().pop();
        loop {
            let mut connection = self.client.reuse_or_connect(kept.take()).await?;
            let is_reused = connection.has_been_used();
            let exchange = self
                .client
                .exchange(&mut connection, request.clone(), most_bytes);
            let received = match exchange.await {
                // The peer may close an idle connection just as it is used. A new one will tell.
                Err(NetError::Broken(_)) if is_reused => continue,
                received => received?,
            };
            let body = received.body?;
            let mut idle = self.idle.lock();
            if idle.len() < MOST_IDLE_CONNECTIONS {
                idle.push(connection);
            }
            return Ok(Reply {
                status: received.status,
                content_type: received.content_type,
                body,
            });
        }
    }
}
