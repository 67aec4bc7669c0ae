//! Responses whose bodies are shared slices.

use std::{
    convert::Infallible,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use hyper::{
    Response, StatusCode,
    body::{Body, Frame, SizeHint},
    header::{CONTENT_TYPE, HeaderValue},
};

use super::socket::{Connection, OnWritten};

pub(crate) struct AnswerBody {
    slices: std::vec::IntoIter<Bytes>,
    on_written: Option<(Arc<Connection>, OnWritten)>,
}

impl AnswerBody {
    /// Calls `action` once the socket has taken the last byte.
    pub(crate) fn when_written(&mut self, connection: Arc<Connection>, action: OnWritten) {
        self.on_written = Some((connection, action));
    }
}

impl Body for AnswerBody {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let slice = self.slices.next();
        if self.is_end_stream()
            && let Some((connection, action)) = self.on_written.take()
        {
            connection.after_flush(action);
        }
        Poll::Ready(slice.map(|slice| Ok(Frame::data(slice))))
    }

    fn is_end_stream(&self) -> bool {
        self.slices.as_slice().iter().all(Bytes::is_empty)
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(
            self.slices
                .as_slice()
                .iter()
                .map(|slice| slice.len() as u64)
                .sum(),
        )
    }
}

pub(crate) fn answer(
    status: StatusCode,
    content_type: &'static str,
    slices: Vec<Bytes>,
) -> Response<AnswerBody> {
    let mut response = Response::new(AnswerBody {
        slices: slices.into_iter(),
        on_written: None,
    });
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

pub(crate) fn plain(status: StatusCode, text: impl std::fmt::Display) -> Response<AnswerBody> {
    answer(
        status,
        "text/plain; charset=utf-8",
        vec![format!("{text}\n").into()],
    )
}
