//! Cuts the power, after the fact. Test binaries include it by `#[path]`.
//!
//! The real binary runs under strace. Its calls are then replayed on a model of a disk, which can
//! say for any moment what POSIX promises to keep: a file as of its last sync, and a folder's
//! names as of the folder's.

#![allow(dead_code, reason = "each test binary uses a part")]

mod disk;
mod trace;

use std::{fs, path::Path, process::Command};

use rustix::process::Signal;

pub use self::{
    disk::{Disk, Kept},
    trace::Call,
};
use crate::harness::{Process, Server, mmsc, until};

/// A server whose calls are being recorded.
pub struct Traced<'a> {
    server: &'a Server,
    process: Process,
    start: Disk,
}

/// All that a server did to the files below one folder, and all that it sent.
pub struct Recording {
    start: Disk,
    pub calls: Vec<Call>,
}

impl<'a> Traced<'a> {
    /// What is in `root` now counts as durable. `slow` is an strace set of calls, which are held
    /// up as on a real disk, so that an answer which does not wait for them overtakes them.
    pub async fn start(server: &'a Server, root: &Path, slow: &str) -> Self {
        let (start, binary) = (Disk::of(root), mmsc());
        let mut command = Command::new("strace");
        // With -D the server itself is our child, and gets our signals.
        command.args(["-D", "-f", "--seccomp-bpf", "-qq", "-y", "-xx"]);
        command.args(["-s", "16777216", "-e", "signal=none", "-e", trace::CALLS]);
        command.args(["-e", &format!("inject={slow}")]);
        command.arg("-o").arg(server.folder().join("trace"));
        command.arg(binary.get_program());
        command.args(["serve", "--config"]);
        command.arg(server.config_path());
        for (name, _) in binary.get_envs() {
            command.env_remove(name);
        }
        let mut process = Process::spawn(command);
        until("the server is ready", async || {
            assert!(process.is_running(), "the server did not start");
            server.is_ready().await
        })
        .await;
        Self {
            server,
            process,
            start,
        }
    }

    /// Stops the server, and makes sure that the model has missed nothing.
    pub async fn finish(mut self) -> Recording {
        self.process.signal(Signal::TERM);
        assert!(self.process.wait().await.success());
        let text = fs::read_to_string(self.server.folder().join("trace")).unwrap();
        let recording = Recording {
            calls: trace::read(&text, self.start.root()),
            start: self.start,
        };
        recording.disk_at(recording.calls.len()).assert_is_real();
        recording
    }
}

impl Recording {
    /// The first call from `from` on that begins to send these bytes to anybody.
    pub fn moment_of(&self, sent: &str, from: usize) -> usize {
        let sends = |call: &Call| matches!(call, Call::Send(bytes) if holds(bytes, sent));
        let later = self.calls[from..].iter().position(sends);
        from + later.unwrap_or_else(|| panic!("{sent:?} was never sent"))
    }

    /// Just before the call at `moment`.
    pub fn disk_at(&self, moment: usize) -> Disk {
        let mut disk = self.start.clone();
        self.calls[..moment].iter().for_each(|it| disk.apply(it));
        disk
    }

    /// Just before the first call that makes `holds` true, or else at the end.
    pub fn disk_before(&self, holds: impl Fn(&Disk) -> bool) -> Disk {
        let mut disk = self.start.clone();
        let makes_it_hold = |call| {
            disk.apply(call);
            matches!(call, Call::SyncEnds { .. }) && holds(&disk)
        };
        let moment = self.calls.iter().position(makes_it_hold);
        self.disk_at(moment.unwrap_or(self.calls.len()))
    }

    /// As if the server had forgotten to sync the files or folders whose paths end so.
    pub fn without_syncs_of(&self, ending: &str) -> Self {
        let mut calls = self.calls.clone();
        calls.retain(|call| {
            !matches!(call, Call::SyncBegins { path, .. } if path.to_str().unwrap().ends_with(ending))
        });
        assert!(calls.len() < self.calls.len(), "no {ending} was synced");
        let start = self.start.clone();
        Self { start, calls }
    }
}

pub fn holds(bytes: &[u8], text: &str) -> bool {
    String::from_utf8_lossy(bytes).contains(text)
}
