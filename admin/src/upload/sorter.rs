//! Sorts any number of rows in flat memory: sorted runs in one nameless file, merged as they are read.
//!
//! A row in the file is its number, or the length of its text (8 bytes, the top two bits of which say
//! whether it has text and facts); its line (8); any facts (8); and any text.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, binary_heap::PeekMut},
    io::{self, BufWriter, Read, Seek, SeekFrom, Write},
    ops::Range,
    path::Path,
};

use bytes::{Buf, Bytes};
use mmsc_proto::{Address, AddressKind};
use tempfile::SpooledTempFile;

pub(super) const RUN_BYTES: usize = 10 << 20;
const READ_BYTES: u64 = 32 << 10;
/// More than any row takes in the file.
const ROW_BYTES: usize = 512;
const TEXT_BIT: u64 = 1 << 63;
const FACTS_BIT: u64 = 1 << 62;

/// Up to four small numbers, of which any may be missing. Each has 16 bits, and is stored plus one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Facts(u64);

impl Facts {
    pub(crate) fn get(self, index: usize) -> Option<u16> {
        ((self.0 >> (16 * index)) as u16).checked_sub(1)
    }

    /// With `None` the fact stays as it is.
    pub(super) fn with(self, index: usize, fact: Option<u16>) -> Self {
        let others = self.0 & !(0xffff << (16 * index));
        fact.map_or(self, |fact| {
            Self(others | u64::from(fact.saturating_add(1)) << (16 * index))
        })
    }

    fn updated(self, later: Self) -> Self {
        (0..4).fold(self, |facts, index| facts.with(index, later.get(index)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Row {
    /// A number or an e-mail address.
    pub address: Address,
    pub line: u64,
    pub facts: Facts,
}

impl Row {
    fn text(&self) -> &str {
        match &self.address.kind {
            Some(AddressKind::Email(text)) => text,
            _ => "",
        }
    }

    fn write(&self, file: &mut impl Write) -> io::Result<()> {
        let length = TEXT_BIT | self.text().len() as u64;
        let facts_bit = if self.facts.0 == 0 { 0 } else { FACTS_BIT };
        let first = self.address.as_number().unwrap_or(length) | facts_bit;
        file.write_all(&first.to_be_bytes())?;
        file.write_all(&self.line.to_be_bytes())?;
        if facts_bit != 0 {
            file.write_all(&self.facts.0.to_be_bytes())?;
        }
        file.write_all(self.text().as_bytes())
    }

    fn read(bytes: &mut Bytes) -> Option<Self> {
        let (first, line) = (bytes.try_get_u64().ok()?, bytes.try_get_u64().ok()?);
        let facts = match first & FACTS_BIT {
            0 => Facts::default(),
            _ => Facts(bytes.try_get_u64().ok()?),
        };
        let first = first & !FACTS_BIT;
        let address = match first.checked_sub(TEXT_BIT) {
            None => Address::number(first),
            Some(length) => {
                let text = str::from_utf8(bytes.get(..length as usize)?).ok()?;
                let address = Address::email(text);
                bytes.advance(length as usize);
                address
            }
        };
        Some(Self {
            address,
            line,
            facts,
        })
    }
}

pub(super) struct Sorter {
    file: SpooledTempFile,
    runs: Vec<Range<u64>>,
    rows: Vec<Row>,
    held_bytes: usize,
    run_bytes: usize,
}

impl Sorter {
    /// Holds about `run_bytes` in memory. A small upload never reaches `folder`.
    pub(super) fn new(folder: &Path, run_bytes: usize) -> Self {
        Self {
            file: tempfile::spooled_tempfile_in(run_bytes / 8, folder),
            runs: Vec::new(),
            rows: Vec::new(),
            held_bytes: 0,
            run_bytes,
        }
    }

    pub(super) fn add(&mut self, row: Row) {
        self.held_bytes += size_of::<Row>() + row.text().len();
        self.rows.push(row);
    }

    pub(super) fn spill_if_full(&mut self) -> io::Result<()> {
        if self.held_bytes < self.run_bytes {
            return Ok(());
        }
        self.spill()
    }

    fn spill(&mut self) -> io::Result<()> {
        self.rows.sort_unstable();
        self.held_bytes = 0;
        let mut file = BufWriter::with_capacity(READ_BYTES as usize, &mut self.file);
        let start = file.stream_position()?;
        for row in self.rows.drain(..) {
            row.write(&mut file)?;
        }
        file.flush()?;
        self.runs.push(start..file.stream_position()?);
        Ok(())
    }

    pub(super) fn merge(mut self) -> io::Result<Merge> {
        self.spill()?;
        let run = |place| Run {
            place,
            next: 0,
            buffer: Bytes::new(),
        };
        let mut merge = Merge {
            file: self.file,
            runs: self.runs.into_iter().map(run).collect(),
            heads: BinaryHeap::new(),
        };
        merge.rewind()?;
        Ok(merge)
    }
}

struct Run {
    place: Range<u64>,
    /// Where in the file the bytes after `buffer` are.
    next: u64,
    buffer: Bytes,
}

impl Run {
    fn read(&mut self, file: &mut SpooledTempFile) -> io::Result<Option<Row>> {
        if self.buffer.len() < ROW_BYTES && self.next < self.place.end {
            let start = self.next - self.buffer.len() as u64;
            self.next = self.place.end.min(start + READ_BYTES);
            let mut buffer = vec![0; (self.next - start) as usize];
            file.seek(SeekFrom::Start(start))?;
            file.read_exact(&mut buffer)?;
            self.buffer = buffer.into();
        }
        if self.buffer.is_empty() {
            return Ok(None);
        }
        let row = Row::read(&mut self.buffer).ok_or(io::ErrorKind::InvalidData)?;
        Ok(Some(row))
    }
}

/// All rows of one address. Where they differ in a fact, the last that states it counts.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Distinct {
    pub address: Address,
    pub facts: Facts,
}

pub(super) struct Merge {
    file: SpooledTempFile,
    runs: Vec<Run>,
    /// The next row of each run that has one.
    heads: BinaryHeap<Reverse<(Row, usize)>>,
}

impl Merge {
    pub(super) fn rewind(&mut self) -> io::Result<()> {
        self.heads.clear();
        for (index, run) in self.runs.iter_mut().enumerate() {
            (run.next, run.buffer) = (run.place.start, Bytes::new());
            let first = run.read(&mut self.file)?;
            self.heads.extend(first.map(|row| Reverse((row, index))));
        }
        Ok(())
    }

    /// The next address in order. `repeat` is given the line of each duplicate, and of its original.
    pub(super) fn next(
        &mut self,
        mut repeat: impl FnMut(u64, u64),
    ) -> io::Result<Option<Distinct>> {
        let Some(mut first) = self.pop_if(|_| true)? else {
            return Ok(None);
        };
        while let Some(row) = self.pop_if(|row| row.address == first.address)? {
            first.facts = first.facts.updated(row.facts);
            repeat(row.line, first.line);
        }
        Ok(Some(Distinct {
            address: first.address,
            facts: first.facts,
        }))
    }

    fn pop_if(&mut self, is_wanted: impl Fn(&Row) -> bool) -> io::Result<Option<Row>> {
        let Some(mut head) = self.heads.peek_mut().filter(|head| is_wanted(&head.0.0)) else {
            return Ok(None);
        };
        Ok(Some(match self.runs[head.0.1].read(&mut self.file)? {
            Some(next) => std::mem::replace(&mut head.0.0, next),
            None => PeekMut::pop(head).0.0,
        }))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn runs_of_any_size_merge_into_the_same_distinct_rows() {
        let folder = tempfile::tempdir().unwrap();
        for run_bytes in [200, 150_000, RUN_BYTES] {
            let mut sorter = Sorter::new(folder.path(), run_bytes);
            let mut expected = BTreeMap::<Address, (u64, [Option<u16>; 4])>::new();
            let (mut repeats, mut state) = (Vec::new(), 1u64);
            for line in 1..=12_000 {
                state = state
                    .wrapping_mul(6_364_136_223_846_793_005)
                    .wrapping_add(1);
                let (pick, index, fact) =
                    (state >> 52, line as usize % 4, (state >> 40) as u16 % 5);
                let address = match pick % 4 {
                    0 => Address::email(format!("{pick:x>0$}@example.org", pick as usize % 230)),
                    _ => Address::number(447_700_900_000 + pick),
                };
                let (first, facts) = expected.entry(address.clone()).or_insert((line, [None; 4]));
                let fact = fact.checked_sub(1);
                facts[index] = fact.or(facts[index]);
                repeats.extend((*first != line).then_some((line, *first)));
                let facts = Facts::default().with(index, fact);
                sorter.add(Row {
                    address,
                    line,
                    facts,
                });
                sorter.spill_if_full().unwrap();
            }
            assert_eq!(sorter.runs.is_empty(), run_bytes == RUN_BYTES);

            let mut merge = sorter.merge().unwrap();
            merge.next(|_, _| {}).unwrap();
            merge.rewind().unwrap();
            let mut found = Vec::new();
            for (address, (_, facts)) in expected {
                let next = merge.next(|line, first| found.push((line, first)));
                let row = next.unwrap().unwrap();
                assert_eq!(row.address, address);
                assert_eq!([0, 1, 2, 3].map(|index| row.facts.get(index)), facts);
            }
            assert_eq!(merge.next(|_, _| {}).unwrap(), None);
            found.sort_unstable();
            assert_eq!(found, repeats);
        }
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}
