//! Posts requests to the MM7 endpoint.

use std::{collections::HashSet, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use hyper::{Request, StatusCode, Uri};

use super::{Replace, Submit, replace::cancel_envelope, xml};
use crate::{
    HttpAnswer, Ledger, Number, Stage,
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

/// The response to any request, a fault, or an HTTP error with neither.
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
            "the request was refused with HTTP {}: {}",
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

    /// Makes each request send the same bytes again, for this long, after 4006 or a connection error.
    pub fn retrying_for(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Enters the recipients in the ledger and posts the request. A refusal is an answer, not an error.
    pub async fn submit(&self, submit: &Submit) -> Result<SubmitAnswer> {
        let (mut numbers, body) = (submit.numbers(), submit.encode(&self.account));
        self.ledger
            .submit(numbers.iter().copied(), &submit.expectation());
        let answer = self.ask(Submit::CONTENT_TYPE, body).await?;
        if answer.is_accepted() {
            let refused = answer.refused_numbers();
            numbers.retain(|number| !refused.contains(number));
            self.ledger
                .acknowledge(numbers, answer.message_id.as_deref());
        }
        Ok(answer)
    }

    /// After a success the ledger waits for nothing more, and lets pass what was under way.
    /// [`Ledger::cancel`] makes it strict.
    pub async fn cancel(&self, message_id: &str) -> Result<SubmitAnswer> {
        self.send_cancel(message_id, false).await
    }

    /// As [`Self::cancel`], and also reaches the handsets that have retrieved.
    pub async fn extended_cancel(&self, message_id: &str) -> Result<SubmitAnswer> {
        self.send_cancel(message_id, true).await
    }

    /// The ledger then takes the old content or the new. For the extended form it ignores
    /// the handsets that have retrieved, since they get a second message.
    pub async fn replace(&self, replace: &Replace) -> Result<SubmitAnswer> {
        let ledger = &self.ledger;
        let numbers = ledger.recipients_of(&replace.message_id);
        if !replace.parts.is_empty() {
            ledger.allow_content(&numbers, &replace.parts);
        }
        let has_retrieved = |number: &Number| ledger.has_reached(*number, Stage::Retrieved);
        let (served, waiting): (Vec<_>, Vec<_>) = numbers.into_iter().partition(has_retrieved);
        if replace.is_extended {
            ledger.ignore(served);
        }
        let body = replace.encode(&self.account);
        let answer = self.ask(Submit::CONTENT_TYPE, body).await?;
        if answer.is_accepted() && replace.read_report == Some(false) {
            for number in waiting {
                ledger.excuse(number, Stage::ReadReported);
            }
        }
        Ok(answer)
    }

    async fn send_cancel(&self, message_id: &str, is_extended: bool) -> Result<SubmitAnswer> {
        let envelope = cancel_envelope(&self.account, message_id, is_extended);
        let answer = self.ask("text/xml; charset=utf-8", envelope.into()).await?;
        if answer.is_accepted() {
            self.ledger.release(self.ledger.recipients_of(message_id));
        }
        Ok(answer)
    }

    async fn ask(&self, content_type: &str, body: Bytes) -> Result<SubmitAnswer> {
        let mut retries = Retries::lasting(self.patience);
        loop {
            let answer = self.post(content_type, body.clone()).await;
            let answer = answer.map(SubmitAnswer::from);
            let is_final = answer.as_ref().is_ok_and(|answer| !answer.is_temporary());
            if is_final || !retries.wait().await {
                return answer;
            }
        }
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
