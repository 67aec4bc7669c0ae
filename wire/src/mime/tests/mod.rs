mod headers;
mod properties;
mod structure;

use bytes::Bytes;
use mmsc_proto::Part;

use super::{Limits, MimeErrorKind, Multipart, Parser};

const LIMITS: Limits = Limits {
    max_parts: 8,
    max_depth: 3,
    max_header_bytes: 512,
};
const MIXED: &str = "multipart/mixed; boundary=b";

type Outcome = Result<(Vec<(Part, Bytes)>, Vec<Multipart>), MimeErrorKind>;

fn parse_chunks<'a>(content_type: &str, chunks: impl IntoIterator<Item = &'a [u8]>) -> Outcome {
    let content_type = Some(content_type.as_bytes()).filter(|text| !text.is_empty());
    let mut parser = Parser::new(content_type, LIMITS);
    for chunk in chunks {
        parser
            .push(Bytes::copy_from_slice(chunk))
            .map_err(|error| error.kind)?;
    }
    let body = parser.finish().map_err(|error| error.kind)?;
    let leaves = body
        .leaves
        .into_iter()
        .map(|leaf| (leaf.part, leaf.body.to_bytes()));
    Ok((leaves.collect(), body.multiparts))
}

/// Also checks that small chunks give the same outcome.
#[track_caller]
fn parse(content_type: &str, input: impl AsRef<[u8]>) -> Outcome {
    let input = input.as_ref();
    let whole = parse_chunks(content_type, [input]);
    for size in [1, 2, 3, 7] {
        assert_eq!(parse_chunks(content_type, input.chunks(size)), whole);
    }
    whole
}

#[track_caller]
fn bodies(content_type: &str, input: impl AsRef<[u8]>) -> Vec<Bytes> {
    let (leaves, _) = parse(content_type, input).unwrap();
    leaves.into_iter().map(|(_, body)| body).collect()
}

fn one_part(headers: impl AsRef<[u8]>, body: &str) -> Result<(Part, Bytes), MimeErrorKind> {
    let input = [
        b"--b\r\n",
        headers.as_ref(),
        b"\r\n\r\n",
        body.as_bytes(),
        b"\r\n--b--",
    ];
    parse(MIXED, input.concat()).map(|(mut leaves, _)| leaves.remove(0))
}
