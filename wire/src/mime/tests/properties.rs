use base64::{Engine, engine::general_purpose::STANDARD};
use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::*;

const FRAGMENTS: &[&str] = &[
    "--b\r\n",
    "\r\n--b\r\n",
    "\n--b\n",
    "\r\n--b--",
    "\n--c\n",
    "\n--c--\n",
    "\r\n",
    "\n",
    "\r",
    "-",
    "--b",
    " ",
    "<",
    "text",
    "=",
    "é",
    "Content-Type: multipart/mixed; boundary=c\r\n",
    "Content-Type: multipart/x\n\n",
    "Content-Transfer-Encoding: base64\n",
    "Content-Transfer-Encoding: quoted-printable\n",
    "Content-ID: <a>\n",
];

const HEADER_FRAGMENTS: &[&str] = &[
    ";", "=", "\"", "\\", "name", "*", "*0", "*1*", "'", "%", "%00", "=?", "?=", "?B?", "?q?",
    "utf-8", "é", " ", "=0A",
];

fn split<'a>(mut input: &'a [u8], sizes: &[usize]) -> Vec<&'a [u8]> {
    let mut chunks = Vec::new();
    for size in sizes.iter().cycle() {
        let (chunk, rest) = input.split_at(input.len().min(*size));
        chunks.push(chunk);
        input = rest;
        if input.is_empty() {
            break;
        }
    }
    chunks
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 500,
        rng_seed: RngSeed::Fixed(2046),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_input_gives_the_same_outcome_however_it_is_split(
        content_type in select(&[MIXED, "multipart/mixed", ""][..]),
        fragments in vec(select(FRAGMENTS), 0..40),
        sizes in vec(1..20usize, 1..6),
    ) {
        let input = fragments.concat();
        prop_assert_eq!(
            parse_chunks(content_type, split(input.as_bytes(), &sizes)),
            parse_chunks(content_type, [input.as_bytes()])
        );
    }

    #[test]
    fn parts_come_back_byte_for_byte(
        parts in vec((vec(select(&b"\r\n--b =\0\xff"[..]), 0..1200), 0..3), 1..4),
        ending in select(&["\r\n", "\n"][..]),
        sizes in vec(1..1500usize, 1..6),
    ) {
        let mut input = Vec::new();
        for (content, encoding) in &parts {
            let (name, encoded) = match encoding {
                0 => ("binary", content.clone()),
                1 => ("base64", STANDARD.encode(content).into()),
                _ => ("quoted-printable", content.iter().flat_map(|byte| format!("={byte:02X}").into_bytes()).collect()),
            };
            input.extend(format!("--bound{ending}Content-Transfer-Encoding: {name}{ending}{ending}").bytes());
            input.extend(encoded);
            input.extend(ending.bytes());
        }
        input.extend(b"--bound--");
        let (leaves, _) = parse_chunks("", split(&input, &sizes)).unwrap();
        let read: Vec<_> = leaves.iter().map(|(_, body)| &body[..]).collect();
        let sent: Vec<_> = parts.iter().map(|(content, _)| &content[..]).collect();
        prop_assert_eq!(read, sent);
    }

    #[test]
    fn no_parameter_holds_a_control_character(fragments in vec(select(HEADER_FRAGMENTS), 0..30)) {
        let (part, _) = one_part(format!("Content-Type: a/b; name{}", fragments.concat()), "").unwrap();
        for parameter in part.parameters {
            prop_assert!(!parameter.name.is_empty() && !parameter.value.contains(char::is_control));
        }
    }
}
