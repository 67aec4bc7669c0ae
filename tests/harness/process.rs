//! One child process and its log.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Mutex},
    thread::{self, JoinHandle},
};

use rustix::process::{Pid, Signal, kill_process};

use super::{found, until};

const LOG_LINES_SHOWN: usize = 80;

/// The binary under test, out of reach of any configuration in the caller's environment.
pub fn mmsc() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mmsc"));
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("MMSC_") {
            command.env_remove(name);
        }
    }
    command
}

/// Killed when dropped.
pub struct Process {
    child: Child,
    log: Arc<Mutex<String>>,
    reader: JoinHandle<()>,
}

impl Process {
    /// Both outputs go to one pipe, which a limit on file size does not touch.
    pub fn spawn(mut command: Command) -> Self {
        let (output, input) = std::io::pipe().unwrap();
        command
            .stdin(Stdio::null())
            .stdout(input.try_clone().unwrap())
            .stderr(input);
        let child = command
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let log = Arc::new(Mutex::new(String::new()));
        let kept = log.clone();
        let reader = thread::spawn(move || {
            for line in BufReader::new(output).split(b'\n').map_while(Result::ok) {
                let line = String::from_utf8_lossy(&line);
                kept.lock().unwrap().extend([&line, "\n"]);
            }
        });
        Self { child, log, reader }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn signal(&mut self, signal: Signal) {
        // Once the child is reaped, its ID may be somebody else's.
        assert!(self.is_running(), "the process has ended by itself");
        kill_process(self.pid(), signal).unwrap();
    }

    /// Returns when the process has ended and its log is whole.
    pub async fn wait(&mut self) -> ExitStatus {
        let status = found("the process ends", async || self.child.try_wait().unwrap()).await;
        until("its log ends", async || self.reader.is_finished()).await;
        status
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let last = &lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..];
            let id = self.child.id();
            eprintln!("---- the log of process {id} ends:\n{}", last.join("\n"));
        }
    }
}
