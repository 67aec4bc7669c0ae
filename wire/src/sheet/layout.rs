//! Finds the header and the column of addresses in the first rows of a file.

use super::{
    SheetError, Wanted,
    cell::Shape,
    header::{self, Name},
    sample::{Cell, SampleRow},
};

/// How many rows of titles and export details may stand above the header.
const MOST_ROWS_ABOVE: usize = 30;
const MOST_COLUMNS_NAMED: usize = 8;
const LONGEST_HEADER_SHOWN: usize = 60;

/// How a file was understood.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    /// Of the addresses, from 0.
    pub column: usize,
    /// What stands above them, if anything does.
    pub header: Option<String>,
    /// The first line below title and header.
    pub first_line: u64,
    /// Where each of [`Wanted::other_columns`] is.
    pub other_columns: Vec<Option<usize>>,
    /// How many cells a row should have.
    pub(super) width: usize,
}

impl Layout {
    pub(super) fn find(rows: &[SampleRow], wanted: &Wanted) -> Result<Self, SheetError> {
        if rows.is_empty() {
            return Err(SheetError::Empty);
        }
        let (column, header) = match &wanted.column {
            Some(choice) => chosen(rows, choice.trim())?,
            None => detected(rows)?,
        };
        let header = header.or_else(|| last_above_data(rows, column));
        let text = header.map(|row| row.text(column));
        let data = rows.iter().filter(|row| row.has_address_in(column));
        let narrowest = data.map(|row| row.cells.len()).min();
        Ok(Self {
            width: narrowest
                .max(header.map(|row| row.cells.len()))
                .unwrap_or(usize::MAX),
            column,
            header: text.filter(|text| !text.is_empty()).map(shortened),
            first_line: header.map_or(rows[0].position.line, |row| row.position.line + 1),
            other_columns: other_columns(header, wanted.other_columns)?,
        })
    }
}

type Found<'a> = Result<(usize, Option<&'a SampleRow>), SheetError>;

fn chosen<'a>(rows: &'a [SampleRow], choice: &str) -> Found<'a> {
    let key = header::key(choice);
    let is_wanted = |cell: &Cell| !key.is_empty() && header::key(&cell.text) == key;
    // A value among the data, such as the 2 of a row count, is no header.
    let mut titles = rows.iter().take(MOST_ROWS_ABOVE + 1).filter(is_title);
    if let Some(row) = titles.find(|row| row.cells.iter().any(is_wanted))
        && choice.parse::<usize>().is_err()
    {
        let columns = (0..row.cells.len()).filter(|column| is_wanted(&row.cells[*column]));
        return the_only(columns.collect(), Some(row));
    }
    let column = header::index(choice).filter(|column| *column < width(rows));
    let column = column.ok_or_else(|| SheetError::UnknownColumn(shortened(choice)))?;
    Ok((column, named_header(rows, &[column])))
}

fn detected(rows: &[SampleRow]) -> Found<'_> {
    let holding = columns_with(rows, Cell::is_address);
    if holding.is_empty() {
        return without_addresses(rows);
    }
    // A ruined number is the reason to refuse a column's rows, never to take another column.
    let usable = columns_with(rows, |cell| {
        cell.is_usable || cell.shape == Shape::RuinedNumber
    });
    let is_usable = |column: &usize| usable.binary_search(column).is_ok();
    if let Some(row) = named_header(rows, &holding) {
        let mut named = holding;
        named.retain(|column| header::name(row.text(*column)).is_some());
        let emails = columns_with(rows, |cell| cell.shape == Shape::Email);
        let is_msisdn = |column: &usize| header::key(row.text(*column)) == "msisdn";
        let has_msisdn = named.iter().any(is_msisdn);
        let counts = |column: &usize| {
            let is_email = emails.binary_search(column).is_ok();
            is_msisdn(column) || !is_email || !has_msisdn && is_usable(column)
        };
        return the_only(narrowed(named, counts), Some(row));
    }
    let mut columns = narrowed(holding, is_usable);
    let header = last_above_data(rows, columns[0]);
    // The header says "mobile" above an empty column: the fax numbers beside it will not do.
    if let Some(row) = header.filter(|row| row.cells.len() > 1) {
        let is_named = |column: &usize| header::name(row.text(*column)) == Some(Name::Exact);
        let is_empty = |column: &usize| {
            let mut below = rows
                .iter()
                .filter(|it| it.position.line > row.position.line);
            below.all(|row| row.text(*column).is_empty())
        };
        columns.extend((0..row.cells.len()).filter(is_named).filter(is_empty));
        columns.sort_unstable();
    }
    the_only(columns, header)
}

/// Every row will be refused, and the reasons say more than an error here could.
fn without_addresses(rows: &[SampleRow]) -> Found<'_> {
    let all: Vec<_> = (0..width(rows)).collect();
    match named_header(rows, &all) {
        Some(row) => {
            let name = |column: &usize| header::name(row.text(*column));
            let named = narrowed(all, |column| name(column).is_some());
            let exact = narrowed(named, |column| name(column) == Some(Name::Exact));
            the_only(exact, Some(row))
        }
        None if all.len() == 1 => Ok((0, None)),
        None => Err(SheetError::NoColumn),
    }
}

/// The columns with such cells, in order, but for those where they are strays beside a full column.
fn columns_with(rows: &[SampleRow], is_such: impl Fn(&Cell) -> bool) -> Vec<usize> {
    let mut counts = vec![0; width(rows)];
    for row in rows {
        for (count, cell) in counts.iter_mut().zip(&row.cells) {
            *count += usize::from(is_such(cell));
        }
    }
    let most = counts.iter().copied().max().unwrap_or_default();
    let is_full = |column: &usize| counts[*column] > 0 && counts[*column] * 100 >= most;
    (0..counts.len()).filter(is_full).collect()
}

/// The row that calls one of these columns by a known name. A title may do so too, further up.
fn named_header<'a>(rows: &'a [SampleRow], columns: &[usize]) -> Option<&'a SampleRow> {
    let has_data = |row: &SampleRow| columns.iter().any(|column| row.has_address_in(*column));
    let (mut found, mut is_below_data) = (None, false);
    for (index, row) in rows.iter().enumerate().take(MOST_ROWS_ABOVE + 1) {
        if has_data(row) {
            if found.is_some() {
                break;
            }
            is_below_data = true;
            continue;
        }
        let names = columns.iter().filter_map(|it| header::name(row.text(*it)));
        let strength = match names.min_by_key(|name| *name != Name::Exact) {
            // Export details may hold a number, but most of the data is below a header.
            Some(Name::Exact) if !is_below_data || index * 2 < rows.len() => 2,
            Some(Name::Loose) if !is_below_data => 1,
            _ => continue,
        };
        // "No phone" in the first row of data must not push out the header above it.
        let filled = row.cells.iter().filter(|it| !it.text.is_empty()).count();
        let rank = (filled.min(2), strength);
        if found.is_none_or(|(_, best)| rank > best) {
            found = Some((row, rank));
        }
    }
    found.map(|(row, _)| row)
}

/// The last of the rows at the top that have words, or nothing, in the column.
fn last_above_data(rows: &[SampleRow], column: usize) -> Option<&SampleRow> {
    let is_data = |row: &SampleRow| {
        let cell = row.cells.get(column);
        cell.is_some_and(|cell| {
            cell.is_usable || cell.shape != Shape::Other || header::is_placeholder(&cell.text)
        })
    };
    let first = rows.iter().take(MOST_ROWS_ABOVE + 2).position(is_data)?;
    rows.get(first.checked_sub(1)?)
}

fn other_columns(
    header: Option<&SampleRow>,
    names: &'static [&'static str],
) -> Result<Vec<Option<usize>>, SheetError> {
    let cells = header.map_or(&[][..], |row| &row.cells);
    let keys: Vec<_> = cells.iter().map(|cell| header::key(&cell.text)).collect();
    let mut columns = Vec::new();
    for name in names {
        let key = header::key(name);
        let mut found = (0..keys.len()).filter(|column| keys[*column] == key);
        columns.push(found.next());
        if found.next().is_some() {
            return Err(SheetError::RepeatedColumn(name));
        }
    }
    if !names.is_empty() && columns.iter().all(Option::is_none) {
        return Err(SheetError::MissingColumns(names));
    }
    Ok(columns)
}

fn the_only(columns: Vec<usize>, header: Option<&SampleRow>) -> Found<'_> {
    if let [column] = columns[..] {
        return Ok((column, header));
    }
    let describe = |column: &usize| match header.map_or("", |row| row.text(*column)) {
        "" => format!("column {}", column + 1),
        text => format!("column {} ({})", column + 1, shortened(text)),
    };
    let names = columns.iter().take(MOST_COLUMNS_NAMED).map(describe);
    Err(SheetError::SeveralColumns(names.collect()))
}

/// Those that pass, or all if none does.
fn narrowed(columns: Vec<usize>, passes: impl Fn(&usize) -> bool) -> Vec<usize> {
    let passing: Vec<_> = columns.iter().copied().filter(passes).collect();
    if passing.is_empty() { columns } else { passing }
}

fn is_title(row: &&SampleRow) -> bool {
    !row.cells.iter().any(Cell::is_address)
}

fn width(rows: &[SampleRow]) -> usize {
    rows.iter().map(|row| row.cells.len()).max().unwrap_or(0)
}

fn shortened(text: &str) -> String {
    text.chars().take(LONGEST_HEADER_SHOWN).collect()
}
