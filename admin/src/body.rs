//! The body of a request, read under a time limit.

use std::time::Duration;

use http_body_util::BodyExt;
use hyper::{
    HeaderMap, StatusCode,
    body::{Body as _, Incoming},
    header::EXPECT,
};
use tokio::time::timeout;

use crate::answer::Refusal;

/// So much must arrive within the idle time, so that a trickle cannot keep an upload's place.
const BLOCK_BYTES: usize = 64 << 10;
const LINGER_TIME: Duration = Duration::from_secs(10);

pub(crate) struct Body {
    incoming: Incoming,
    idle_time: Duration,
    /// False for a client that waits to be asked, and once it has ended or stalled.
    is_arriving: bool,
}

impl Body {
    pub(crate) fn new(incoming: Incoming, headers: &HeaderMap, idle_time: Duration) -> Self {
        Self {
            is_arriving: !incoming.is_end_stream() && !headers.contains_key(EXPECT),
            incoming,
            idle_time,
        }
    }

    /// The next part. It is empty at the end, and only when all of the body has come.
    pub(crate) async fn block(&mut self) -> Result<Vec<u8>, Refusal> {
        self.is_arriving = false;
        let mut block = Vec::new();
        let fill = async {
            while block.len() < BLOCK_BYTES {
                let Some(frame) = self.incoming.frame().await else {
                    return Ok(false);
                };
                block.extend_from_slice(&frame?.into_data().unwrap_or_default());
            }
            Ok(true)
        };
        let stalled = |_| {
            let cause = "the body stalled for longer than limits.idle_time";
            Refusal::new(StatusCode::REQUEST_TIMEOUT, cause)
        };
        let broken =
            |error: hyper::Error| Refusal::bad_request(format!("the body broke off: {error}"));
        let filled = timeout(self.idle_time, fill).await.map_err(stalled)?;
        self.is_arriving = filled.map_err(broken)?;
        Ok(block)
    }

    /// All of a body that is no file.
    pub(crate) async fn whole(&mut self) -> Result<Vec<u8>, Refusal> {
        let block = self.block().await?;
        if block.len() >= BLOCK_BYTES {
            let cause = format!("the body must be shorter than {BLOCK_BYTES} bytes");
            return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, cause));
        }
        Ok(block)
    }

    /// Drops what still comes. A client that reads only once it has sent would else miss its answer.
    pub(crate) fn discard(mut self) {
        if self.is_arriving {
            tokio::spawn(timeout(LINGER_TIME, async move {
                while let Some(Ok(_)) = self.incoming.frame().await {}
            }));
        }
    }
}
