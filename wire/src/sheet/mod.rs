//! Reads a table of addresses as people export it from a spreadsheet.
//!
//! The file is pushed in pieces of any size, and the result does not depend on where they end.
//! Its start decides encoding, separator, header and column; the rest passes in bounded memory.
//! Nothing is guessed: a file that can be read in two ways is an error, and a value that has lost
//! digits is a fault of its row.

mod cell;
mod error;
mod header;
mod layout;
mod rows;
mod sample;
mod text;

use std::borrow::Cow;

use self::{
    cell::Shape,
    rows::{LONGEST_ROW_BYTES, Row, Splitter},
    sample::Sample,
    text::Decoder,
};
pub use self::{
    cell::{NotTruth, address_text, truth},
    error::{CellFault, SheetError},
    layout::Layout,
    rows::Position,
};

/// How much text decides the layout.
const SAMPLE_BYTES: usize = 2 * LONGEST_ROW_BYTES;
const STEP_BYTES: usize = 64 << 10;

/// What the caller is looking for.
pub struct Wanted {
    /// The user's choice of the address column: a header, a number from 1, or letters.
    pub column: Option<String>,
    /// Headers of further columns. If there are any, the file must have one of them.
    pub other_columns: &'static [&'static str],
    /// Tells addresses from order numbers and the like, where no header does.
    pub is_usable: Box<dyn Fn(&str) -> bool + Send>,
}

/// A row of data.
pub struct Entry<'a> {
    row: &'a Row,
    layout: &'a Layout,
    written: &'a str,
}

impl Entry<'_> {
    pub fn position(&self) -> Position {
        self.row.position
    }

    /// The address cell as the file has it.
    pub fn written(&self) -> &str {
        self.written
    }

    pub fn address(&self) -> Result<Cow<'_, str>, CellFault> {
        if self.row.position.line < self.layout.first_line {
            return Err(CellFault::AboveHeader);
        }
        // An unquoted "Lee, B" further left has moved the number along, and another may be in its place.
        let (column, surplus) = (
            self.layout.column,
            self.row.width().saturating_sub(self.layout.width),
        );
        if column > 0
            && surplus > 0
            && cell::shape(&self.row.cell(column + surplus)) == Shape::Number
        {
            return Err(CellFault::Shifted);
        }
        if column > 0 && header::is_total(&self.row.cell(0)) {
            return Err(CellFault::Total);
        }
        address_text(self.written)
    }

    /// The cell in one of [`Wanted::other_columns`]. It is empty if the file lacks the column.
    pub fn other(&self, index: usize) -> Cow<'_, str> {
        let column = self.layout.other_columns.get(index).copied().flatten();
        column.map_or_else(Cow::default, |column| self.row.cell(column))
    }
}

pub struct Reader {
    wanted: Wanted,
    decoder: Decoder,
    /// Decoded, and not yet cut into rows.
    text: Vec<u8>,
    table: Option<Table>,
}

impl Reader {
    pub fn new(wanted: Wanted) -> Self {
        Self {
            wanted,
            decoder: Decoder::new(),
            text: Vec::new(),
            table: None,
        }
    }

    /// Calls `each` for the rows that these bytes complete. After an error the reader is of no use.
    pub fn push(&mut self, bytes: &[u8], mut each: impl FnMut(Entry)) -> Result<(), SheetError> {
        for step in bytes.chunks(STEP_BYTES) {
            self.decoder.push(step, false, &mut self.text)?;
            if self.table.is_none() && self.text.len() > SAMPLE_BYTES {
                self.table = Some(self.open()?);
            }
            if let Some(Table { layout, splitter }) = &mut self.table {
                splitter.push(&self.text, &mut |row| offer(row, layout, &mut each))?;
                self.text.clear();
            }
        }
        Ok(())
    }

    /// Calls `each` for the remaining rows.
    pub fn finish(mut self, mut each: impl FnMut(Entry)) -> Result<Layout, SheetError> {
        self.decoder.push(&[], true, &mut self.text)?;
        let mut table = match self.table.take() {
            Some(table) => table,
            None => self.open()?,
        };
        let mut each = |row: &Row| offer(row, &table.layout, &mut each);
        table.splitter.push(&self.text, &mut each)?;
        table.splitter.finish(&mut each)?;
        Ok(table.layout)
    }

    fn open(&mut self) -> Result<Table, SheetError> {
        let is_whole = self.text.len() <= SAMPLE_BYTES;
        let start = self.text.get(..SAMPLE_BYTES).unwrap_or(&self.text);
        text::check_format(start)?;
        let (declared, skipped_bytes) = sample::declared_separator(start).unzip();
        let skipped_bytes = skipped_bytes.unwrap_or(0);
        let is_usable = &self.wanted.is_usable;
        let sample = Sample::take(&start[skipped_bytes..], is_whole, declared, is_usable);
        if let Some(fault) = sample.fault {
            return Err(fault);
        }
        self.text.drain(..skipped_bytes);
        Ok(Table {
            layout: Layout::find(&sample.rows, &self.wanted)?,
            splitter: Splitter::new(sample.separator, declared.is_some().into()),
        })
    }
}

struct Table {
    layout: Layout,
    splitter: Splitter,
}

fn offer(row: &Row, layout: &Layout, each: &mut impl FnMut(Entry)) {
    let written = &row.cell(layout.column);
    let is_entry = if row.position.line < layout.first_line {
        // Probably a detail of the export, but an address is never dropped in silence.
        matches!(cell::shape(written), Shape::Number | Shape::RuinedNumber)
    } else {
        // Exports that were joined end to end repeat their header.
        let is_repeated = |header: &str| {
            cell::plain(written).eq_ignore_ascii_case(header) && header::name(header).is_some()
        };
        !layout.header.as_deref().is_some_and(is_repeated) && !row.is_blank()
    };
    if is_entry {
        each(Entry {
            row,
            layout,
            written,
        });
    }
}

#[cfg(test)]
mod tests;
