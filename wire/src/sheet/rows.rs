//! Cuts text into rows and cells, and counts lines and rows as an editor and a spreadsheet do.

use std::borrow::Cow;

use csv_core::{ReadFieldResult, ReaderBuilder, Terminator};

use super::{SheetError, cell};
use crate::mime::decode_text;

pub(super) const LONGEST_ROW_BYTES: usize = 128 << 10;

/// Where a row begins, counted from 1. The two differ below a cell that holds a line break.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// In a text editor.
    pub line: u64,
    /// In a spreadsheet.
    pub row: u64,
}

pub(super) struct Row {
    pub position: Position,
    /// The cells one after another, without their quotes.
    bytes: Box<[u8]>,
    ends: Vec<usize>,
}

impl Row {
    /// Empty where the row is shorter.
    pub(super) fn cell(&self, column: usize) -> Cow<'_, str> {
        let Some(end) = self.ends.get(column) else {
            return Cow::default();
        };
        let start = column.checked_sub(1).map_or(0, |before| self.ends[before]);
        decode_text(&self.bytes[start..*end], &[])
    }

    pub(super) fn width(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = Cow<'_, str>> {
        (0..self.ends.len()).map(|column| self.cell(column))
    }

    /// A code fence, which comes along when a table is copied from a page, counts as nothing.
    pub(super) fn is_blank(&self) -> bool {
        self.cells().all(|text| {
            let text = cell::plain(&text);
            text.is_empty() || text.starts_with("```")
        })
    }
}

pub(super) struct Splitter {
    csv: csv_core::Reader,
    row: Row,
    used_bytes: usize,
    /// Of the row's whole lines so far. Between two lines it is above 0 only within quotes.
    read_bytes: usize,
    lines: u64,
    partial_line: Vec<u8>,
}

impl Splitter {
    pub(super) fn new(separator: u8, lines_before: u64) -> Self {
        let mut csv = ReaderBuilder::new()
            .delimiter(separator)
            .terminator(Terminator::Any(b'\n'))
            .build();
        // Its first read would drop a byte-order mark, and so could take a line for empty.
        csv.read_field(b"\n", &mut [0]);
        Self {
            csv,
            row: Row {
                position: Position::default(),
                bytes: vec![0; LONGEST_ROW_BYTES + 1].into(),
                ends: Vec::new(),
            },
            used_bytes: 0,
            read_bytes: 0,
            lines: lines_before,
            partial_line: Vec::new(),
        }
    }

    pub(super) fn push(
        &mut self,
        mut text: &[u8],
        each: &mut impl FnMut(&Row),
    ) -> Result<(), SheetError> {
        while let Some(end) = memchr::memchr(b'\n', text) {
            let line;
            (line, text) = text.split_at(end + 1);
            let is_whole = if self.partial_line.is_empty() {
                self.read_line(line)?
            } else {
                let joined = [&std::mem::take(&mut self.partial_line), line].concat();
                self.read_line(&joined)?
            };
            if is_whole {
                each(&self.row);
            }
        }
        self.check_length(self.partial_line.len() + text.len())?;
        self.partial_line.extend_from_slice(text);
        Ok(())
    }

    pub(super) fn finish(&mut self, each: &mut impl FnMut(&Row)) -> Result<(), SheetError> {
        self.push(b"\n", each)?;
        match self.read_bytes {
            0 => Ok(()),
            _ => Err(self.open_quote()),
        }
    }

    /// Takes one line with its end, and says whether it completes a row that is not empty.
    fn read_line(&mut self, mut line: &[u8]) -> Result<bool, SheetError> {
        self.check_length(line.len())?;
        self.lines += 1;
        let mut is_quoted = self.read_bytes > 0;
        if !is_quoted {
            self.row.position = Position {
                line: self.lines,
                row: self.row.position.row + 1,
            };
            self.row.ends.clear();
            self.used_bytes = 0;
            if without_spaces(line) == b"\n" {
                return Ok(false);
            }
        }
        self.read_bytes += line.len();
        loop {
            if !is_quoted {
                // A space after a separator would hide the quote that opens the next cell.
                line = without_spaces(line);
            }
            let room = &mut self.row.bytes[self.used_bytes..];
            let (result, read, written) = self.csv.read_field(line, room);
            self.used_bytes += written;
            let ReadFieldResult::Field { record_end } = result else {
                return Ok(false);
            };
            // A stray quote is "closed" by the next one that opens a cell, lines further down.
            let before_separator = line[..read.saturating_sub(1)].trim_ascii_end();
            if is_quoted && !before_separator.ends_with(b"\"") {
                return Err(self.open_quote());
            }
            self.row.ends.push(self.used_bytes);
            if record_end {
                self.read_bytes = 0;
                return Ok(true);
            }
            (line, is_quoted) = (&line[read..], false);
        }
    }

    fn check_length(&self, line_bytes: usize) -> Result<(), SheetError> {
        match self.read_bytes {
            read if read + line_bytes <= LONGEST_ROW_BYTES => Ok(()),
            0 => Err(SheetError::LongRow {
                line: self.lines + 1,
            }),
            _ => Err(self.open_quote()),
        }
    }

    fn open_quote(&self) -> SheetError {
        SheetError::OpenQuote {
            line: self.row.position.line,
        }
    }
}

fn without_spaces(line: &[u8]) -> &[u8] {
    &line[line.iter().take_while(|byte| **byte == b' ').count()..]
}
