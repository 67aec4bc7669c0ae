use super::rows::LONGEST_ROW_BYTES;

/// Why a file cannot be read at all.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SheetError {
    #[error("the file is {0}: save it as CSV and send that")]
    Format(&'static str),
    #[error("the file is empty")]
    Empty,
    #[error("line {line} is longer than {LONGEST_ROW_BYTES} bytes: put one address on each line")]
    LongRow { line: u64 },
    #[error("a quotation mark in the row at line {line} is not closed, and hides the rows below")]
    OpenQuote { line: u64 },
    #[error(
        "no column holds phone numbers or e-mail addresses in the first rows: \
         choose one with ?column= and its header or its number"
    )]
    NoColumn,
    #[error(
        "more than one column could be the address: {}. \
         Choose one with ?column= and its header or its number",
        .0.join(", ")
    )]
    SeveralColumns(Vec<String>),
    #[error("?column={0} is neither a header, nor the number or letter of a column of the file")]
    UnknownColumn(String),
    #[error("the file needs a header with at least one of the columns {}", .0.join(", "))]
    MissingColumns(&'static [&'static str]),
    #[error("the header has the column {0} twice")]
    RepeatedColumn(&'static str),
}

/// Why one row has no address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CellFault {
    #[error("the address is missing")]
    Empty,
    #[error(
        "a spreadsheet has turned the number into scientific notation, which loses digits: \
         format the column as text and fill it again from the source"
    )]
    Scientific,
    #[error(
        "a spreadsheet has calculated with the number, or shows an error in its place: \
         format the column as text and fill it again from the source"
    )]
    Calculated,
    #[error("the row is above the header")]
    AboveHeader,
    #[error("the row has more cells than the others: put text with a separator in quotes")]
    Shifted,
    #[error("the row is a total")]
    Total,
}
