//! Runs the real `mmsc` binary between simulated peers. Test binaries include it by `#[path]`.
//!
//! ```ignore
//! let mut server = Setup::new().set("limits.parts", 3).start().await;
//! let id = server.accept(&Submit::new().to(Number::nth(1))).await;
//! server.kill().await;
//! server.start().await;
//! server.settle().await;
//! ```
//!
//! Everything here panics where it fails, and a panic prints the server's log.

#![allow(dead_code, unused_imports, reason = "each test binary uses a part")]
#![allow(clippy::unwrap_used)]

mod clock;
pub mod http;
mod node;
mod process;
mod server;
mod setup;
mod store;

use std::time::Duration;

use tokio::time::{Instant, sleep};

pub use self::{
    clock::{in_time, wait_out_midnight},
    node::{Node, hold_port},
    process::{Process, mmsc},
    server::Server,
    setup::{ADMIN_TOKEN, Setup},
    store::{Store, variable},
};

/// How long anything may take. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
/// Each probe costs the server time, and a busy machine has many tests that wait.
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// Polls until `probe` finds something. `what` completes "gave up waiting until".
pub async fn found<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let (deadline, mut pause) = (Instant::now() + PATIENCE, FIRST_PAUSE);
    loop {
        if let Some(value) = probe().await {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 11 / 10);
    }
}

pub async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    found(what, async || holds().await.then_some(())).await;
}
