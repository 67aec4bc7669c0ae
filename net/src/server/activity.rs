//! Whether a connection is between requests.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
};

use http_body_util::BodyExt;
use hyper::{Response, body::Body};

/// Clones are about the same connection.
#[derive(Clone, Default)]
pub struct Activity(Arc<State>);

#[derive(Default)]
struct State {
    exchanges: AtomicUsize,
    /// From the start of a request until the socket has taken all of its answer.
    is_busy: AtomicBool,
}

/// One request, until hyper has taken all of its answer.
pub struct Exchange(Activity);

impl Activity {
    pub fn begin(&self) -> Exchange {
        self.0.exchanges.fetch_add(1, Relaxed);
        self.0.is_busy.store(true, Relaxed);
        Exchange(self.clone())
    }

    pub fn is_quiet(&self) -> bool {
        !self.0.is_busy.load(Relaxed)
    }

    /// hyper flushes only once it has written all that it holds.
    pub(super) fn note_flush(&self) {
        if self.0.exchanges.load(Relaxed) == 0 {
            self.0.is_busy.store(false, Relaxed);
        }
    }
}

impl Exchange {
    /// The exchange ends when the body is dropped.
    pub fn answer<B: Body>(
        self,
        response: Response<B>,
    ) -> Response<impl Body<Data = B::Data, Error = B::Error>> {
        response.map(|body| {
            body.map_err(move |error| {
                let _held = &self;
                error
            })
        })
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.0.0.exchanges.fetch_sub(1, Relaxed);
    }
}
