//! What MM7 and MMAP share: XML and SOAP, simple types, and the MIME parts that a document refers to.

pub(crate) mod attachments;
mod cursor;
pub(crate) mod dates;
mod escape;
pub(crate) mod values;

pub(crate) use self::{
    cursor::{Cursor, Element, XmlError, check_charset, declared_charset, decode, tidy},
    escape::escape,
};

/// SOAP lets a header be passed over, unless it says otherwise and is meant for us.
pub(crate) fn must_be_understood(xml: &Cursor<'_>, header: &Element<'_>) -> Result<bool, XmlError> {
    let [must, actor, role] = xml.attributes(header, ["mustUnderstand", "actor", "role"])?;
    let is_for_us = actor
        .or(role)
        .is_none_or(|uri| uri.ends_with("/next") || uri.ends_with("/ultimateReceiver"));
    Ok(is_for_us && must.is_some_and(|text| values::boolean(&text).is_ok_and(|must| must)))
}
