//! The part of an upload that blocks: from the bytes of a file to its sorted rows.

use std::{io, sync::Arc};

use hyper::StatusCode;
use mmsc_config::Config;
use mmsc_wire::sheet::{Entry, Reader, SheetError, Wanted};

use super::{
    Kind,
    report::Report,
    sorter::{Facts, Merge, RUN_BYTES, Row, Sorter},
};
use crate::{
    addresses::{AddressReader, Rejection},
    answer::Refusal,
};

/// Duplicates and rejected rows cost time and disk too, so rows have a limit of their own.
const ROWS_PER_ADDRESS: u64 = 2;

impl From<SheetError> for Refusal {
    fn from(error: SheetError) -> Self {
        match error {
            SheetError::Format(_) => Self::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, error),
            _ => Self::bad_request(error),
        }
    }
}

pub(super) fn disk_failed(error: io::Error) -> Refusal {
    Refusal::unavailable(format!("cannot sort the rows in a temporary file: {error}"))
}

pub(super) struct Intake {
    reader: Reader,
    rows: Rows,
}

struct Rows {
    addresses: AddressReader,
    config: Arc<Config>,
    kind: Kind,
    limit: u64,
    sorter: Sorter,
    report: Report,
}

impl Intake {
    pub(super) fn new(
        config: Arc<Config>,
        addresses: AddressReader,
        kind: Kind,
        column: Option<String>,
    ) -> Self {
        // The system's folder is often in memory, but a cluster's process has no other.
        let folder = match config.cluster {
            Some(_) => std::env::temp_dir(),
            None => config.server.data_dir.clone(),
        };
        let rows = Rows {
            addresses: addresses.clone(),
            kind,
            limit: config.limits.list_addresses.get() as u64,
            config,
            sorter: Sorter::new(&folder, RUN_BYTES),
            report: Report::default(),
        };
        let reader = Reader::new(Wanted {
            column,
            other_columns: kind.facts,
            is_usable: Box::new(move |text| addresses.is_plausible(text)),
        });
        Self { reader, rows }
    }

    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<(), Refusal> {
        self.reader.push(bytes, |entry| self.rows.add(&entry))?;
        self.rows.check_count()?;
        self.rows.sorter.spill_if_full().map_err(disk_failed)
    }

    /// Whatever is wrong with the file as a whole is found by now, before anything is stored.
    pub(super) fn finish(self) -> Result<(Merge, Report), Refusal> {
        let Self { reader, mut rows } = self;
        let layout = reader.finish(|entry| rows.add(&entry))?;
        rows.check_count()?;
        rows.report.set_layout(layout, rows.kind.facts);
        if rows.report.usable == 0 {
            let refusal =
                Refusal::bad_request("no row of the file is usable, so nothing has changed");
            return Err(refusal.with_details(rows.report.into_fields()));
        }
        let limit = rows.limit;
        let mut merge = rows.sorter.merge().map_err(disk_failed)?;
        if rows.report.usable > limit && has_more(&mut merge, limit).map_err(disk_failed)? {
            return Err(too_large(format!("{limit} addresses, which is")));
        }
        Ok((merge, rows.report))
    }
}

impl Rows {
    fn add(&mut self, entry: &Entry) {
        match self.read(entry) {
            Ok(row) => {
                self.report.usable += 1;
                self.sorter.add(row);
            }
            Err(cause) => self.report.reject(entry, cause),
        }
    }

    fn read(&self, entry: &Entry) -> Result<Row, Rejection> {
        let address = self.addresses.read(&entry.address()?)?;
        let mut facts = Facts::default();
        for index in 0..self.kind.facts.len() {
            let fact = (self.kind.read_fact)(&self.config, index, &entry.other(index))?;
            facts = facts.with(index, fact);
        }
        Ok(Row {
            address,
            line: entry.position().line,
            facts,
        })
    }

    fn check_count(&self) -> Result<(), Refusal> {
        let most = self.limit.saturating_mul(ROWS_PER_ADDRESS);
        if self.report.usable + self.report.rejected > most {
            return Err(too_large(format!(
                "{most} rows, which is {ROWS_PER_ADDRESS} times"
            )));
        }
        Ok(())
    }
}

fn has_more(merge: &mut Merge, limit: u64) -> io::Result<bool> {
    for _ in 0..=limit {
        if merge.next(|_, _| {})?.is_none() {
            merge.rewind()?;
            return Ok(false);
        }
    }
    Ok(true)
}

fn too_large(amount: String) -> Refusal {
    let cause = format!("the file has more than {amount} limits.list_addresses");
    Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, cause)
}
