//! The commands other than `serve`, `check` and `demo`.

mod embedded;
mod local;
mod operating;
mod sending;

use std::{path::Path, process::Stdio};

use serde_json::Value;
use tokio::{io::AsyncWriteExt, time::timeout};

use crate::{
    harness::{PATIENCE, mmsc},
    support::assert_contains,
};

/// One run of the binary.
struct Run {
    command: tokio::process::Command,
    input: Vec<u8>,
}

struct Printed {
    out: Vec<u8>,
    errors: String,
}

/// The arguments are the words of `line`.
fn cli(folder: &Path, line: &str) -> Run {
    let mut command = mmsc();
    command.current_dir(folder).args(line.split_whitespace());
    Run {
        command: command.into(),
        input: Vec::new(),
    }
}

impl Run {
    fn arg(mut self, argument: &str) -> Self {
        self.command.arg(argument);
        self
    }

    fn env(mut self, name: &str, value: &str) -> Self {
        self.command.env(name, value);
        self
    }

    fn input(self, input: impl Into<Vec<u8>>) -> Self {
        Self {
            input: input.into(),
            ..self
        }
    }

    async fn exits(mut self, code: i32) -> Printed {
        let command = self.command.kill_on_drop(true).stdin(Stdio::piped());
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        tokio::spawn(async move { stdin.write_all(&self.input).await });
        let output = timeout(PATIENCE, child.wait_with_output())
            .await
            .unwrap()
            .unwrap();
        let printed = Printed {
            out: output.stdout,
            errors: String::from_utf8(output.stderr).unwrap(),
        };
        let (text, errors) = (printed.text(), &printed.errors);
        assert_eq!(
            output.status.code(),
            Some(code),
            "{command:?}\n{text}\n{errors}"
        );
        printed
    }

    async fn fails(self, code: i32, cause: &str) {
        let printed = self.exits(code).await;
        assert_contains(&printed.errors, cause);
        assert_eq!(printed.text(), "");
    }

    async fn says(self, code: i32, wanted: &str) {
        assert_contains(&self.exits(code).await.text(), wanted);
    }

    async fn json(self, code: i32) -> Value {
        serde_json::from_slice(&self.arg("--json").exits(code).await.out).unwrap()
    }
}

impl Printed {
    fn text(&self) -> String {
        String::from_utf8_lossy(&self.out).into_owned()
    }
}
