//! The processes that a benchmark starts, and what Linux says that a process has used.

use std::{
    fs::{self, File},
    net::SocketAddr,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};
use tokio::net::TcpStream;

const START_TIME: Duration = Duration::from_secs(120);
const STOP_TIME: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(20);
const LOG_LINES_QUOTED: usize = 10;

/// Dropping it ends the process: by SIGTERM, which lets it end its own children, and else by force.
pub(super) struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Its output is added to the log.
    pub fn start(command: &mut Command, log: &Path) -> Result<Self> {
        let file = File::options().append(true).create(true).open(log);
        let file = file.with_context(|| format!("cannot open {}", log.display()))?;
        let command = command.stdin(Stdio::null());
        let child = command.stdout(file.try_clone()?).stderr(file).spawn();
        Ok(Self {
            child: child.with_context(|| format!("cannot start {:?}", command.get_program()))?,
            log: log.to_owned(),
        })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub async fn wait_for_port(&mut self, address: SocketAddr) -> Result<()> {
        let is_open = async || TcpStream::connect(address).await.is_ok();
        self.wait_until(&format!("listening on {address}"), is_open)
            .await
    }

    /// `what` completes "the process is not".
    pub async fn wait_until(&mut self, what: &str, holds: impl AsyncFn() -> bool) -> Result<()> {
        let started = Instant::now();
        while !holds().await {
            self.check_running()?;
            ensure!(
                started.elapsed() < START_TIME,
                "the process is not {what}; see {}",
                self.log.display()
            );
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        Ok(())
    }

    pub fn kill(mut self) -> Result<()> {
        self.check_running()?;
        self.child.kill()?;
        self.child.wait()?;
        Ok(())
    }

    pub fn check_running(&mut self) -> Result<()> {
        let Some(status) = self.child.try_wait()? else {
            return Ok(());
        };
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let mut lines: Vec<_> = log.lines().rev().take(LOG_LINES_QUOTED).collect();
        lines.reverse();
        let path = self.log.display();
        bail!(
            "the process ended with {status}; {path} ends:\n{}",
            lines.join("\n")
        )
    }

    fn is_running(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Once it has been waited for, its ID may be another's.
        if !self.is_running() {
            return;
        }
        let _ = kill_process(Pid::from_child(&self.child), Signal::TERM);
        let asked = Instant::now();
        while self.is_running() && asked.elapsed() < STOP_TIME {
            std::thread::sleep(POLL_INTERVAL);
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Usage {
    pub cpu: Duration,
    pub resident_bytes: u64,
    /// Over the life of the process.
    pub peak_resident_bytes: u64,
    /// To storage. `None` where the kernel does not tell.
    pub written_bytes: Option<u64>,
}

impl Usage {
    pub fn of(pid: u32) -> Result<Self> {
        let read = |name: &str| {
            let path = format!("/proc/{pid}/{name}");
            fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))
        };
        let ticks = cpu_ticks(&read("stat")?).context("/proc gives no CPU time")?;
        let ticks_per_second = rustix::param::clock_ticks_per_second();
        let status = read("status")?;
        let kibibytes =
            |name| field(&status, name).with_context(|| format!("/proc gives no {name}"));
        Ok(Self {
            cpu: Duration::from_secs_f64(ticks as f64 / ticks_per_second as f64),
            resident_bytes: kibibytes("VmRSS:")? * 1024,
            peak_resident_bytes: kibibytes("VmHWM:")? * 1024,
            written_bytes: read("io").ok().and_then(|io| field(&io, "write_bytes:")),
        })
    }

    pub fn since(self, start: Self) -> Self {
        let written = self.written_bytes.zip(start.written_bytes);
        Self {
            cpu: self.cpu.saturating_sub(start.cpu),
            written_bytes: written.map(|(now, start)| now.saturating_sub(start)),
            ..self
        }
    }
}

/// Sockets included.
pub(super) fn open_files(pid: u32) -> Result<u64> {
    let path = format!("/proc/{pid}/fd");
    let entries = fs::read_dir(&path).with_context(|| format!("cannot read {path}"))?;
    Ok(entries.count() as u64)
}

/// User and system time, the 12th and 13th fields after the name, which may hold anything.
fn cpu_ticks(stat: &str) -> Option<u64> {
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace().skip(11);
    let mut next = || fields.next()?.parse::<u64>().ok();
    Some(next()? + next()?)
}

fn field(text: &str, name: &str) -> Option<u64> {
    let value = text.lines().find_map(|line| line.strip_prefix(name))?;
    value.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn proc_files_are_read_by_position_and_by_name() {
        let stat = "7 (a) b) S 1 7 7 0 -1 4194304 90 0 0 0 120 35 9 9 20 0 1";
        assert_eq!(cpu_ticks(stat), Some(155));
        let io = "cancelled_write_bytes: 1\nwrite_bytes: 4096\n";
        assert_eq!(field(io, "write_bytes:"), Some(4096));
    }
}
