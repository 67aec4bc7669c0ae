//! Answers, and the one shape of an error.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream::BoxStream};
use hyper::{
    StatusCode,
    body::{Frame, SizeHint},
    header::{CONTENT_TYPE, HeaderName, HeaderValue},
};
use mmsc_store::StoreError;
use serde_json::{Map, Value};

pub(crate) type Response = hyper::Response<Payload>;
pub(crate) type Answer = Result<Response, Refusal>;

/// The body of an answer.
pub(crate) enum Payload {
    Whole(Bytes),
    Streamed(BoxStream<'static, io::Result<Bytes>>),
}

impl Default for Payload {
    fn default() -> Self {
        Self::Whole(Bytes::new())
    }
}

impl<T: Into<Bytes>> From<T> for Payload {
    fn from(whole: T) -> Self {
        Self::Whole(whole.into())
    }
}

impl hyper::body::Body for Payload {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let next = match self.get_mut() {
            Self::Whole(bytes) if bytes.is_empty() => Poll::Ready(None),
            Self::Whole(bytes) => Poll::Ready(Some(Ok(std::mem::take(bytes)))),
            Self::Streamed(stream) => stream.poll_next_unpin(context),
        };
        next.map_ok(Frame::data)
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Self::Whole(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::Streamed(_) => SizeHint::default(),
        }
    }
}

/// Is sent as `{"error": cause}`, beside any details.
#[derive(Debug)]
pub(crate) struct Refusal {
    pub status: StatusCode,
    pub cause: String,
    details: Map<String, Value>,
    header: Option<Box<(HeaderName, HeaderValue)>>,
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

    pub(crate) fn with_header(mut self, name: HeaderName, value: &str) -> Self {
        self.header = value.parse().ok().map(|value| Box::new((name, value)));
        self
    }

    pub(crate) fn into_response(mut self) -> Response {
        self.details.insert("error".into(), self.cause.into());
        let mut response = json(self.status, &self.details.into());
        response
            .headers_mut()
            .extend(self.header.map(|header| *header));
        response
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        Self::unavailable(error)
    }
}

pub(crate) fn respond(
    status: StatusCode,
    content_type: &'static str,
    body: impl Into<Payload>,
) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    let content_type = HeaderValue::from_static(content_type);
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

/// An error breaks the connection, so that the client cannot take a part for the whole.
pub(crate) fn stream(
    content_type: &'static str,
    blocks: impl Stream<Item = io::Result<Bytes>> + Send + 'static,
) -> Response {
    respond(
        StatusCode::OK,
        content_type,
        Payload::Streamed(blocks.boxed()),
    )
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
