use base64::{Engine, engine::general_purpose::STANDARD};

use super::*;

const TWO: &str = "--b\r\nContent-ID: 1\r\n\r\none\r\n--b\r\n\r\ntwo\r\n\r\n--b--";

fn nested(depth: usize) -> String {
    (0..depth)
        .rev()
        .fold("\r\nleaf".to_owned(), |inner, level| {
            let head = format!("Content-Type: multipart/mixed; boundary=n{level}\r\n\r\n");
            format!("{head}--n{level}\r\n{inner}\r\n--n{level}--")
        })
}

#[test]
fn the_boundary_is_found_however_it_is_declared() {
    for content_type in [
        MIXED,
        "Multipart/Related;BOUNDARY=\"b\";Type=text/xml",
        "multipart/related; type=\"a;boundary=c\";\r\n\tboundary = b ;",
        "multipart/related",
        "multipart/related; boundary=\"\"",
        "text/xml",
        "",
    ] {
        assert_eq!(bodies(content_type, TWO), ["one", "two\r\n"]);
        assert_eq!(
            bodies(content_type, format!("\r\n{TWO}")),
            ["one", "two\r\n"]
        );
    }
    let spaced = "--a =_/?\r\n\r\nx\r\n--a =_/?--";
    assert_eq!(bodies("multipart/mixed; boundary=a =_/?", spaced), ["x"]);
}

#[test]
fn preamble_padding_and_epilogue_are_dropped() {
    let input = "Hello\r\n--b \t\r\n\r\none\r\n--b\r\n--b-- \r\nBye\r\n--b\r\n\r\nlate";
    assert_eq!(bodies(MIXED, input), ["one"]);
    assert_eq!(bodies("multipart/mixed", input), ["one"]);
}

#[test]
fn with_bare_line_feeds_a_final_carriage_return_is_content() {
    assert_eq!(
        bodies(MIXED, "--b\n\none\r\n--b\nA: 1\n\ntwo\n\n--b--\n"),
        ["one\r", "two\n"]
    );
    assert_eq!(bodies(MIXED, "--b\n\none\r\n--b--\r\n"), ["one"]);
}

#[test]
fn lines_that_resemble_a_delimiter_are_content() {
    let long = format!("--b{}x", " ".repeat(2000));
    for content in [
        "--bb",
        "--b-",
        "--b--x",
        "x--b",
        "-\n--\n---\n",
        "--",
        " --b",
        &long,
    ] {
        assert_eq!(one_part("A: 1", content).unwrap().1, content);
    }
}

#[test]
fn a_part_may_lack_its_content_or_its_blank_line() {
    let line = format!("<a:b>{}</a:b>", "x".repeat(1000));
    let input = format!("--b\nA: 1\n\n--b\nA: 1\n--b\nA: 1\n{line}\n--b\nJust text\nmore\n--b--");
    assert_eq!(bodies(MIXED, input), ["", "", &line, "Just text\nmore"]);
}

#[test]
fn a_body_that_is_no_multipart_is_one_leaf() {
    let xml = " <a><!--\n--b\n--></a>";
    for content_type in ["text/xml", "", "multipart/related"] {
        assert_eq!(bodies(content_type, xml), [xml]);
    }
    assert_eq!(bodies("text/xml", ""), [""]);
}

#[test]
fn nested_multiparts_are_flattened_in_order() {
    let inner = "--b1\r\n\r\ntwo\r\n--b1\r\n\r\nthree\r\n--b1--\r\nepilogue";
    let encoded = STANDARD.encode(inner);
    for (parameters, inner) in [
        ("; boundary=b1", inner),
        ("", inner),
        ("; boundary=b1", "--b1\r\n\r\ntwo\r\n--b1\r\n\r\nthree"),
        (
            "; boundary=b",
            "--b\r\n\r\ntwo\r\n--b\r\n\r\nthree\r\n--b--",
        ),
        (
            "; boundary=b1\r\nContent-Transfer-Encoding: base64",
            &encoded,
        ),
    ] {
        let input = format!(
            "--b\r\n\r\none\r\n--b\r\nContent-ID: <in>\r\nContent-Type: multipart/mixed{parameters}\
             \r\n\r\n{inner}\r\n--b\r\n\r\nfour\r\n--b--"
        );
        assert_eq!(bodies(MIXED, &input), ["one", "two", "three", "four"]);
        let (_, multiparts) = parse(MIXED, &input).unwrap();
        assert_eq!(multiparts[0].leaves, 0..4);
        assert_eq!(multiparts[1].leaves, 1..3);
        assert_eq!(multiparts[1].content_id.as_deref(), Some("in"));
    }
}

#[test]
fn a_body_cut_anywhere_is_refused() {
    let input = format!("--b\r\nA: 1\r\n\r\none\r\n--b\r\n{}\r\n--b--", nested(2));
    for end in 1..input.len() {
        assert!(parse(MIXED, &input[..end]).is_err(), "cut at {end}");
    }
    let error = parse(MIXED, "--b\r\n\r\none").unwrap_err().to_string();
    assert_eq!(error, "the body ends before its closing boundary \"--b--\"");
}

#[test]
fn a_wrong_boundary_is_named() {
    let expected = MimeErrorKind::BoundaryNotFound {
        boundary: "c".to_owned(),
    };
    assert_eq!(
        parse("multipart/mixed; boundary=c", TWO),
        Err(expected.clone())
    );
    assert_eq!(
        one_part("Content-Type: multipart/mixed; boundary=c", "text"),
        Err(expected)
    );
    assert_eq!(
        one_part("Content-Type: multipart/mixed", "text"),
        Err(MimeErrorKind::NoBoundary)
    );
}

#[test]
fn limits_are_exact_and_named() {
    let parts = |count| parse(MIXED, "--b\n\nx\n".repeat(count) + "--b--");
    assert_eq!(parts(8).unwrap().0.len(), 8);
    assert!(
        parts(9)
            .unwrap_err()
            .to_string()
            .ends_with("parts than the limit of 8")
    );

    let depth = |count| parse(MIXED, format!("--b\r\n{}\r\n--b--", nested(count)));
    assert!(depth(2).is_ok());
    assert_eq!(depth(3), Err(MimeErrorKind::TooDeep { limit: 3 }));

    let header = |length| one_part(format!("A: {}", "x".repeat(length)), "");
    assert!(header(505).is_ok());
    assert_eq!(
        header(506),
        Err(MimeErrorKind::HeadersTooLong {
            part: 1,
            limit: 512
        })
    );

    let hollow = "--b\nContent-Type: multipart/mixed\n\n--c\n--c--\n".repeat(9) + "--b--";
    assert_eq!(
        parse(MIXED, hollow),
        Err(MimeErrorKind::TooManyParts { limit: 8 })
    );
}

#[test]
fn encoding_a_multipart_does_not_hide_its_depth() {
    let (head, inner) = nested(3)
        .split_once("\r\n\r\n")
        .map(|(head, inner)| (head.to_owned(), STANDARD.encode(inner)))
        .unwrap();
    let outcome = one_part(head + "\r\nContent-Transfer-Encoding: base64", &inner);
    assert_eq!(outcome, Err(MimeErrorKind::TooDeep { limit: 3 }));
}

#[test]
fn a_failed_parser_stays_failed() {
    let mut parser = Parser::new(Some(MIXED.as_bytes()), LIMITS);
    let first = parser.push("--b\n\nx\n".repeat(10).into()).unwrap_err();
    assert_eq!(parser.push("--b--".into()).unwrap_err().kind, first.kind);
    assert_eq!(parser.finish().unwrap_err().kind, first.kind);
}

#[test]
fn unencoded_parts_are_slices_of_the_input() {
    let input = Bytes::from(format!("--b\r\n\r\n{}\r\n--b--", "x".repeat(30_000)));
    let mut parser = Parser::new(Some(MIXED.as_bytes()), LIMITS);
    parser.push(input.slice(..10_000)).unwrap();
    parser.push(input.slice(10_000..)).unwrap();
    let body = parser.finish().unwrap();
    let starts: Vec<_> = body.leaves[0]
        .body
        .iter()
        .map(|slice| slice.as_ptr())
        .collect();
    assert_eq!(starts, [input[7..].as_ptr(), input[10_000..].as_ptr()]);
    assert_eq!(body.leaves[0].part.size_bytes, 30_000);
}

#[test]
fn near_delimiters_a_byte_at_a_time_stay_in_few_slices() {
    let content = "\n--\n--bx\n-".repeat(20_000);
    let input = Bytes::from(format!("--b\n\n{content}\n--b--"));
    let mut parser = Parser::new(Some(MIXED.as_bytes()), LIMITS);
    for index in 0..input.len() {
        parser.push(input.slice(index..=index)).unwrap();
    }
    let body = parser.finish().unwrap().leaves.remove(0).body;
    assert_eq!(body.to_bytes(), content);
    assert!(body.iter().count() < 16);
}
