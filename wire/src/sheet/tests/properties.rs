use proptest::{
    collection::vec,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use super::*;

fn config() -> Config {
    Config {
        cases: 96,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

fn encoded(text: &str, encoding: usize) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    match encoding {
        0 => text.into(),
        1 => marked.into(),
        2 => utf_16(text, u16::to_le_bytes),
        3 => utf_16(&marked, u16::to_be_bytes),
        _ => encoding_rs::WINDOWS_1252.encode(text).0.into(),
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn an_export_reads_back_however_it_is_written_and_split(
        people in vec(("[a-zé ,;\"\t\n]{0,12}", 0..1000u32, 0..5usize), 1..200),
        separator in select(&[",", ";", "\t"][..]),
        end in select(&["\n", "\r\n", "\r"][..]),
        top in select(&["", "Name#MSISDN\n", "Spring sale\n\nwho#reach\n"][..]),
        encoding in 0..5usize,
        piece_bytes in 1..40usize,
    ) {
        let (mut text, mut expected) = (top.replace('#', separator), Rows::new());
        for (index, (name, last, spelling)) in people.iter().enumerate() {
            let position = Position {
                line: text.matches('\n').count() as u64 + 1,
                row: (top.lines().count() + index) as u64 + 1,
            };
            expected.push((position, Ok(format!("447700900{last:03}"))));
            let start = ["+44 7700 900", "00447700900", "447700900", "07700-900", "'07700\u{a0}900"];
            let name = name.replace('"', "\"\"");
            text += &format!("\"{name}\"{separator}{}{last:03}\n", start[*spelling]);
        }
        let file = encoded(&text.replace('\n', end), encoding);
        let rows = read_pieces(file.chunks(piece_bytes), None).map(|(_, rows)| rows);
        prop_assert_eq!(rows, Ok(expected));
    }

    #[test]
    fn any_bytes_give_one_result_and_no_panic(
        pieces in vec(prop_oneof![
            vec(any::<u8>(), 0..4),
            select(&[
                "\"", "\"", ",", ";", "\t", "\n", "\n", "\r", " ", "=", "\0", "\u{feff}", "sep=",
                "msisdn", "no phone", "07700900001", "4.477E+11", "a@example.org",
            ][..]).prop_map(Vec::from),
        ], 0..60),
        column in proptest::option::of("[0-3a-c]{0,2}"),
    ) {
        let split = read_pieces(pieces.iter().map(Vec::as_slice), column.as_deref());
        prop_assert_eq!(split, read(pieces.concat(), column.as_deref()));
    }
}

#[test]
fn rows_beyond_the_sample_come_out_as_they_go_in() {
    let row = "\"Ann\r\nLee\";07700900001;\"a; b\"\r\n";
    let count = 2 * SAMPLE_BYTES / row.len();
    let file = utf_16(&row.repeat(count), u16::to_le_bytes);
    let (mut reader, mut seen) = (Reader::new(wanted(None)), 0);
    for piece in file.chunks(1001) {
        let check = |entry: Entry| {
            seen += 1;
            let (line, row) = (2 * seen - 1, seen);
            assert_eq!(entry.position(), Position { line, row });
            assert_eq!(entry.written(), "07700900001");
        };
        reader.push(piece, check).unwrap();
        assert!(reader.text.len() <= SAMPLE_BYTES);
    }
    assert_eq!(seen, count as u64);
}
