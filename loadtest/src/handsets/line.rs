//! One handset's HTTP, as it leaves the carrier's gateway.

use anyhow::{Context, Error, Result, anyhow};
use bytes::Bytes;
use hyper::{
    Request, StatusCode, Uri,
    header::{ACCEPT, CONTENT_TYPE, HOST},
    http::request::Builder,
};
use mmsc_wire::mm1;

use super::Shared;
use crate::{HttpAnswer, Number, http::Retries};

pub(super) enum Failure {
    Transient(Error),
    Permanent(Error),
}

pub(super) struct Line<'a> {
    pub shared: &'a Shared,
    pub number: Number,
    mm1_url: Uri,
}

impl<'a> Line<'a> {
    /// Waits until the server's address is known.
    pub async fn open(shared: &'a Shared, number: Number) -> Result<Self> {
        let mut mm1_url = shared.mm1_url.subscribe();
        let mm1_url = mm1_url.wait_for(Option::is_some).await?.clone();
        Ok(Self {
            shared,
            number,
            mm1_url: mm1_url.context("no MM1 URL")?,
        })
    }

    pub async fn get<T>(
        &self,
        url: &Uri,
        read: impl Fn(HttpAnswer) -> Result<T, Failure>,
    ) -> Result<T> {
        // Handsets talk to the MMSC's host only. A URL that names another goes to the MM1 address.
        let request = || match (url.authority(), self.mm1_url.authority()) {
            (Some(named), Some(mm1)) if named.host() != mm1.host() => {
                let path = url.path_and_query().map_or("/", |path| path.as_str());
                Request::get(format!("http://{mm1}{path}")).header(HOST, named.as_str())
            }
            _ => Request::get(url),
        };
        let outcome = self.exchange(request, Bytes::new(), read).await;
        outcome.with_context(|| format!("GET {url}"))
    }

    pub async fn post<T>(
        &self,
        pdu: Bytes,
        read: impl Fn(HttpAnswer) -> Result<T, Failure>,
    ) -> Result<T> {
        let request = || Request::post(&self.mm1_url).header(CONTENT_TYPE, mm1::MEDIA_TYPE);
        let outcome = self.exchange(request, pdu, read).await;
        outcome.with_context(|| format!("POST {}", self.mm1_url))
    }

    /// Posts a PDU that has no confirmation.
    pub async fn tell(&self, pdu: Vec<u8>) -> Result<()> {
        self.post(pdu.into(), |_| Ok(())).await
    }

    /// Tries until `read` takes an answer, a failure is permanent, or patience runs out.
    async fn exchange<T>(
        &self,
        request: impl Fn() -> Builder,
        body: Bytes,
        read: impl Fn(HttpAnswer) -> Result<T, Failure>,
    ) -> Result<T> {
        let mut retries = Retries::lasting(self.shared.patience);
        loop {
            let request = self.identify(request()).body(body.clone())?;
            let answer = self.shared.client.send(request).await;
            let answer = answer.map_err(Failure::Transient).and_then(require_success);
            match answer.and_then(&read) {
                Ok(value) => return Ok(value),
                Err(Failure::Transient(_)) if retries.wait().await => {}
                Err(Failure::Transient(error) | Failure::Permanent(error)) => return Err(error),
            }
        }
    }

    fn identify(&self, mut request: Builder) -> Builder {
        let choice = self.shared.headers.read().clone();
        for (name, value) in choice(self.number) {
            request = request.header(name, value);
        }
        let headers = request.headers_ref();
        if !headers.is_some_and(|headers| headers.contains_key(ACCEPT)) {
            request = request.header(ACCEPT, "*/*");
        }
        request.header("X-MSISDN", self.number.digits())
    }
}

fn require_success(answer: HttpAnswer) -> Result<HttpAnswer, Failure> {
    match answer.status {
        status if status.is_success() => Ok(answer),
        status if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
            Err(Failure::Transient(anyhow!("HTTP {status}")))
        }
        status => Err(Failure::Permanent(anyhow!("HTTP {status}"))),
    }
}
