//! The choice of a column on the first line, then a list or a table of subscribers.
//!
//! How the file is split must make no difference.

#![no_main]

use mmsc_fuzz::{first_line, pieces, resolve};
use mmsc_proto::Address;
use mmsc_wire::sheet::{self, CellFault, Entry, Layout, Position, Reader, SheetError, Wanted};

type Rows = Vec<(Position, Result<Option<Address>, CellFault>)>;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (choice, file) = first_line(input);
    let choice = String::from_utf8_lossy(choice);
    let whole = read(&choice, [file]);
    assert_eq!(whole, read(&choice, pieces(file)));
    if let Ok((_, rows)) = whole {
        assert!(rows.is_sorted_by(|(above, _), (below, _)| above.line < below.line));
    }
});

/// A choice that begins with `+` is for a table of subscribers.
fn read<'a>(
    choice: &str,
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> Result<(Layout, Rows), SheetError> {
    let (column, other_columns) = match choice.strip_prefix('+') {
        Some(column) => (column, &["mms_capable", "roaming"][..]),
        None => (choice, &[][..]),
    };
    let mut reader = Reader::new(Wanted {
        column: (!column.is_empty()).then(|| column.to_owned()),
        other_columns,
        is_usable: Box::new(|text| resolve(text).is_some_and(|it| it.as_number().is_some())),
    });
    let mut rows = Rows::new();
    let mut keep = |entry: Entry| {
        let _ = sheet::truth(&entry.other(0));
        rows.push((entry.position(), entry.address().map(|text| resolve(&text))));
    };
    for piece in pieces {
        reader.push(piece, &mut keep)?;
    }
    Ok((reader.finish(keep)?, rows))
}
