//! Calls to the admin API.

use std::{error::Error, time::Duration};

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use http_body_util::{BodyExt, Empty, Limited};
use hyper::{
    Method, Request, StatusCode,
    body::{Body, Incoming},
    header::{AUTHORIZATION, HeaderValue},
};
use mmsc_config::{HttpUrl, LoginScheme};
use mmsc_net::{HttpClient, NetError};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use tokio::time::timeout;

use super::remote::{self, Remote};
use crate::exit::Exit;

const LONGEST_ANSWER_BYTES: usize = 16 << 20;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub struct Admin {
    client: HttpClient,
    url: HttpUrl,
    pub timeout: Duration,
}

impl Admin {
    /// Opens no connection yet.
    pub fn new(remote: &Remote) -> Result<Self> {
        let config = remote.config(remote.admin_url.as_deref())?;
        let url = match (&remote.admin_url, &config) {
            (None, Some(config)) => {
                remote::local_url(config.listen.admin, config.tls.admin.is_some(), "")?
            }
            (url, _) => remote::url("--admin-url", url.as_deref().unwrap_or_default())?,
        };
        let configured =
            config.and_then(|config| config.admin.token.or(config.admin.read_only_token));
        let mut access = remote.access(&url)?;
        let vasp = remote.vasp.as_ref().zip(remote.password()?);
        match (remote.token()?.or(configured), vasp) {
            (Some(token), _) => {
                let header = HeaderValue::try_from(format!("Bearer {}", token.expose().trim()));
                let header = header.map_err(|_| anyhow!("the token is not one line of text"))?;
                access.headers.insert(AUTHORIZATION, header);
            }
            (None, Some((id, password))) => {
                access.login = Some(remote::login(LoginScheme::Basic, id, password));
            }
            (None, None) if access.key_pair.is_some() => {}
            (None, None) => {
                return Err(Exit::Usage.because(
                    "the admin API needs credentials: give --config with an admin.token, \
                     or MMSC_TOKEN or --token-file, or --vasp with MMSC_PASSWORD",
                ));
            }
        }
        Ok(Self {
            client: HttpClient::new(&url, &access, remote.timeout)?,
            timeout: remote.timeout,
            url,
        })
    }

    /// A path is what follows `/api/v1/`.
    pub async fn get(&self, path: &str) -> Result<Value> {
        self.json(self.open(Method::GET, path).await?).await
    }

    pub async fn post(&self, path: &str) -> Result<Value> {
        self.json(self.open(Method::POST, path).await?).await
    }

    /// The body of a successful answer, as it comes.
    pub async fn open(&self, method: Method, path: &str) -> Result<Incoming> {
        let answer = self.send(method, path, Empty::<Bytes>::new());
        timeout(self.timeout, answer)
            .await
            .map_err(|_| self.failed(NetError::TimedOut))?
    }

    /// With no time-out, which is the caller's to set.
    pub async fn send<B>(&self, method: Method, path: &str, body: B) -> Result<Incoming>
    where
        B: Body<Data: Send, Error: Into<Box<dyn Error + Send + Sync>>> + Send + 'static,
    {
        let base = self
            .url
            .uri()
            .path()
            .trim_end_matches('/')
            .trim_end_matches("/api/v1");
        let request = Request::builder()
            .method(method)
            .uri(format!("{base}/api/v1/{path}"));
        let answer = self.client.stream(request.body(body)?).await;
        let (head, body) = answer.map_err(|error| self.failed(error))?.into_parts();
        if head.status.is_success() {
            return Ok(body);
        }
        let refusal = self.json(body).await.unwrap_or_default();
        let cause = refusal["error"].as_str();
        let exit = match head.status {
            StatusCode::NOT_FOUND if cause.is_some() => Exit::NotFound,
            StatusCode::TOO_MANY_REQUESTS | StatusCode::REQUEST_TIMEOUT => Exit::Unavailable,
            status if status.is_server_error() => Exit::Unavailable,
            _ => Exit::Refused,
        };
        Err(exit.because(match (head.status, cause) {
            (StatusCode::UNAUTHORIZED, Some(cause)) => {
                format!("{} refuses the credentials: {cause}", self.url)
            }
            (_, Some(cause)) => cause.to_owned(),
            (status, None) => format!("{} answers {status}: is it the admin listener?", self.url),
        }))
    }

    pub async fn json(&self, body: Incoming) -> Result<Value> {
        let whole = timeout(
            self.timeout,
            Limited::new(body, LONGEST_ANSWER_BYTES).collect(),
        );
        let whole = whole.await.map_err(|_| self.failed(NetError::TimedOut))?;
        let whole = whole.map_err(|error| self.failed(NetError::Broken(error.to_string())))?;
        serde_json::from_slice(&whole.to_bytes()).with_context(|| {
            format!(
                "{} does not answer in JSON: is it the admin listener?",
                self.url
            )
        })
    }

    pub fn failed(&self, error: NetError) -> anyhow::Error {
        anyhow::Error::new(error).context(format!("the admin API at {}", self.url))
    }
}

/// One segment of a path, or one value of a query.
pub fn encoded(text: &str) -> String {
    utf8_percent_encode(text.trim(), RESERVED).to_string()
}
