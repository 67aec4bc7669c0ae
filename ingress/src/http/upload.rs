//! Reads a request's body within the limits on size, time and bytes in flight.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::{
    HeaderMap,
    body::{Body, Incoming},
    header::EXPECT,
};
use mmsc_config::{Limits, Size, Span};
use tokio::time::{Instant, timeout, timeout_at};

/// A slice keeps its whole read buffer alive, so a body that trickles in is copied.
const SHORT_SLICE_BYTES: usize = 4096;
const SHORT_SLICES_KEPT: usize = 4;
/// How long the rest of a refused body is read, so that its sender gets the answer and no reset.
const LINGER_TIME: Duration = Duration::from_secs(5);
/// How long a client that is not yet known may take over the start of its body.
const PEEK_TIME: Duration = Duration::from_secs(10);
const PEEK_ROUNDS: usize = 8;

/// The bytes of all requests that one listener holds. Clones share the count.
#[derive(Clone, Default)]
pub(crate) struct Budget {
    held_bytes: Arc<AtomicUsize>,
    /// What each request may have beside the budget. The limit on connections bounds the sum.
    allowance_bytes: usize,
}

impl Budget {
    pub(crate) fn with_allowance(allowance_bytes: usize) -> Self {
        Self {
            allowance_bytes,
            ..Self::default()
        }
    }

    /// Whether a request of a usual size may not fit.
    pub(crate) fn is_nearly_spent(&self, limits: &Limits) -> bool {
        self.held_bytes.load(Ordering::Relaxed) >= limits.bytes_in_flight.bytes() / 16 * 15
    }
}

#[derive(Debug)]
pub(crate) enum UploadError {
    TooLarge(Size),
    TooSlow(Span),
    Overloaded(Size),
    Broken(hyper::Error),
}

impl fmt::Display for UploadError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLarge(limit) => write!(
                formatter,
                "the request is larger than limits.request_size ({limit})"
            ),
            Self::TooSlow(limit) => write!(
                formatter,
                "the request took longer than limits.read_time ({limit})"
            ),
            Self::Overloaded(limit) => write!(
                formatter,
                "the server is at limits.bytes_in_flight ({limit})"
            ),
            Self::Broken(error) => write!(formatter, "the request's body is broken: {error}"),
        }
    }
}

/// Holds its share of the budget until it is dropped.
pub(crate) struct Upload<'a> {
    /// `None` once it has ended.
    body: Option<Incoming>,
    /// Whether the client holds the body back until it is asked for.
    awaits_continue: bool,
    limits: &'a Limits,
    budget: &'a Budget,
    reserved_bytes: usize,
    read_bytes: usize,
    short_slices: usize,
    /// The sender chooses how much framing lies in the read buffer round each slice.
    is_chunked: bool,
    /// Read ahead, and not yet counted in `read_bytes`.
    peeked: Vec<u8>,
    /// What ended the reading ahead. The body would not say it again.
    breakage: Option<hyper::Error>,
    deadline: Instant,
}

impl<'a> Upload<'a> {
    pub(crate) fn new(
        headers: &HeaderMap,
        body: Incoming,
        limits: &'a Limits,
        budget: &'a Budget,
    ) -> Self {
        Self {
            is_chunked: body.size_hint().exact().is_none(),
            body: Some(body),
            awaits_continue: headers.contains_key(EXPECT),
            limits,
            budget,
            reserved_bytes: 0,
            read_bytes: 0,
            short_slices: 0,
            peeked: Vec::new(),
            breakage: None,
            deadline: Instant::now() + limits.read_time.duration(),
        }
    }

    pub(crate) fn size_limit(&self) -> Size {
        self.limits.request_size
    }

    pub(crate) fn read_bytes(&self) -> usize {
        self.read_bytes
    }

    /// Reserves the declared length at once, so that a large request is not refused half-way.
    pub(crate) fn reserve_declared(&mut self) -> Result<(), UploadError> {
        let declared = self
            .body
            .as_ref()
            .map_or(0, |body| body.size_hint().lower());
        let declared = declared.try_into().unwrap_or(usize::MAX);
        self.reserve(declared.saturating_add(self.peeked.len()))
    }

    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, UploadError> {
        let Some(slice) = self.next_unlimited().await? else {
            return Ok(None);
        };
        self.reserve(self.read_bytes)?;
        self.short_slices += usize::from(slice.len() < SHORT_SLICE_BYTES);
        let is_trickle = slice.len() < SHORT_SLICE_BYTES && self.short_slices > SHORT_SLICES_KEPT;
        Ok(Some(if is_trickle || self.is_chunked {
            Bytes::copy_from_slice(&slice)
        } else {
            slice
        }))
    }

    /// The start of a request that is refused anyway, as far as it comes without delay.
    pub(crate) async fn glimpse(&mut self, most_bytes: usize) -> Option<Bytes> {
        if self.awaits_continue || self.read_bytes >= most_bytes {
            return None;
        }
        self.deadline = self
            .deadline
            .min(Instant::now() + Duration::from_millis(200));
        self.next_unlimited()
            .await
            .ok()?
            .map(|slice| Bytes::copy_from_slice(&slice[..slice.len().min(most_bytes)]))
    }

    pub(crate) fn awaits_continue(&self) -> bool {
        self.awaits_continue
    }

    /// The start of the body, which `next` gives again. It takes nothing from the budget, so that
    /// strangers cannot use that up.
    pub(crate) async fn peek(&mut self, most_bytes: usize) -> &[u8] {
        let deadline = self.deadline.min(Instant::now() + PEEK_TIME);
        while self.peeked.len() < most_bytes {
            match self.read_slice(deadline).await {
                Ok(Some(slice)) => self.peeked.extend_from_slice(&slice),
                Err(UploadError::Broken(error)) => {
                    self.breakage = Some(error);
                    break;
                }
                Ok(None) | Err(_) => break,
            }
        }
        &self.peeked[..self.peeked.len().min(most_bytes)]
    }

    pub(crate) fn peeked(&self) -> &[u8] {
        &self.peeked
    }

    /// Reads ahead no further than `find` needs, since a client may wait for an answer before it sends more.
    pub(crate) async fn peek_until<T>(
        &mut self,
        most_bytes: usize,
        find: impl Fn(&[u8]) -> Option<T>,
    ) -> Option<T> {
        for round in 0.. {
            let had = self.peeked.len().min(most_bytes);
            if let Some(found) = find(&self.peeked[..had]) {
                return Some(found);
            }
            // A body that trickles in is not searched again for every byte.
            let wanted = if round < PEEK_ROUNDS {
                had + 1
            } else {
                most_bytes
            };
            if self.peek(wanted.min(most_bytes)).await.len() <= had {
                break;
            }
        }
        None
    }

    /// For a body of any length that is dealt with as it comes: the limits are on the bytes that
    /// the caller still holds, and on the time until the next slice.
    pub(crate) async fn next_of_stream(
        &mut self,
        held_bytes: usize,
    ) -> Result<Option<Bytes>, UploadError> {
        self.reserve(held_bytes.min(self.limits.request_size.bytes()))?;
        self.deadline = Instant::now() + self.limits.read_time.duration();
        self.next_unlimited().await
    }

    async fn next_unlimited(&mut self) -> Result<Option<Bytes>, UploadError> {
        let slice = if !self.peeked.is_empty() {
            Some(std::mem::take(&mut self.peeked).into())
        } else if let Some(error) = self.breakage.take() {
            return Err(UploadError::Broken(error));
        } else {
            self.read_slice(self.deadline).await?
        };
        self.read_bytes += slice.as_ref().map_or(0, Bytes::len);
        Ok(slice)
    }

    async fn read_slice(&mut self, deadline: Instant) -> Result<Option<Bytes>, UploadError> {
        self.awaits_continue = false;
        while let Some(body) = self.body.as_mut().filter(|body| !body.is_end_stream()) {
            let frame = timeout_at(deadline, body.frame()).await;
            let Some(frame) = frame.map_err(|_| UploadError::TooSlow(self.limits.read_time))?
            else {
                break;
            };
            if let Ok(slice) = frame.map_err(UploadError::Broken)?.into_data() {
                return Ok(Some(slice));
            }
        }
        self.body = None;
        Ok(None)
    }

    fn reserve(&mut self, total_bytes: usize) -> Result<(), UploadError> {
        if total_bytes > self.limits.request_size.bytes() {
            return Err(UploadError::TooLarge(self.limits.request_size));
        }
        let more = total_bytes.saturating_sub(self.reserved_bytes + self.budget.allowance_bytes);
        if more > 0 {
            let within_limit = |held: usize| {
                Some(held + more).filter(|held| *held <= self.limits.bytes_in_flight.bytes())
            };
            let reserved = self.budget.held_bytes.fetch_update(
                Ordering::Relaxed,
                Ordering::Relaxed,
                within_limit,
            );
            reserved.map_err(|_| UploadError::Overloaded(self.limits.bytes_in_flight))?;
            self.reserved_bytes += more;
        }
        Ok(())
    }
}

impl Drop for Upload<'_> {
    fn drop(&mut self) {
        self.budget
            .held_bytes
            .fetch_sub(self.reserved_bytes, Ordering::Relaxed);
        if let Some(mut body) = self
            .body
            .take()
            .filter(|body| !self.awaits_continue && !body.is_end_stream())
        {
            tokio::spawn(timeout(LINGER_TIME, async move {
                while let Some(Ok(_)) = body.frame().await {}
            }));
        }
    }
}
