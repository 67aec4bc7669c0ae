use super::*;

const TABLE: &str = "name,msisdn,joined\n\
    Zoë,+44 7700 900001,2024-01-02\n\
    \"Smith, \"\"J\"\"\",07700-900002,31.01.2024\n\
    Bob,00447700900003,1/31/2024\n";

#[track_caller]
fn assert_three(file: impl AsRef<[u8]>, column: Option<&str>) {
    let shown = String::from_utf8_lossy(file.as_ref()).into_owned();
    let (_, rows) = read(file, column).unwrap_or_else(|error| panic!("{error}: {shown}"));
    let addresses: Vec<_> = rows.into_iter().map(|(_, address)| address).collect();
    let three = [1, 2, 3].map(|last| Ok(format!("44770090000{last}")));
    assert_eq!(addresses, three, "{shown}");
}

/// `#` in the row stands for the last digit.
fn table(top: &str, row: &str) -> String {
    let rows = ["1", "2", "3"].map(|last| row.replace('#', last) + "\n");
    format!("{top}{}", rows.concat())
}

#[test]
fn every_encoding_gives_the_same_rows() {
    let marked = format!("\u{feff}{TABLE}");
    for text in [TABLE, &marked] {
        assert_three(text, None);
        assert_three(utf_16(text, u16::to_le_bytes), None);
        assert_three(utf_16(text, u16::to_be_bytes), None);
    }
    assert_three(format!("\u{feff}{marked}"), None);
    let (western, ..) = encoding_rs::WINDOWS_1252
        .encode("Téléphone;fax\n07700\u{a0}900001;+447700900009\n07700–900002\n07700900003");
    assert_three(&western, None);
    assert_three(&western, Some("TÉLÉPHONE"));
    for (encoding, top, name) in [
        (encoding_rs::WINDOWS_1251, "Имя,Телефон\n", "Юля"),
        (encoding_rs::SHIFT_JIS, "名前,電話\n", "ポ表ソ"),
        (encoding_rs::GBK, "姓名,电话\n", "王"),
    ] {
        let text = table(top, &format!("{name},0770090000#"));
        assert_three(encoding.encode(&text).0, None);
    }
}

#[test]
fn every_separator_and_line_end_gives_the_same_rows() {
    for separator in [",", ";", "\t", "|", ", ", " ; "] {
        for end in ["\n", "\r\n", "\r", "\r\r\n", "\n \n"] {
            let text = TABLE.replace(',', separator).replace('\n', end);
            assert_three(&text, None);
            assert_three(text.trim_end(), None);
        }
    }
    for top in ["sep=;\n", "\"SEP=;\"\r\n", "\u{feff}sep=;;\n"] {
        assert_three(table(top, "a,b;0770090000#"), None);
    }
    assert_three(table("sep=:\n", "a:0770090000#"), None);
}

#[test]
fn the_column_is_found_below_titles_and_among_others() {
    #[rustfmt::skip]
    let cases = [
        ("", "0770090000#"),
        ("", "44770090000#,0"),
        ("", "#,Smith; J,44770090000#,20240102,1700000000,1234567.89"),
        ("", "Smith, J, Dr;0770090000#;1,5"),
        ("", "ann@example.org,0770090000#"),
        ("Nummer\n", "0770090000#"),
        ("Spring, 2024\n\n", "0770090000#"),
        ("2024-03-01\n", "0770090000#"),
        ("Mobile customers\n,,\nOrder,MSISDN \n", "44770090010#,0770090000#"),
        ("Numbers,\nOrder,Home phone 2\n", "44770090010#,0770090000#"),
        ("Exported by,ann@example.org\nRows,3\n\nName,Mobile\n", "Ann,0770090000#"),
        ("Person,Contact\nName,Phone\n", "Ann,0770090000#"),
        ("number,phone type,phone\n", "#,mobile,0770090000#"),
        ("Customer number,E-mail,Mobile\n", "10000000#,a@example.org,0770090000#"),
        ("\"name\",\"msisdn\",\n", "\"Ann\nLee\",\"=\"\"0770090000#\"\"\",\n,,"),
        ("", "5'11\",=\"0770090000#\""),
        ("", "msisdn,name\n0770090000#,Ann"),
        ("```csv\nmsisdn\n", "0770090000#\n```"),
    ];
    for (top, row) in cases {
        assert_three(table(top, row), None);
    }
}

#[test]
fn two_candidates_are_named_and_either_can_be_chosen() {
    let several = |names: [&str; 2]| Err(SheetError::SeveralColumns(names.map(Into::into).into()));
    let row = "Ann,0770090010#,0770090000#";
    let named = table("Title\nname,Phone,Work mobile\n", row);
    let both = several(["column 2 (Phone)", "column 3 (Work mobile)"]);
    assert_eq!(read(&named, None), both);
    assert!(both.unwrap_err().to_string().contains("?column="));
    assert_eq!(
        read(table("", row), None),
        several(["column 2", "column 3"])
    );
    for choice in ["work_mobile", " WORK MOBILE", "3", "c"] {
        assert_three(&named, Some(choice));
    }
    assert_three(table("", row), Some("3"));
    assert_three(table("b,a\n", "0770090000#,x"), Some("B"));
    for choice in ["fax", "4", "0", "", "é"] {
        let unknown = SheetError::UnknownColumn(choice.into());
        assert_eq!(read(&named, Some(choice)), Err(unknown));
    }
    // A column that is ruined or empty does not make its neighbour the address.
    let ruined = table("", "4.477E+11,0770090000#");
    assert_eq!(read(ruined, None), several(["column 1", "column 2"]));
    let empty = table("mobile,fax\n", ",0770090000#");
    assert_eq!(
        read(empty, None),
        several(["column 1 (mobile)", "column 2 (fax)"])
    );
}

#[test]
fn rows_have_the_lines_of_an_editor_and_the_rows_of_a_spreadsheet() {
    let file = "sep=;\r\nHelp;07700900999\r\n\r\nname;msisdn\r\n\"A\r\nB\";07700900001\r\n\
        ;\r\nC;4,477E+11\rD;\nE;no phone\nF;07700900002\nG;07700900003";
    let (layout, rows) = read(file, None).unwrap();
    assert_eq!((layout.column, layout.first_line), (1, 5));
    let expected = [
        (2, 1, Err(CellFault::AboveHeader)),
        (5, 4, Ok("447700900001")),
        (8, 6, Err(CellFault::Scientific)),
        (9, 7, Err(CellFault::Empty)),
        (10, 8, Ok("no phone")),
        (11, 9, Ok("447700900002")),
        (12, 10, Ok("447700900003")),
    ];
    let row = |(line, row, address): (_, _, Result<&str, _>)| {
        (Position { line, row }, address.map(String::from))
    };
    assert_eq!(rows, expected.map(row));
}

#[test]
fn a_row_that_a_stray_separator_has_shifted_does_not_give_the_wrong_number() {
    let file = "name,fax,mobile\nLee, B,07700900101,07700900001\nAnn,,07700900002,a remark\nCy,,07700900003";
    let (_, rows) = read(file, None).unwrap();
    assert_eq!(rows[0].1, Err(CellFault::Shifted));
    assert_eq!(rows[1].1.as_deref(), Ok("447700900002"));
}

#[test]
fn a_sum_of_numbers_is_no_number() {
    let file = "name,msisdn\nTotal Care,447700900001\nTOTAL:,447700900001\n";
    let (_, rows) = read(file, None).unwrap();
    assert_eq!(rows[0].1.as_deref(), Ok("447700900001"));
    assert_eq!(rows[1].1, Err(CellFault::Total));
}

#[test]
fn bad_rows_at_the_top_are_not_taken_for_a_header() {
    for (file, count) in [
        ("12345\n07700900001\n", 2),
        ("4,477E+11\n4,477E+11\n", 2),
        ("07700900001\nno phone\n07700900002\n", 3),
        ("phone\nno phone\n07700900002\n", 2),
        ("NaN\n07700900001\nn/a\n", 3),
        ("name,msisdn\nAnn,\nBob,none\n", 2),
    ] {
        assert_eq!(read(file, None).unwrap().1.len(), count, "{file}");
    }
    let (_, rows) = read("4,477E+11\n", None).unwrap();
    assert_eq!(rows[0].1, Err(CellFault::Scientific));
}

#[test]
fn a_file_that_cannot_be_read_names_its_fault() {
    let long = format!("msisdn\n{}", "07700900001,".repeat(20_000));
    let unclosed = format!("07700900001\n\"{}", "07700900002\n".repeat(20_000));
    #[rustfmt::skip]
    let cases: [(&[u8], &str); 13] = [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n \r\n", "is empty"),
        (b"PK\x03\x04\x14\0\x06\0", ".xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", ".xls "),
        (b"\x1f\x8b\x08\0", "gzip"),
        (b"\xff\xfe\0\0m\0\0\0", "UTF-32"),
        (b"\n<HTML><table>", "web page"),
        (b"[\n  \"+447700900001\"\n]", "JSON"),
        (b"a\tb\nc\td\n", "no column"),
        (b"n,msisdn\n\"Ann,07700900001\nBob,07700900002\n", "at line 2 is not closed"),
        (b"n,msisdn\n\"Ann,07700900001\n\"Lee, B\",07700900002\n", "at line 2 is not closed"),
        (unclosed.as_bytes(), "at line 2 is not closed"),
        (long.as_bytes(), "line 2 is longer"),
    ];
    for (file, cause) in cases {
        let error = read(file, None).unwrap_err().to_string();
        assert!(error.contains(cause), "{cause}: {error}");
    }
}

#[test]
fn other_columns_are_found_by_their_headers() {
    const NAMES: &[&str] = &["mms_capable", "barred"];
    let others = |file: &str| {
        let mut reader = Reader::new(Wanted {
            other_columns: NAMES,
            ..wanted(None)
        });
        let mut cells = Vec::new();
        reader.push(file.as_bytes(), |_| {})?;
        let keep = |entry: Entry| cells.extend([0, 1].map(|it| entry.other(it).into_owned()));
        reader.finish(keep).map(|_| cells)
    };
    let both = others("Barred;Nummer;MMS capable\nno;07700900001;yes\n1;07700900002");
    assert_eq!(both.unwrap(), ["yes", "no", "", "1"]);
    assert_eq!(others("msisdn,barred\n447700900001,0").unwrap(), ["", "0"]);
    assert_eq!(
        others("07700900001,1,0"),
        Err(SheetError::MissingColumns(NAMES))
    );
    let twice = others("msisdn,barred,BARRED\n07700900001,1,0");
    assert_eq!(twice, Err(SheetError::RepeatedColumn("barred")));
}
