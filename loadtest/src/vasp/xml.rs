//! Just enough SOAP for a VASP. It shares no code with the server, so that it can judge it.

use std::time::Duration;

use memchr::{memmem, memrchr};
use mmsc_proto::Mm7Schema;
use quick_xml::escape::{escape, unescape};

/// The namespace of a schema, and the newest MM7Version that it lists.
pub(super) fn dialect(schema: Mm7Schema) -> (String, &'static str) {
    let (name, version) = match schema {
        Mm7Schema::Rel5V0 => ("REL-5-MM7-1-0", "5.3.0"),
        Mm7Schema::Rel5V1 => ("REL-5-MM7-1-1", "5.3.0"),
        Mm7Schema::Rel5V2 => ("REL-5-MM7-1-2", "5.3.0"),
        Mm7Schema::Rel5V3 => ("REL-5-MM7-1-3", "5.6.0"),
        Mm7Schema::Rel5V4 => ("REL-5-MM7-1-4", "5.8.0"),
        Mm7Schema::Rel6V0 => ("REL-6-MM7-1-0", "6.3.0"),
        Mm7Schema::Rel6V1 => ("REL-6-MM7-1-1", "6.4.0"),
        Mm7Schema::Rel6V2 => ("REL-6-MM7-1-2", "6.5.0"),
        Mm7Schema::Rel6V3 => ("REL-6-MM7-1-3", "6.6.0"),
        Mm7Schema::Rel6V4 => ("REL-6-MM7-1-4", "6.8.0"),
    };
    (format!("{SCHEMAS}{name}"), version)
}

const SCHEMAS: &str = "http://www.3gpp.org/ftp/Specs/archive/23_series/23.140/schema/";

pub(super) fn envelope(namespace: &str, transaction_id: &str, body: &str) -> String {
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
         <env:Envelope xmlns:env=\"http://schemas.xmlsoap.org/soap/envelope/\"><env:Header>\
         <mm7:TransactionID xmlns:mm7=\"{namespace}\" env:mustUnderstand=\"1\">{}</mm7:TransactionID>\
         </env:Header><env:Body>{body}</env:Body></env:Envelope>",
        escape(transaction_id)
    )
}

/// A whole envelope. `body` is what follows MM7Version.
pub(super) fn request(schema: Mm7Schema, transaction_id: &str, name: &str, body: &str) -> String {
    let (namespace, version) = dialect(schema);
    let body =
        format!("<{name} xmlns=\"{namespace}\"><MM7Version>{version}</MM7Version>{body}</{name}>");
    envelope(&namespace, transaction_id, &body)
}

/// An element for each name that has a text.
pub(super) fn elements<'a>(texts: impl IntoIterator<Item = (&'a str, Option<String>)>) -> String {
    let element =
        |(name, text): (&str, Option<String>)| Some(format!("<{name}>{}</{name}>", escape(text?)));
    texts.into_iter().filter_map(element).collect()
}

pub(super) fn duration(duration: Duration) -> String {
    format!("PT{}S", duration.as_secs())
}

/// The MM7 namespace that a document declares.
pub(super) fn namespace(xml: &str) -> Option<&str> {
    let start = memmem::find(xml.as_bytes(), SCHEMAS.as_bytes())?;
    xml.get(start..)?.split(['"', '\'']).next()
}

/// The first text within the first element of this name, whatever its prefix.
pub(crate) fn text(xml: &str, name: &str) -> Option<String> {
    let pieces = from_element(xml, name)?.split('<');
    let mut tags = pieces.filter_map(|piece| piece.split_once('>'));
    let (mut tag, mut text) = tags.next()?;
    loop {
        if tag.starts_with('/') || tag.ends_with('/') {
            return Some(String::new());
        }
        if !text.trim().is_empty() {
            return Some(unescape(text.trim()).ok()?.into_owned());
        }
        (tag, text) = tags.next()?;
    }
}

/// Of the first element of this name.
pub(crate) fn attribute(xml: &str, element: &str, name: &str) -> Option<String> {
    let tag = from_element(xml, element)?.split('<').next()?;
    let (_, rest) = tag.split_once(&format!(" {name}=\""))?;
    Some(unescape(rest.split_once('"')?.0).ok()?.into_owned())
}

/// All that follows the `<` of the first element of this name.
fn from_element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    let mentions = memmem::find_iter(xml.as_bytes(), name);
    let mut tags = mentions.filter_map(|at| xml.get(memrchr(b'<', &xml.as_bytes()[..at])? + 1..));
    tags.find(|tag| opens(tag, name))
}

fn opens(tag: &str, name: &str) -> bool {
    let qualified = tag.split([' ', '\t', '\r', '\n', '/', '>']).next();
    qualified.and_then(|qualified| qualified.rsplit(':').next()) == Some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_found_under_any_prefix_and_in_a_child() {
        let xml = "<a><m:Recipient x='1'>\n <m:Number>+44</m:Number></m:Recipient>\
                   <StatusText>a &amp; b</StatusText><Empty/><Blank></Blank><Last>z</Last></a>";
        assert_eq!(text(xml, "Recipient").unwrap(), "+44");
        assert_eq!(text(xml, "StatusText").unwrap(), "a & b");
        assert_eq!(text(xml, "Empty").unwrap(), "");
        assert_eq!(text(xml, "Blank").unwrap(), "");
        assert_eq!(text(xml, "Status"), None);
    }
}
