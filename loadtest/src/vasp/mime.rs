//! Just enough MIME for a VASP and a peer. It shares no code with the server, so that it can judge it.

use anyhow::{Context, Result, bail, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use memchr::memmem;
use percent_encoding::percent_decode_str;
use quick_xml::escape::escape;

use crate::Part;

pub(crate) const CONTENT_TYPE: &str = "multipart/related; boundary=\"mm7-7c1f0e5ab94d2368\"; \
                                       type=\"text/xml\"; start=\"<envelope>\"";
const OUTER_BOUNDARY: &str = "mm7-7c1f0e5ab94d2368";
const INNER_BOUNDARY: &str = "content-e83b56d0f2a7419c";
const MAX_DEPTH: usize = 8;
/// They make a line of 76 characters.
const BASE64_LINE_BYTES: usize = 57;

/// A Content-Transfer-Encoding.
#[derive(Clone, Copy, Debug)]
pub enum Encoding {
    Binary,
    Base64,
}

/// Each line ends in CRLF.
pub(crate) fn base64_lines(bytes: &[u8]) -> String {
    let line = |bytes| STANDARD.encode(bytes) + "\r\n";
    bytes.chunks(BASE64_LINE_BYTES).map(line).collect()
}

/// The element by which an envelope refers to what [`write`] makes of the parts.
pub(super) fn content_element(parts: &[Part], attributes: &str) -> String {
    let name = match parts {
        [] => return String::new(),
        [part] => escape(&part.name),
        _ => "content".into(),
    };
    format!("<Content href=\"cid:{name}\"{attributes}/>")
}

/// A body of the type [`CONTENT_TYPE`]. Several parts are sent as a nested multipart.
pub(crate) fn write(envelope: &str, parts: &[Part]) -> Bytes {
    write_as(envelope, parts, Encoding::Binary)
}

pub(super) fn write_as(envelope: &str, parts: &[Part], encoding: Encoding) -> Bytes {
    let mut body = format!(
        "--{OUTER_BOUNDARY}\r\nContent-Type: text/xml; charset=utf-8\r\n\
         Content-ID: <envelope>\r\n\r\n{envelope}\r\n"
    )
    .into_bytes();
    if parts.len() > 1 {
        let kind = match parts.iter().find(|part| part.is_presentation()) {
            Some(smil) => format!(
                "related; type=\"application/smil\"; start=\"<{}>\"",
                smil.name
            ),
            None => "mixed".to_owned(),
        };
        let head = format!(
            "--{OUTER_BOUNDARY}\r\nContent-Type: multipart/{kind}; boundary=\"{INNER_BOUNDARY}\"\r\n\
             Content-ID: <content>\r\n\r\n"
        );
        body.extend_from_slice(head.as_bytes());
        write_parts(&mut body, INNER_BOUNDARY, parts, encoding);
        write_parts(&mut body, OUTER_BOUNDARY, &[], encoding);
    } else {
        write_parts(&mut body, OUTER_BOUNDARY, parts, encoding);
    }
    body.into()
}

/// Writes the parts and then closes the multipart.
fn write_parts(body: &mut Vec<u8>, boundary: &str, parts: &[Part], encoding: Encoding) {
    for part in parts {
        let (media_type, name) = (&part.media_type, &part.name);
        let (encoding, bytes) = match encoding {
            Encoding::Binary => ("binary", part.bytes.clone()),
            Encoding::Base64 => ("base64", base64_lines(&part.bytes).into()),
        };
        let head = format!(
            "--{boundary}\r\nContent-Type: {media_type}\r\nContent-ID: <{name}>\r\n\
             Content-Location: {name}\r\nContent-Transfer-Encoding: {encoding}\r\n\r\n"
        );
        body.extend_from_slice(head.as_bytes());
        body.extend_from_slice(&bytes);
        body.extend_from_slice(b"\r\n");
    }
    body.extend_from_slice(format!("--{boundary}--\r\n").as_bytes());
}

/// A part of a multipart, which may be one itself.
struct Entity {
    head: String,
    body: Bytes,
}

/// The envelope of a request, and the leaves of the part that its `Content` names.
/// It is as strict as the strictest VASP: CRLF, the envelope first, and an exact reference.
pub(crate) fn read(content_type: &str, body: &Bytes) -> Result<(String, Vec<Part>)> {
    let text = |bytes: &[u8]| String::from_utf8(bytes.to_vec()).context("is not UTF-8");
    if !is_multipart(content_type) {
        return Ok((text(body)?, Vec::new()));
    }
    let mut entities = split(content_type, body)?.into_iter();
    let envelope = text(&entities.next().context("has no parts")?.body)?;
    let mut parts = Vec::new();
    if let Some(reference) = super::xml::attribute(&envelope, "Content", "href") {
        let id = reference.strip_prefix("cid:");
        let content = entities.find(|entity| id.is_some() && entity.id() == id);
        let content = content.with_context(|| format!("has no part for {reference}"))?;
        content.add_leaves(&mut parts, MAX_DEPTH)?;
    }
    Ok((envelope, parts))
}

/// The leaves of a whole mail.
pub(crate) fn read_mail(text: &Bytes) -> Result<Vec<Part>> {
    let mut parts = Vec::new();
    Entity::parse(text)?.add_leaves(&mut parts, MAX_DEPTH)?;
    Ok(parts)
}

impl Entity {
    fn parse(whole: &Bytes) -> Result<Self> {
        let head_end = memmem::find(whole, b"\r\n\r\n").context("has a part with no body")?;
        let head = String::from_utf8_lossy(&whole[..head_end]);
        Ok(Self {
            head: head.replace("\r\n ", " ").replace("\r\n\t", " "),
            body: whole.slice(head_end + 4..),
        })
    }

    fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(':'));
        let (_, value) = headers.find(|(other, _)| other.eq_ignore_ascii_case(name))?;
        Some(value.trim())
    }

    fn id(&self) -> Option<&str> {
        let id = self.header("Content-ID")?;
        id.strip_prefix('<')?.strip_suffix('>')
    }

    fn add_leaves(&self, parts: &mut Vec<Part>, depth: usize) -> Result<()> {
        let content_type = self.header("Content-Type");
        let content_type = content_type.context("has a part with no Content-Type")?;
        if is_multipart(content_type) {
            ensure!(depth > 0, "has more than {MAX_DEPTH} levels of parts");
            let inner = split(content_type, &self.body)?;
            return inner
                .iter()
                .try_for_each(|entity| entity.add_leaves(parts, depth - 1));
        }
        let encoding = self.header("Content-Transfer-Encoding").unwrap_or("binary");
        let bytes = match encoding.to_ascii_lowercase().as_str() {
            "binary" | "8bit" | "7bit" => self.body.clone(),
            "base64" => {
                let mut digits = self.body.to_vec();
                digits.retain(|byte| !byte.is_ascii_whitespace());
                STANDARD.decode(digits).context("has bad base64")?.into()
            }
            "quoted-printable" => {
                let text = String::from_utf8_lossy(&self.body).replace("=\r\n", "");
                let escaped = text.replace('%', "%25").replace('=', "%");
                percent_decode_str(&escaped).collect()
            }
            other => bail!("has a part in {other}"),
        };
        let name = self.header("Content-Location");
        let name = name.or(parameter(content_type, "name")).or(self.id());
        let media_type = content_type.split(';').next().unwrap_or_default();
        parts.push(Part::new(media_type, name.unwrap_or("unnamed"), bytes));
        Ok(())
    }
}

fn is_multipart(content_type: &str) -> bool {
    content_type.starts_with("multipart/")
}

fn parameter<'a>(content_type: &'a str, name: &str) -> Option<&'a str> {
    let mut pairs = content_type.split(';').map(str::trim);
    let value = pairs.find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
    Some(value.trim_matches('"'))
}

fn split(content_type: &str, body: &Bytes) -> Result<Vec<Entity>> {
    let boundary = parameter(content_type, "boundary").context("names no boundary")?;
    let delimiter = format!("\r\n--{boundary}");
    let opening = &delimiter.as_bytes()[2..];
    let first = memmem::find(body, opening).context("lacks its boundary")?;
    let (mut rest, mut entities) = (body.slice(first + opening.len()..), Vec::new());
    while !rest.starts_with(b"--") {
        let end = memmem::find(&rest, delimiter.as_bytes());
        let whole = rest.split_to(end.context("has a multipart that is not closed")?);
        rest = rest.slice(delimiter.len()..);
        entities.push(Entity::parse(&whole)?);
    }
    Ok(entities)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_is_read_and_no_shorter_body_is() {
        let awkward = Part::new("image/gif", "a.gif", &b"\r\n--\r\n\r\n\xff"[..]);
        let text = Part::new("text/plain", "b.txt", "");
        for parts in [vec![], vec![awkward.clone()], vec![awkward, text]] {
            let envelope = format!("<Req>{}</Req>", content_element(&parts, ""));
            let body = write(&envelope, &parts);
            assert_eq!(read(CONTENT_TYPE, &body).unwrap(), (envelope, parts));
            for length in 0..body.len() - 2 {
                assert!(read(CONTENT_TYPE, &body.slice(..length)).is_err());
            }
        }
    }
}
