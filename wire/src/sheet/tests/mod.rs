mod cells;
mod files;
mod properties;

use super::*;

/// Each row's position, and the digits of its address.
type Rows = Vec<(Position, Result<String, CellFault>)>;

/// Stands in for a numbering plan with a route for +447700.
fn number(text: &str) -> String {
    let digits: String = text.chars().filter(char::is_ascii_digit).collect();
    match digits.strip_prefix('0') {
        _ if text.contains(char::is_alphabetic) => text.to_owned(),
        Some(rest) => rest
            .strip_prefix('0')
            .map_or(format!("44{rest}"), Into::into),
        None => digits,
    }
}

fn wanted(column: Option<&str>) -> Wanted {
    Wanted {
        column: column.map(Into::into),
        other_columns: &[],
        is_usable: Box::new(|text| number(text).starts_with("447700")),
    }
}

fn read_pieces<'a>(
    pieces: impl IntoIterator<Item = &'a [u8]>,
    column: Option<&str>,
) -> Result<(Layout, Rows), SheetError> {
    let (mut reader, mut rows) = (Reader::new(wanted(column)), Rows::new());
    let mut keep = |entry: Entry| {
        rows.push((entry.position(), entry.address().map(|text| number(&text))));
    };
    for piece in pieces {
        reader.push(piece, &mut keep)?;
    }
    Ok((reader.finish(keep)?, rows))
}

fn read(file: impl AsRef<[u8]>, column: Option<&str>) -> Result<(Layout, Rows), SheetError> {
    read_pieces([file.as_ref()], column)
}

fn utf_16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}
