use super::*;

const SLIDES: &str = "Content-Type: multipart/related; boundary=in; start=\"<smil>\"\nContent-ID: <slides>\n\n\
    --in\nContent-ID: <text>\n\ntext\n--in\nContent-Type: application/smil\nContent-ID: smil\n\nsmil\n--in--";
const OTHER: &str = "Content-ID: <other>\n\nother";

fn envelope_part(elements: &str) -> String {
    format!(
        "Content-Type: text/xml\nContent-ID: <root>\n\n{}",
        submit_with(elements)
    )
}

fn referring_to(href: &str) -> String {
    envelope_part(&format!("<Content href='{href}'/>"))
}

/// The bodies, joined by spaces, and the index of the presentation.
#[track_caller]
fn content(parameters: &str, parts: &[&str]) -> (String, Option<u32>) {
    let input = format!("--b\n{}\n--b--", parts.join("\n--b\n"));
    let content_type = format!("multipart/related; boundary=b{parameters}");
    let submit = read_within(LIMITS, &content_type, input.as_bytes()).unwrap();
    let content = submit.message.content.unwrap();
    let sizes = content.parts.iter().map(|part| part.size_bytes as usize);
    assert!(sizes.eq(submit.bodies.iter().map(crate::Chunks::len)));
    let bodies: Vec<_> = submit.bodies.iter().map(crate::Chunks::to_bytes).collect();
    (
        String::from_utf8(bodies.join(&b' ')).unwrap(),
        content.start,
    )
}

#[test]
fn href_names_its_part_in_any_spelling() {
    for header in [
        "Content-ID: <a b@x>",
        "Content-ID: a b@x",
        "Content-ID: < cid:a b@x>",
        "Content-Location: a b@x",
    ] {
        for href in [
            "cid:a b@x",
            "a b@x",
            " CID: a b@x ",
            "cid:a%20b%40x",
            "cid:&lt;a b@x&gt;",
            "cid%3A%3Ca b@x%3E",
            "#a b@x",
        ] {
            let parts = [&referring_to(href), OTHER, &format!("{header}\n\nnamed")];
            assert_eq!(content("", &parts).0, "named", "{header}, {href}");
        }
    }
    let parts = [
        &referring_to("cid:a%20b"),
        OTHER,
        "Content-ID: <a%20b>\n\nnamed",
    ];
    assert_eq!(content("", &parts).0, "named");
}

#[test]
fn without_a_match_every_other_part_is_content() {
    for envelope in [
        referring_to("cid:nothing"),
        referring_to("cid:root"),
        envelope_part(""),
    ] {
        assert_eq!(
            content("", &[OTHER, &envelope, SLIDES]),
            ("other text smil".to_owned(), Some(2))
        );
    }
    assert_eq!(content("", &[&envelope_part("")]), (String::new(), None));
}

#[test]
fn an_attachment_is_taken_whole() {
    for href in ["cid:slides", "cid:text", "cid:smil"] {
        assert_eq!(
            content("", &[&referring_to(href), OTHER, SLIDES]),
            ("text smil".to_owned(), Some(1))
        );
    }
    let both = envelope_part("<Content href='slides'/><Content href='other'/>");
    assert_eq!(
        content("", &[&both, OTHER, "\nunnamed", SLIDES]).0,
        "other text smil"
    );
}

#[test]
fn a_presentation_brings_the_parts_beside_it() {
    let smil = "Content-Type: application/smil\nContent-ID: <smil>\n\nsmil";
    assert_eq!(
        content("", &[&referring_to("cid:smil"), OTHER, smil]),
        ("other smil".to_owned(), Some(1))
    );
}

#[test]
fn the_envelope_is_found_wherever_it_is() {
    let xml = "Content-Type: text/xml\nContent-ID: <xml>\n\n<a/>";
    let untyped = format!("\n{}", submit_with(""));
    for start in [
        "",
        "; start=\"<root>\"",
        "; START=root",
        "; start=<xml>",
        "; start=nothing",
    ] {
        for envelope in [&envelope_part(""), &untyped] {
            assert_eq!(
                content(start, &[xml, OTHER, envelope]).0,
                "<a/> other",
                "{start}"
            );
        }
    }
    let decoy = "Content-Type: text/xml\n\n<Envelope/>";
    assert_eq!(
        content("; start=<root>", &[decoy, &envelope_part("")]).0,
        "<Envelope/>"
    );
}
