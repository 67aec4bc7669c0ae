//! What begins with lines of headers: HTTP, MM4 and e-mail.

use bytes::Bytes;

use super::{HIDDEN, LIMITS, Layer, Outline, OutlinedPart, recognise};
use crate::mail::{Incoming, ReadError};

const SECRET_HEADERS: [&str; 3] = ["Authorization", "Proxy-Authorization", "Cookie"];
const MAIL_HEADERS: [&str; 6] = ["From", "To", "Date", "Received", "Message-ID", "Subject"];

pub(super) fn of_http(input: &Bytes, level: usize) -> Option<Outline> {
    let input = input.slice_ref(input.trim_ascii_start());
    let end = memchr::memchr(b'\n', &input)?;
    let line = str::from_utf8(&input[..end]).ok()?.trim();
    let is_version = |word: &str| word.starts_with("HTTP/");
    let mut words = line.split(' ');
    if !words.clone().next().is_some_and(is_version) && !words.nth(2).is_some_and(is_version) {
        return None;
    }
    let mut layer = Layer::new("HTTP", line);
    let head = match Incoming::parse(input.slice(end + 1..), LIMITS) {
        Ok(head) => head,
        Err(error) => return Some(Outline::of(layer).with_fault(error)),
    };
    add_headers(&mut layer, &head);
    let mut body = head.body();
    let is_chunked = |coding: &str| coding.eq_ignore_ascii_case("chunked");
    if head.header("Transfer-Encoding").is_some_and(is_chunked) {
        // Most tools save the body with its chunks joined already.
        body = join_chunks(&body).map_or(body, Bytes::from);
    }
    if body.trim_ascii().is_empty() {
        return Some(Outline::of(layer));
    }
    let content_type = head.headers("Content-Type").next();
    Some(match recognise(&body, content_type, level + 1) {
        Some(outline) => outline.inside(layer),
        None => Outline {
            parts: vec![OutlinedPart::new((head.part().clone(), body))],
            ..Outline::of(layer).with_fault("the body is no MM1 PDU and no SOAP message")
        },
    })
}

fn join_chunks(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut body = Vec::new();
    loop {
        let (line, after) = rest.split_at(memchr::memchr(b'\n', rest)? + 1);
        let size = str::from_utf8(line).ok()?.split(';').next()?.trim();
        let (chunk, after) = after.split_at_checked(usize::from_str_radix(size, 16).ok()?)?;
        if chunk.is_empty() {
            return Some(body);
        }
        body.extend(chunk);
        rest = after.trim_ascii_start();
    }
}

pub(super) fn of_mail(input: &Bytes, level: usize) -> Option<Outline> {
    let mail = Incoming::parse(input.slice_ref(input.trim_ascii_start()), LIMITS).ok()?;
    let mut layer = match mail.header("X-Mms-Message-Type") {
        Some(kind) if kind.to_ascii_uppercase().starts_with("MM4") => Layer::new("MM4", kind),
        _ if MAIL_HEADERS.iter().any(|name| mail.header(name).is_some()) => {
            Layer::new("MM3", "e-mail")
        }
        // The headers of an HTTP message, without its first line.
        _ => {
            let content_type = mail.headers("Content-Type").next()?;
            let mut layer = Layer::new("MIME", "headers");
            add_headers(&mut layer, &mail);
            return Some(recognise(&mail.body(), Some(content_type), level + 1)?.inside(layer));
        }
    };
    add_headers(&mut layer, &mail);
    let mut outline = Outline::of(layer);
    Some(match add_leaves(&mail, &mut outline.parts, &mut 0) {
        Ok(()) => outline,
        Err(error) => outline.with_fault(error),
    })
}

fn add_headers(layer: &mut Layer, head: &Incoming) {
    for (name, value) in head.fields() {
        if SECRET_HEADERS
            .iter()
            .any(|secret| secret.eq_ignore_ascii_case(name))
        {
            let scheme = value.split_once(' ').map(|(scheme, _)| scheme);
            let scheme = scheme.filter(|scheme| scheme.chars().all(char::is_alphabetic));
            layer.add(
                name,
                format!("{} {HIDDEN}", scheme.unwrap_or_default()).trim(),
            );
        } else {
            let words = value.contains("=?").then(|| Incoming::decode_words(value));
            layer.add(name, words.flatten().as_deref().unwrap_or(value));
        }
    }
}

fn add_leaves(
    entity: &Incoming,
    parts: &mut Vec<OutlinedPart>,
    count: &mut usize,
) -> Result<(), ReadError> {
    let children = entity.children(count)?;
    if children.is_empty() {
        let leaf = Some(entity.leaf()).filter(|(_, body)| !body.is_empty());
        parts.extend(leaf.map(OutlinedPart::new));
    }
    children
        .iter()
        .try_for_each(|child| add_leaves(child, parts, count))
}
