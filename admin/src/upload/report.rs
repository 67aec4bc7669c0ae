//! What became of the rows of a file.

use std::collections::{BTreeMap, BinaryHeap};

use mmsc_wire::sheet::{Entry, Layout};
use serde_json::{Map, Value, json};

use crate::addresses::Rejection;

const MOST_ROWS_NAMED: usize = 1000;
const LONGEST_VALUE_SHOWN: usize = 80;

#[derive(Default)]
pub(super) struct Report {
    /// Rows with an address, duplicates among them.
    pub usable: u64,
    pub duplicates: u64,
    pub rejected: u64,
    rejected_by_reason: BTreeMap<&'static str, u64>,
    rejected_rows: Vec<Value>,
    /// Line and original line. They are found in the order of the addresses, and the first are kept.
    duplicate_rows: BinaryHeap<(u64, u64)>,
    layout: Map<String, Value>,
}

impl Report {
    pub(super) fn accepted(&self) -> u64 {
        self.usable - self.duplicates
    }

    pub(super) fn reject(&mut self, entry: &Entry, cause: Rejection) {
        self.rejected += 1;
        *self.rejected_by_reason.entry(cause.code()).or_default() += 1;
        if self.rejected_rows.len() < MOST_ROWS_NAMED {
            let value: String = entry.written().chars().take(LONGEST_VALUE_SHOWN).collect();
            self.rejected_rows.push(json!({
                "line": entry.position().line,
                "row": entry.position().row,
                "value": value,
                "code": cause.code(),
                "reason": cause.to_string(),
            }));
        }
    }

    pub(super) fn repeat(&mut self, line: u64, first_line: u64) {
        self.duplicates += 1;
        if self.duplicate_rows.len() < MOST_ROWS_NAMED {
            self.duplicate_rows.push((line, first_line));
        } else if let Some(mut last) = self.duplicate_rows.peek_mut()
            && line < last.0
        {
            *last = (line, first_line);
        }
    }

    /// Shows how the file was read, so that a wrong column or a misspelt header is noticed.
    pub(super) fn set_layout(&mut self, layout: Layout, facts: &[&str]) {
        let mut columns = Map::from_iter([("address".into(), (layout.column + 1).into())]);
        for (name, column) in facts.iter().zip(layout.other_columns) {
            columns.insert((*name).into(), column.map(|column| column + 1).into());
        }
        self.layout = Map::from_iter([
            ("columns".into(), columns.into()),
            ("header".into(), layout.header.into()),
            ("first_line".into(), layout.first_line.into()),
        ]);
    }

    pub(super) fn into_fields(self) -> Map<String, Value> {
        let accepted = self.accepted();
        let duplicates = self.duplicate_rows.into_sorted_vec().into_iter();
        let duplicate = |(line, first_line)| json!({ "line": line, "first_line": first_line });
        Map::from_iter([
            ("accepted".into(), accepted.into()),
            ("duplicates".into(), self.duplicates.into()),
            ("rejected".into(), self.rejected.into()),
            ("rejected_by_reason".into(), json!(self.rejected_by_reason)),
            ("rejected_rows".into(), self.rejected_rows.into()),
            ("duplicate_rows".into(), duplicates.map(duplicate).collect()),
            ("layout".into(), self.layout.into()),
        ])
    }
}
