//! All that commands print. Text from elsewhere cannot steer the terminal from here.

use std::{
    fmt::Write as _,
    io::{ErrorKind, Write, stderr, stdout},
};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::exit::Exit;

/// A longer cell pushes its own row along, and no other.
const WIDEST_COLUMN: usize = 44;

#[derive(Clone, Copy)]
pub struct Output {
    pub is_json: bool,
}

/// Lines for a person. Whatever is added to one stays on it.
#[derive(Default)]
pub struct Page(String);

impl Output {
    /// A command prints one result: `value`, or what `describe` writes.
    pub fn result(self, value: &Value, describe: impl FnOnce(&mut Page)) -> Result<()> {
        write(self.render(value, describe).as_bytes())
    }

    pub fn render(self, value: &Value, describe: impl FnOnce(&mut Page)) -> String {
        if self.is_json {
            return json_text(value);
        }
        let mut page = Page::default();
        describe(&mut page);
        page.0
    }

    pub fn error(self, error: &anyhow::Error) {
        let cause = format!("{error:#}");
        let text = self.render(&json!({ "error": cause }), |page| {
            format!("mmsc: {cause}")
                .lines()
                .for_each(|line| page.line(line));
        });
        let _ = stderr().write_all(text.as_bytes());
    }
}

pub fn write(bytes: &[u8]) -> Result<()> {
    let mut out = stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Exit::PipeClosed.because(error)),
        written => written.context("cannot write to standard output"),
    }
}

/// A line on standard error, beside the result.
pub fn note(line: &str) {
    let _ = writeln!(stderr(), "{}", inert(line));
}

impl Page {
    pub fn line(&mut self, text: impl AsRef<str>) {
        self.0.extend([inert(text.as_ref()).trim_end(), "\n"]);
    }

    pub fn gap(&mut self) {
        if !self.0.is_empty() {
            self.0.push('\n');
        }
    }

    pub fn table<const COLUMNS: usize>(
        &mut self,
        indent: &str,
        rows: impl IntoIterator<Item = [String; COLUMNS]>,
    ) {
        let rows: Vec<_> = rows
            .into_iter()
            .map(|row| row.map(|cell| inert(&cell)))
            .collect();
        let widths: [usize; COLUMNS] = std::array::from_fn(|column| {
            let widths = rows.iter().map(|row| row[column].chars().count());
            widths.max().unwrap_or(0).min(WIDEST_COLUMN)
        });
        for row in rows {
            let mut line = indent.to_owned();
            for (cell, width) in row.iter().zip(widths) {
                let _ = write!(line, "{cell:width$}  ");
            }
            self.line(line);
        }
    }
}

/// A field of an answer as a person reads it. Null is nothing.
pub fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub fn count(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

/// Control characters, and those that reorder or break the text round them.
fn is_active(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn inert(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        match is_active(letter) {
            true => safe.extend(letter.escape_default()),
            false => safe.push(letter),
        }
    }
    safe
}

/// JSON itself escapes only the characters below a space.
fn json_text(value: &Value) -> String {
    let mut safe = String::new();
    for letter in format!("{value:#}\n").chars() {
        if letter > ' ' && is_active(letter) {
            let _ = write!(safe, "\\u{:04x}", u32::from(letter));
        } else {
            safe.push(letter);
        }
    }
    safe
}
