use super::*;

#[test]
fn wrappings_that_lose_nothing_are_taken_off() {
    for (written, meant) in [
        (" 07700 900123\t", "07700 900123"),
        ("=\"07700900123\"", "07700900123"),
        ("=+447700900123", "+447700900123"),
        ("'07700900123", "07700900123"),
        ("'+447700900123'", "+447700900123"),
        ("\u{2019}07700900123", "07700900123"),
        ("\u{a0}07700\u{202f}900123\u{a0}", "07700 900123"),
        ("\u{202a}+44 7700 900123\u{202c}", "+44 7700 900123"),
        (
            "\u{feff}07700\u{2011}900123\u{200b}\0\u{1a}",
            "07700-900123",
        ),
        ("＋４４７７００９００１２３", "+447700900123"),
        ("٠٧٧٠٠٩٠٠١٢٣", "07700900123"),
        ("447700900123.0", "447700900123"),
        ("447700900123,00", "447700900123"),
        ("447700900123.000000", "447700900123"),
        ("447,700,900,123", "447700900123"),
        ("447,700,900,123.00", "447700900123"),
        ("07700.900000", "07700.900000"),
        ("+44.7700.9001.00", "+44.7700.9001.00"),
        ("mailto:ann@example.org", "ann@example.org"),
    ] {
        assert_eq!(address_text(written).as_deref(), Ok(meant), "{written}");
    }
}

#[test]
fn a_ruined_number_is_named_and_never_mended() {
    for (fault, cells) in [
        (CellFault::Empty, &["", " \u{a0}", "=\"\"", "'"][..]),
        (
            CellFault::Scientific,
            &[
                "4.477E+11",
                "4,477E+11",
                "4.47700900123e11",
                "+4E+011",
                "'4.5E+11",
            ],
        ),
        (
            CellFault::Calculated,
            &[
                "-907779",
                "447700900123.5",
                "########",
                "#N/A",
                "#NAME?",
                "#REF!",
            ],
        ),
    ] {
        for cell in cells {
            assert_eq!(address_text(cell), Err(fault), "{cell}");
        }
    }
}

#[test]
fn yes_and_no_are_read_as_people_write_them() {
    for (meant, cells) in [
        (
            Ok(Some(true)),
            &["TRUE", " Yes ", "y", "1", "1.0", "WAHR", "SÍ"][..],
        ),
        (
            Ok(Some(false)),
            &["False", "NO", "n", "0", "'0", "FAUX", "off"],
        ),
        (Ok(None), &["", " ", "NULL", "\\N", "n/a", "Unknown"]),
        (Err(NotTruth), &["2", "x", "maybe", "yes no", "-"]),
    ] {
        for cell in cells {
            assert_eq!(truth(cell), meant, "{cell}");
        }
    }
}
