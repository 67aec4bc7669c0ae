//! Responses whose bodies are shared slices.

use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream::BoxStream};
use hyper::{
    Response, StatusCode,
    body::{Body, Frame, SizeHint},
    header::{CONTENT_TYPE, HeaderValue},
};

use super::socket::{Connection, OnWritten};

pub(crate) struct AnswerBody {
    slices: std::vec::IntoIter<Bytes>,
    /// In place of the slices, for an answer that begins before it is complete.
    stream: Option<BoxStream<'static, io::Result<Bytes>>>,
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
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, io::Error>>> {
        if let Some(stream) = &mut self.stream {
            return stream.poll_next_unpin(context).map_ok(Frame::data);
        }
        let slice = self.slices.next();
        if self.is_end_stream()
            && let Some((connection, action)) = self.on_written.take()
        {
            connection.after_flush(action);
        }
        Poll::Ready(slice.map(|slice| Ok(Frame::data(slice))))
    }

    fn is_end_stream(&self) -> bool {
        self.stream.is_none() && self.slices.as_slice().iter().all(Bytes::is_empty)
    }

    fn size_hint(&self) -> SizeHint {
        if self.stream.is_some() {
            return SizeHint::default();
        }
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
        stream: None,
        on_written: None,
    });
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

pub(crate) fn streamed(
    status: StatusCode,
    content_type: &'static str,
    pieces: impl Stream<Item = io::Result<Bytes>> + Send + 'static,
) -> Response<AnswerBody> {
    let mut response = answer(status, content_type, Vec::new());
    response.body_mut().stream = Some(pieces.boxed());
    response
}

pub(crate) fn plain(status: StatusCode, text: impl std::fmt::Display) -> Response<AnswerBody> {
    answer(
        status,
        "text/plain; charset=utf-8",
        vec![format!("{text}\n").into()],
    )
}
