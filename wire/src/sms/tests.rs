use mmsc_proto::{MessageId, ShortMessage, SmsBody};
use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::*;

const PORTS: &[u8] = &[5, 4, 0x0b, 0x84, 0x23, 0xf0];

fn message(body: SmsBody, coding: Option<u32>, header: &[u8]) -> ShortMessage {
    ShortMessage {
        body: Some(body),
        coding,
        header: header.to_vec().into(),
        ..ShortMessage::default()
    }
}

fn text(text: &str, coding: Option<u32>, header: &[u8]) -> Result<Segments, SmsError> {
    Segments::of(&message(SmsBody::Text(text.into()), coding, header))
}

fn written(segments: &Segments) -> Vec<Vec<u8>> {
    let write = |index| {
        let mut out = Vec::new();
        segments.write(index, 0x77, &mut out);
        out
    };
    (0..segments.count()).map(write).collect()
}

#[test]
fn a_text_takes_the_shortest_alphabet_or_the_one_asked_for() {
    for (given, asked, coding, bytes) in [
        (
            "@£ é_ü€[",
            None,
            0,
            &b"\0\x01 \x05\x11\x7e\x1b\x65\x1b\x3c"[..],
        ),
        ("", None, 0, b""),
        ("aç`", None, 8, b"\0a\0\xe7\0`"),
        ("\u{1b}", None, 8, b"\0\x1b"),
        ("😀", None, 8, b"\xd8\x3d\xde\x00"),
        ("@ç", Some(3), 3, b"@\xe7"),
        ("@", Some(0xf0), 0xf0, b"\0"),
        ("Да", Some(6), 6, b"\xb4\xd0"),
    ] {
        let segments = text(given, asked, &[]).unwrap();
        assert_eq!(segments.coding(), coding, "{given}");
        assert_eq!(written(&segments), [bytes], "{given}");
    }
}

#[test]
fn each_alphabet_and_header_has_its_capacity() {
    for (letter, asked, header, alone, joined) in [
        ("a", None, &[][..], 160, 153),
        ("a", None, PORTS, 152, 146),
        ("€", None, &[], 80, 76),
        ("ç", None, &[], 70, 67),
        ("ç", None, PORTS, 66, 64),
        ("😀", None, &[], 35, 33),
        ("ç", Some(3), &[], 140, 134),
    ] {
        let count = |letters| {
            text(&letter.repeat(letters), asked, header)
                .unwrap()
                .count()
        };
        let counts = [alone, alone + 1, 2 * joined, 2 * joined + 1].map(count);
        assert_eq!(counts, [1, 2, 2, 3], "{letter} {header:?}");
    }
}

#[test]
fn what_does_not_fit_is_named() {
    let lacking = SmsError::NotInAlphabet {
        letter: 'ç',
        coding: 0,
    };
    let long = "a".repeat(200);
    assert_eq!(text("aç", Some(0), &[]), Err(lacking));
    assert_eq!(text("a", Some(256), &[]), Err(SmsError::UnknownCoding(256)));
    assert_eq!(text("語", Some(9), &[]), Err(SmsError::DataOnly(9)));
    assert_eq!(text("語", Some(10), &[]), Err(SmsError::DataOnly(10)));
    assert_eq!(text("a", None, &PORTS[..5]), Err(SmsError::MalformedHeader));
    let own = text(&long, None, &[0, 3, 1, 2, 1]);
    assert_eq!(own, Err(SmsError::ConcatenatedTwice));
    let huge = [&[0x70, 200][..], &[0; 200]].concat();
    assert_eq!(text("", None, &huge), Err(SmsError::HeaderTooLong(202)));
    let endless = text(&"a".repeat(153 * 255 + 1), None, &[]);
    assert_eq!(endless, Err(SmsError::TooLong(256)));
    let odd = Segments::of(&message(SmsBody::Data(vec![0; 3].into()), Some(8), &[]));
    assert_eq!(odd, Err(SmsError::NotCharacters(8)));
}

#[test]
fn a_character_that_a_handset_split_is_whole_again() {
    let segments: [(u8, &[u8]); 4] = [
        (0, b"1\x1b"),
        (0, b"\x65"),
        (8, b"\xd8\x3d"),
        (8, b"\xde\0"),
    ];
    assert_eq!(decode(&segments), SmsBody::Text("1€😀".into()));
}

#[test]
fn messages_that_follow_each_other_have_different_references() {
    let low = |serial: u64| reference(MessageId::new(serial, serial * 64).batch(0).recipient(0), 0);
    let mut references: Vec<_> = (1000..1256).map(|serial| low(serial) as u8).collect();
    references.sort_unstable();
    references.dedup();
    assert_eq!(references.len(), 256);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_segment_fits_and_reads_by_itself(
        (given, asked) in prop_oneof![
            ("[a-z@£Ωñ€^{}|\\n]{0,500}", Just(None)),
            ("[a€ç😀𝄞語]{0,300}", Just(None)),
            ("[aｱ語]{0,300}", select(&[Some(5), Some(0x0d)][..])),
        ],
        header in select(vec![&[][..], PORTS]),
    ) {
        let segments = text(&given, asked, header).unwrap();
        let (alphabet, header_bytes) = (Alphabet::of(segments.coding()), segments.header_bytes());
        let mut read = String::new();
        for (index, bytes) in written(&segments).iter().enumerate() {
            let data = read_user_data(bytes, header_bytes > 0);
            let bits = if alphabet == Alphabet::Gsm { 7 } else { 8 };
            prop_assert!((header_bytes * 8).next_multiple_of(bits) + data.body.len() * bits <= 1120);
            prop_assert_eq!(&data.header, header);
            let place = data.concatenation.map(|it| (it.reference, it.total.into(), it.index.into()));
            prop_assert_eq!(place, (segments.count() > 1).then_some((0x77, segments.count(), index + 1)));
            read += &alphabet.decode(data.body).unwrap();
        }
        prop_assert_eq!(read, given);
    }

    #[test]
    fn data_survives_and_no_bytes_cause_a_panic(data in vec(any::<u8>(), 0..600), header in vec(0..4u8, 0..8), coding: u8) {
        decode(&[(coding, read_user_data(&data, true).body)]);
        let sms = message(SmsBody::Data(data.clone().into()), Some(coding.into()), &header);
        if let Ok(segments) = Segments::of(&sms) {
            let bodies = written(&segments).into_iter().flat_map(|mut bytes| bytes.split_off(segments.header_bytes()));
            prop_assert_eq!(bodies.collect::<Vec<_>>(), data);
        }
    }
}
