//! Answers, and the one shape of an error.

use bytes::Bytes;
use http_body_util::Full;
use hyper::{
    StatusCode,
    header::{CONTENT_TYPE, HeaderName, HeaderValue},
};
use mmsc_store::StoreError;
use serde_json::{Map, Value};

pub(crate) type Response = hyper::Response<Full<Bytes>>;
pub(crate) type Answer = Result<Response, Refusal>;

/// Is sent as `{"error": cause}`, beside any details.
#[derive(Debug)]
pub(crate) struct Refusal {
    pub status: StatusCode,
    pub cause: String,
    details: Map<String, Value>,
    header: Option<(HeaderName, &'static str)>,
}

impl Refusal {
    pub(crate) fn new(status: StatusCode, cause: impl ToString) -> Self {
        Self {
            status,
            cause: cause.to_string(),
            details: Map::new(),
            header: None,
        }
    }

    pub(crate) fn bad_request(cause: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }

    pub(crate) fn not_found(cause: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, cause)
    }

    pub(crate) fn unavailable(cause: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, cause)
    }

    pub(crate) fn with_details(self, details: Map<String, Value>) -> Self {
        Self { details, ..self }
    }

    pub(crate) fn with_header(mut self, name: HeaderName, value: &'static str) -> Self {
        self.header = Some((name, value));
        self
    }

    pub(crate) fn into_response(mut self) -> Response {
        self.details.insert("error".into(), self.cause.into());
        let mut response = json(self.status, &self.details.into());
        if let Some((name, value)) = self.header {
            let value = HeaderValue::from_static(value);
            response.headers_mut().insert(name, value);
        }
        response
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        Self::unavailable(error)
    }
}

pub(crate) fn respond(status: StatusCode, content_type: &'static str, body: String) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    let content_type = HeaderValue::from_static(content_type);
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

pub(crate) fn text(status: StatusCode, line: &str) -> Response {
    respond(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

fn json(status: StatusCode, value: &Value) -> Response {
    respond(status, "application/json", format!("{value:#}\n"))
}

pub(crate) fn ok(value: impl Into<Value>) -> Answer {
    Ok(json(StatusCode::OK, &value.into()))
}

pub(crate) fn no_content() -> Answer {
    let mut response = Response::default();
    *response.status_mut() = StatusCode::NO_CONTENT;
    Ok(response)
}

/// RFC 3339, in UTC.
pub(crate) fn time(unix_seconds: u64) -> Option<String> {
    let time = jiff::Timestamp::from_second(unix_seconds.try_into().ok()?);
    Some(time.ok()?.to_string())
}
