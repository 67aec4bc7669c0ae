//! Runs a program on one part, within limits of time and output.

use std::{
    io::{self, ErrorKind},
    os::unix::process::ExitStatusExt,
    process::{ExitStatus, Stdio},
    time::Duration,
};

use bytes::Bytes;
use mmsc_config::Span;
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    process::Command,
    time::sleep,
};

const WATCH_INTERVAL: Duration = Duration::from_millis(20);
/// How much of the end of a program's standard error is logged.
const COMPLAINT_BYTES: usize = 400;

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// Neither the part nor the program is at fault.
    #[error("{0}")]
    Interrupted(#[from] io::Error),
    #[error("the program cannot be run: {0}")]
    NoProgram(io::Error),
    #[error("the program ended with {status}: {complaint:?}")]
    Ended {
        status: ExitStatus,
        complaint: String,
    },
    #[error("it ran for longer than adaptation.timeout ({0})")]
    TooSlow(Span),
    #[error("the result is over the {0} bytes that there is room for")]
    TooLarge(usize),
    #[error("it needs more than adaptation.{0}")]
    OverLimit(&'static str),
    #[error("the program gave no result")]
    NoResult,
}

/// Ends whatever the program has started, also when the server stops.
struct Group(Pid);

impl Drop for Group {
    fn drop(&mut self) {
        let _ = kill_process_group(self.0, Signal::KILL);
    }
}

/// Gives the program's standard output. `watch` is called now and then with its process ID.
pub(super) async fn run(
    command: &mut Command,
    input: Bytes,
    most_bytes: usize,
    timeout: Span,
    watch: impl Fn(Pid) -> Result<(), Failure>,
) -> Result<Vec<u8>, Failure> {
    // The server's environment may hold its secrets.
    let search_path = std::env::var_os("PATH").map(|path| ("PATH", path));
    command.env_clear().envs(search_path).process_group(0);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let spawned = command.stderr(Stdio::piped()).kill_on_drop(true).spawn();
    let mut child = spawned.map_err(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::PermissionDenied => Failure::NoProgram(error),
        _ => Failure::Interrupted(error),
    })?;
    let id = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
    let pipes = (child.stdin.take(), child.stdout.take(), child.stderr.take());
    let (Some(id), (Some(mut stdin), Some(stdout), Some(stderr))) = (id, pipes) else {
        return Err(Failure::NoResult);
    };

    let group = Group(id);
    let ended = async {
        let status = child.wait().await;
        // Or something that it left running would keep the pipes open.
        drop(group);
        Ok(status?)
    };
    let fed = async move {
        // A program need not read all of it.
        let _ = stdin.write_all(&input).await;
        Ok(())
    };
    let output = async {
        let mut output = Vec::new();
        stdout
            .take(most_bytes as u64 + 1)
            .read_to_end(&mut output)
            .await?;
        if output.len() > most_bytes {
            return Err(Failure::TooLarge(most_bytes));
        }
        output.shrink_to_fit();
        Ok(output)
    };
    let watched = async {
        loop {
            sleep(WATCH_INTERVAL).await;
            if let Err(failure) = watch(id) {
                return failure;
            }
        }
    };
    let (status, (), output, complaint) = tokio::select! {
        all = async { tokio::try_join!(ended, fed, output, last_words(stderr)) } => all?,
        failure = watched => return Err(failure),
        () = sleep(timeout.duration()) => return Err(Failure::TooSlow(timeout)),
    };
    match status.signal() {
        _ if status.success() => Ok(output),
        // A service manager that stops the server signals all its processes.
        Some(signal) if signal == Signal::TERM.as_raw() => {
            Err(io::Error::other("the program was told to stop").into())
        }
        _ => Err(Failure::Ended { status, complaint }),
    }
}

async fn last_words(mut stderr: impl AsyncRead + Unpin) -> Result<String, Failure> {
    let mut words = Vec::with_capacity(4096);
    while stderr.read_buf(&mut words).await? > 0 {
        words.drain(..words.len().saturating_sub(COMPLAINT_BYTES));
    }
    Ok(String::from_utf8_lossy(&words).trim().to_owned())
}
