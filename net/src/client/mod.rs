//! HTTP/1.1 connections to one peer, each with one request at a time. Redirects are not followed.

mod credentials;
mod peer;
mod streaming;

use std::{error::Error, future::poll_fn, time::Duration};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{
    HeaderMap, Request, StatusCode, Uri,
    body::Incoming,
    client::conn::http1,
    header::{self, HeaderValue},
    http::response,
};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use mmsc_config::{Access, HttpUrl, LoginScheme};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::task::AbortOnDropHandle;
use tower_service::Service;

use self::credentials::{DigestLogin, DigestSession};
pub use self::peer::{HttpPeer, Reply};
use crate::{NetError, error::describe, tls};

const LARGEST_HEAD_BYTES: usize = 64 << 10;
/// Firewalls forget idle connections without a word, and using one then costs a time-out.
const LONGEST_IDLE_TIME: Duration = Duration::from_secs(60);
const USER_AGENT: HeaderValue =
    HeaderValue::from_static(concat!("mmsc/", env!("CARGO_PKG_VERSION")));

/// For a caller that keeps its own connections. [`HttpPeer`] keeps them for the others.
pub struct HttpClient {
    connector: HttpsConnector<HttpConnector>,
    uri: Uri,
    target: Uri,
    /// They take the place of a request's own.
    headers: HeaderMap,
    digest: Option<DigestLogin>,
    timeout: Duration,
}

pub struct HttpConnection {
    sender: http1::SendRequest<Full<Bytes>>,
    answered_at: Option<Instant>,
    /// A nonce for each connection keeps its counts in the order that strict servers want.
    session: Option<DigestSession>,
    _driver: AbortOnDropHandle<hyper::Result<()>>,
}

/// An answer whose head has come.
pub struct Received {
    pub status: StatusCode,
    pub content_type: Option<HeaderValue>,
    /// After an error the connection is of no more use.
    pub body: Result<Bytes, NetError>,
}

impl HttpConnection {
    fn new(
        sender: http1::SendRequest<Full<Bytes>>,
        driver: impl Future<Output = hyper::Result<()>> + Send + 'static,
        session: Option<DigestSession>,
    ) -> Self {
        Self {
            sender,
            answered_at: None,
            session,
            _driver: AbortOnDropHandle::new(tokio::spawn(driver)),
        }
    }

    pub fn has_been_used(&self) -> bool {
        self.answered_at.is_some()
    }
}

impl HttpClient {
    /// Reads the files that `access` names, and opens no connection.
    pub fn new(url: &HttpUrl, access: &Access, timeout: Duration) -> Result<Self, NetError> {
        let uri = url.uri().clone();
        let unusable = |cause: &dyn Error| NetError::Setting(format!("the URL: {cause}"));
        let target = match uri.query() {
            Some(query) => format!("{}?{query}", uri.path()).parse(),
            None => uri.path().parse::<Uri>(),
        };
        let host = uri.authority().map_or("", |authority| authority.as_str());
        let mut headers = HeaderMap::new();
        headers.insert(header::HOST, host.parse().map_err(|e| unusable(&e))?);
        headers.insert(header::USER_AGENT, USER_AGENT);
        headers.extend(access.headers.clone());
        let mut digest = None;
        match &access.login {
            Some(login) if login.scheme == LoginScheme::Digest => {
                digest = Some(DigestLogin(login.clone()));
            }
            Some(login) => drop(headers.insert(header::AUTHORIZATION, credentials::basic(login)?)),
            None => {}
        }
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let builder = HttpsConnectorBuilder::new()
            .with_tls_config(tls::client_config(url, access)?)
            .https_or_http();
        Ok(Self {
            connector: builder.enable_http1().wrap_connector(tcp),
            target: target.map_err(|error| unusable(&error))?,
            uri,
            headers,
            digest,
            timeout,
        })
    }

    /// The URL's path and query.
    pub fn target(&self) -> &Uri {
        &self.target
    }

    /// The only error is [`NetError::Unreachable`].
    pub async fn reuse_or_connect(
        &self,
        kept: Option<HttpConnection>,
    ) -> Result<HttpConnection, NetError> {
        let ready = async {
            let mut session = None;
            if let Some(mut kept) = kept {
                let is_recent = |at: Instant| at.elapsed() < LONGEST_IDLE_TIME;
                if kept.answered_at.is_some_and(is_recent) && kept.sender.ready().await.is_ok() {
                    return Ok(kept);
                }
                session = kept.session;
            }
            self.connect(session).await
        };
        let late = |_| Err(NetError::Unreachable("timed out".into()));
        timeout(self.timeout, ready).await.unwrap_or_else(late)
    }

    async fn connect(&self, session: Option<DigestSession>) -> Result<HttpConnection, NetError> {
        #[cfg(feature = "simulation")]
        if let Some(stream) = crate::simulated::connect(self.uri.host().unwrap_or_default()) {
            let unreachable = |error: &dyn Error| NetError::Unreachable(error.to_string());
            let stream = hyper_util::rt::TokioIo::new(stream.map_err(|it| unreachable(&it))?);
            let handshake = http1::handshake(stream).await;
            let (sender, driver) = handshake.map_err(|it| unreachable(&it))?;
            return Ok(HttpConnection::new(sender, driver, session));
        }
        let handshake = async {
            let mut connector = self.connector.clone();
            poll_fn(|context| connector.poll_ready(context)).await?;
            let stream = connector.call(self.uri.clone()).await?;
            let mut protocol = http1::Builder::new();
            protocol
                .title_case_headers(true)
                .max_header_size(LARGEST_HEAD_BYTES)
                .max_buf_size(LARGEST_HEAD_BYTES);
            Ok::<_, Box<dyn Error + Send + Sync>>(protocol.handshake(stream).await?)
        };
        // A TLS handshake is a large future, and most requests never need it.
        let (sender, driver) = Box::pin(handshake)
            .await
            .map_err(|error| NetError::Unreachable(describe(&*error)))?;
        Ok(HttpConnection::new(sender, driver, session))
    }

    /// Sends a request that has a path and no Host, and again if a Digest challenge asks for it.
    pub async fn exchange(
        &self,
        connection: &mut HttpConnection,
        mut request: Request<Full<Bytes>>,
        most_bytes: usize,
    ) -> Result<Received, NetError> {
        for (name, value) in &self.headers {
            request.headers_mut().insert(name, value.clone());
        }
        let deadline = Instant::now() + self.timeout;
        let (mut head, body) = match &self.digest {
            None => send(connection, request, most_bytes, deadline).await?,
            Some(login) => {
                Box::pin(self.send_with_digest(login, connection, request, most_bytes, deadline))
                    .await?
            }
        };
        Ok(Received {
            status: head.status,
            content_type: head.headers.remove(header::CONTENT_TYPE),
            body,
        })
    }

    async fn send_with_digest(
        &self,
        login: &DigestLogin,
        connection: &mut HttpConnection,
        request: Request<Full<Bytes>>,
        most_bytes: usize,
        deadline: Instant,
    ) -> Result<Answer, NetError> {
        let first = match &mut connection.session {
            Some(session) => session.sign(request.clone())?,
            None => request.clone(),
        };
        let (head, body) = send(connection, first, most_bytes, deadline).await?;
        let challenged = Some(&head).filter(|head| head.status == StatusCode::UNAUTHORIZED);
        let Some(mut session) = challenged.and_then(|head| login.session(&head.headers)) else {
            return Ok((head, body));
        };
        let second = session.sign(request)?;
        let ready = async {
            if body.is_err() || connection.sender.ready().await.is_err() {
                *connection = self.connect(None).await?;
            }
            Ok(())
        };
        let late = |_| Err(NetError::TimedOut);
        timeout_at(deadline, ready).await.unwrap_or_else(late)?;
        // Some servers close after a challenge without saying so.
        let answer = match send(connection, second.clone(), most_bytes, deadline).await {
            Err(NetError::Broken(_)) if connection.has_been_used() => {
                let fresh = timeout_at(deadline, self.connect(None)).await;
                *connection = fresh.map_err(|_| NetError::TimedOut)??;
                send(connection, second, most_bytes, deadline).await
            }
            answer => answer,
        };
        connection.session = Some(session);
        answer
    }
}

type Answer = (response::Parts, Result<Bytes, NetError>);

async fn send(
    connection: &mut HttpConnection,
    request: Request<Full<Bytes>>,
    most_bytes: usize,
    deadline: Instant,
) -> Result<Answer, NetError> {
    let (head, body) = timeout_at(deadline, connection.sender.send_request(request))
        .await
        .map_err(|_| NetError::TimedOut)?
        .map_err(|error| NetError::Broken(describe(&error)))?
        .into_parts();
    let body = timeout_at(deadline, read_body(body, most_bytes)).await;
    let body = body.unwrap_or(Err(NetError::TimedOut));
    connection.answered_at = Some(Instant::now());
    Ok((head, body))
}

/// Copies, since even a slice of one byte would keep its whole read buffer alive.
async fn read_body(mut body: Incoming, most_bytes: usize) -> Result<Bytes, NetError> {
    let mut whole = Vec::new();
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|error| NetError::Broken(describe(&error)))?;
        let slice = frame.into_data().unwrap_or_default();
        if whole.len() + slice.len() > most_bytes {
            return Err(NetError::TooLong { most_bytes });
        }
        whole.extend_from_slice(&slice);
    }
    Ok(whole.into())
}
