//! A Content-Type on the first line, then a MIME body. How it is split must make no difference.

#![no_main]

use bytes::Bytes;
use mmsc_fuzz::{first_line, mime_limits, pieces, read_body};
use mmsc_proto::Part;
use mmsc_wire::mime::{Body, MimeError, MimeErrorKind, part_text};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (content_type, body) = first_line(input);
    let limits = mime_limits(input);
    let whole = outcome(read_body(content_type, [body], limits));
    assert_eq!(
        whole,
        outcome(read_body(content_type, pieces(body), limits))
    );
    assert_eq!(
        whole,
        outcome(read_body(content_type, body.chunks(1), limits))
    );

    let Ok((leaves, _)) = whole else { return };
    assert!(leaves.len() <= limits.max_parts);
    for (part, bytes) in leaves {
        assert_eq!(part.size_bytes, bytes.len() as u64);
        let names = [&part.content_id, &part.location, &part.file_name];
        let values = part.parameters.iter().map(|parameter| &parameter.value);
        for text in names.into_iter().flatten().chain(values) {
            assert!(!text.contains(|letter: char| letter.is_ascii_control()));
        }
        part_text(&part, &bytes);
    }
});

/// The leaves, and how they nest, which only `Debug` shows.
type Outcome = Result<(Vec<(Part, Bytes)>, String), MimeErrorKind>;

fn outcome(result: Result<Body, MimeError>) -> Outcome {
    let mut body = result.map_err(|error| error.kind)?;
    let leaves = body.leaves.drain(..);
    let leaves = leaves.map(|leaf| (leaf.part, leaf.body.to_bytes()));
    Ok((leaves.collect(), format!("{body:?}")))
}
