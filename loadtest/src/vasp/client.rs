//! Posts requests to the MM7 endpoint.

use std::{collections::HashSet, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use hyper::{Request, StatusCode, Uri};

use super::{Submit, xml};
use crate::{
    HttpAnswer, Ledger, Number,
    http::{self, Retries},
};

const IDLE_CONNECTIONS: usize = 64;
/// Some servers take minutes over a large request.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(600);
const PARTIAL_SUCCESS: u16 = 1100;
const SERVICE_UNAVAILABLE: u16 = 4006;

#[derive(Clone, Debug)]
pub struct Account {
    pub id: String,
    pub password: String,
    pub short_code: String,
}

impl Default for Account {
    fn default() -> Self {
        Self {
            id: "acme".to_owned(),
            password: "secret".to_owned(),
            short_code: "12345".to_owned(),
        }
    }
}

impl Account {
    /// The value of the Authorization header.
    pub fn authorization(&self) -> String {
        let credentials = format!("{}:{}", self.id, self.password);
        format!("Basic {}", STANDARD.encode(credentials))
    }
}

/// A SubmitRsp, a fault, or an HTTP error with neither.
#[derive(Clone, Debug)]
pub struct SubmitAnswer {
    pub status_code: Option<u16>,
    pub message_id: Option<String>,
    pub details: Option<String>,
    pub http: HttpAnswer,
}

impl From<HttpAnswer> for SubmitAnswer {
    fn from(http: HttpAnswer) -> Self {
        let body = String::from_utf8_lossy(&http.body);
        Self {
            status_code: xml::text(&body, "StatusCode").and_then(|code| code.parse().ok()),
            message_id: xml::text(&body, "MessageID"),
            details: xml::text(&body, "Details"),
            http,
        }
    }
}

impl SubmitAnswer {
    pub fn is_accepted(&self) -> bool {
        matches!(self.status_code, Some(1000..2000))
    }

    /// The MessageID, or an error that quotes the refusal.
    pub fn accepted(self) -> Result<String> {
        ensure!(
            self.is_accepted(),
            "the submit was refused with HTTP {}: {}",
            self.http.status,
            String::from_utf8_lossy(&self.http.body)
        );
        self.message_id.context("the SubmitRsp has no MessageID")
    }

    fn is_temporary(&self) -> bool {
        self.status_code == Some(SERVICE_UNAVAILABLE)
            || self.http.status == StatusCode::SERVICE_UNAVAILABLE
    }

    /// The numbers that a partial success names.
    fn refused_numbers(&self) -> HashSet<Number> {
        if self.status_code != Some(PARTIAL_SUCCESS) {
            return HashSet::new();
        }
        let words = self.http.body.split(|byte| !byte.is_ascii_digit());
        words.filter_map(Number::parse).collect()
    }
}

/// Cheap to clone; clones share their connections.
#[derive(Clone)]
pub struct Vasp {
    client: http::Client,
    url: Uri,
    account: Account,
    patience: Duration,
    ledger: Arc<Ledger>,
}

impl Vasp {
    /// A URL with no path gets `/mm7`.
    pub fn new(mm7_url: &str, account: Account, ledger: Arc<Ledger>) -> Result<Self> {
        Ok(Self {
            client: http::Client::new(IDLE_CONNECTIONS, ANSWER_TIMEOUT),
            url: http::endpoint(mm7_url, "/mm7")?,
            account,
            patience: Duration::ZERO,
            ledger,
        })
    }

    pub fn with_account(self, account: Account) -> Self {
        Self { account, ..self }
    }

    /// Makes `submit` send the same bytes again, for this long, after 4006 or a connection error.
    pub fn retrying_for(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Enters the recipients in the ledger and posts the request. A refusal is an answer, not an error.
    pub async fn submit(&self, submit: &Submit) -> Result<SubmitAnswer> {
        let (mut numbers, body) = (submit.numbers(), submit.encode(&self.account));
        self.ledger
            .submit(numbers.iter().copied(), &submit.expectation());
        let mut retries = Retries::lasting(self.patience);
        let answer = loop {
            let answer = self.post(Submit::CONTENT_TYPE, body.clone()).await;
            let answer = answer.map(SubmitAnswer::from);
            let is_final = answer.as_ref().is_ok_and(|answer| !answer.is_temporary());
            if is_final || !retries.wait().await {
                break answer?;
            }
        };
        if answer.is_accepted() {
            let refused = answer.refused_numbers();
            numbers.retain(|number| !refused.contains(number));
            self.ledger
                .acknowledge(numbers, answer.message_id.as_deref());
        }
        Ok(answer)
    }

    /// Posts any bytes once, with the account's credentials. The ledger is not told.
    pub async fn post(&self, content_type: &str, body: impl Into<Bytes>) -> Result<HttpAnswer> {
        let authorization = self.account.authorization();
        let headers = [
            ("Authorization", authorization.as_str()),
            ("Content-Type", content_type),
            ("SOAPAction", "\"\""),
        ];
        self.post_with_headers(&headers, body).await
    }

    /// As [`Self::post`], with these headers and no others.
    pub async fn post_with_headers(
        &self,
        headers: &[(&str, &str)],
        body: impl Into<Bytes>,
    ) -> Result<HttpAnswer> {
        let mut request = Request::post(&self.url);
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let answer = self.client.send(request.body(body.into())?).await;
        answer.with_context(|| format!("cannot post to {}", self.url))
    }
}
