//! A cap on the most memory that a process has ever held, as the kernel counts it.
//!
//! An rlimit would not do: it counts address space, which mimalloc reserves by the gibibyte.

use std::{fmt::Display, fs};

use rustix::process::Pid;

use crate::{
    harness::{Server, Setup, http},
    support::{message_to, reply, seconds, send_marker},
};

pub struct MemoryCap {
    process: Pid,
    most_bytes: usize,
}

/// `None` once the process has ended.
pub fn peak_bytes(process: impl Display) -> Option<usize> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find_map(|it| it.strip_prefix("VmHWM:"))?;
    let kibibytes: usize = line.trim_end_matches("kB").trim().parse().unwrap();
    Some(kibibytes << 10)
}

impl MemoryCap {
    /// So much more than it takes to carry one message, which differs from build to build.
    pub async fn new(server: &mut Server, mebibytes: usize) -> Self {
        send_marker(server, seconds(0)).await;
        let process = server.process().pid();
        Self {
            process,
            most_bytes: peak_bytes(process).unwrap() + (mebibytes << 20),
        }
    }

    fn excess_bytes(&self) -> usize {
        let peak_bytes = peak_bytes(self.process).expect("the server has ended");
        peak_bytes.saturating_sub(self.most_bytes)
    }

    #[track_caller]
    pub fn assert_held(&self, after: &str) {
        assert_eq!(self.excess_bytes(), 0, "bytes over the cap after {after}");
    }
}

#[tokio::test]
async fn the_cap_is_broken_where_the_limits_allow_it() {
    let setup = Setup::new().set("limits.request_size", "'64 MiB'");
    let mut server = setup.start().await;
    let cap = MemoryCap::new(&mut server, 32).await;
    cap.assert_held("nothing");
    let answer = reply(&server, "/mms", 1, &vec![0; 48 << 20]).await;
    assert!(http::text(&answer).contains("cannot be read"), "{answer:?}");
    // The body has been freed, and still counts.
    server.accept(&message_to(1)).await;
    assert!(cap.excess_bytes() > 0);
}
