//! The first rows of a file, cut by the separator that makes most sense of them.

use std::borrow::Cow;

use super::{
    Position, SheetError,
    cell::{self, Shape},
    header::{self, Name},
    rows::{Row, Splitter},
};

/// Of two that do equally well the earlier wins, so that one column of `4,477E+11` stays one.
const SEPARATORS: [u8; 4] = *b"\t;,|";
const MOST_ROWS: usize = 500;

pub(super) struct Cell {
    pub text: String,
    pub shape: Shape,
    /// Whether the caller could use it as it stands.
    pub is_usable: bool,
}

impl Cell {
    pub(super) fn is_address(&self) -> bool {
        self.is_usable || !matches!(self.shape, Shape::Digits | Shape::Other)
    }
}

pub(super) struct SampleRow {
    pub position: Position,
    pub cells: Vec<Cell>,
}

impl SampleRow {
    pub(super) fn has_address_in(&self, column: usize) -> bool {
        self.cells.get(column).is_some_and(Cell::is_address)
    }

    pub(super) fn text(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| &cell.text)
    }
}

pub(super) struct Sample {
    pub separator: u8,
    /// None is blank.
    pub rows: Vec<SampleRow>,
    /// What ended the rows early.
    pub fault: Option<SheetError>,
}

/// Excel's first line `sep=;`: the separator, and the length of the line.
pub(super) fn declared_separator(text: &[u8]) -> Option<(u8, usize)> {
    let line = text.split_inclusive(|byte| *byte == b'\n').next()?;
    let (key, rest) = line
        .strip_prefix(b"\"")
        .unwrap_or(line)
        .split_at_checked(4)?;
    let separator = *rest.first()?;
    let is_possible = separator == b'\t' || (separator.is_ascii_punctuation() && separator != b'"');
    (key.eq_ignore_ascii_case(b"sep=") && is_possible).then_some((separator, line.len()))
}

impl Sample {
    /// `is_whole` says that `text` is all of the file.
    pub(super) fn take(
        text: &[u8],
        is_whole: bool,
        declared: Option<u8>,
        is_usable: &dyn Fn(&str) -> bool,
    ) -> Self {
        let lines_before = declared.is_some().into();
        let cut = |separator| Self::cut(text, is_whole, separator, lines_before, is_usable);
        if let Some(separator) = declared {
            return cut(separator);
        }
        let [first, others @ ..] = SEPARATORS;
        let present = others.into_iter().filter(|byte| text.contains(byte));
        present.map(cut).fold(cut(first), |best, next| {
            if next.score() > best.score() {
                next
            } else {
                best
            }
        })
    }

    fn cut(
        text: &[u8],
        is_whole: bool,
        separator: u8,
        lines_before: u64,
        is_usable: &dyn Fn(&str) -> bool,
    ) -> Self {
        let mut rows = Vec::new();
        let mut keep = |row: &Row| {
            if rows.len() < MOST_ROWS && !row.is_blank() {
                rows.push(SampleRow {
                    position: row.position,
                    cells: row.cells().map(|text| judge(&text, is_usable)).collect(),
                });
            }
        };
        let mut splitter = Splitter::new(separator, lines_before);
        let mut result = splitter.push(text, &mut keep);
        if is_whole {
            result = result.and_then(|()| splitter.finish(&mut keep));
        }
        Self {
            separator,
            rows,
            fault: result.err(),
        }
    }

    /// How many cells are addresses or name them, and then how many of those need no mending.
    fn score(&self) -> (usize, usize) {
        let telling = || {
            let cells = self.rows.iter().flat_map(|row| &row.cells);
            cells.filter(|cell| cell.is_address() || header::name(&cell.text) == Some(Name::Exact))
        };
        let is_tidy = |cell: &&Cell| cell.shape != Shape::Number || !cell.text.contains(',');
        (telling().count(), telling().filter(is_tidy).count())
    }
}

fn judge(text: &str, is_usable: &dyn Fn(&str) -> bool) -> Cell {
    let is_usable = |text: Cow<str>| !cell::is_date(&text) && is_usable(&text);
    Cell {
        text: cell::plain(text).into_owned(),
        shape: cell::shape(text),
        is_usable: cell::address_text(text).is_ok_and(is_usable),
    }
}
