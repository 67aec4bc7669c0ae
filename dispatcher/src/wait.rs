//! A wait for `select!`, where there may be no time to wait for.

use tokio::time::{Instant, sleep_until};

/// Without a time, it never ends.
pub async fn wait_until(at: Option<Instant>) {
    match at {
        Some(at) => sleep_until(at).await,
        None => std::future::pending().await,
    }
}
