//! The Body of a MobileMessage.

use mmsc_proto::{ShortMessage, SmsBody};

use super::{
    ErrorCode, Feature, names,
    reader::{Read, Reader, Value, hex, hex_byte, name, one_of, option, text},
    submit::Draft,
};
use crate::{
    smpp::tag,
    xml::{Element, values::Parsed},
};

/// With its length, a header leaves at least one of 140 octets for the message.
const LONGEST_HEADER_BYTES: usize = 138;
const CODING: &str = "charEncoding|encoding";
const LANGUAGE: &str = "lang|language";

impl Reader<'_> {
    pub(super) fn read_body(&mut self, element: &Element<'_>, draft: &mut Draft) -> Read<()> {
        let [coding, language] = self.attributes(element, [CODING, LANGUAGE])?;
        self.read_alphabet(element, coding, language, draft)?;
        let (mut content, mut header) = (None, None);
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"userdataheader" => {
                    self.once(&mut header, (), &child)?;
                    draft.sms.header = self.read_user_data_header(&child)?.into_iter().collect();
                    draft.uses(Feature::ApplicationHeaders, Some("UserDataHeader"));
                    continue;
                }
                b"externalcontent" => {
                    // The content's own type says more than its format could.
                    let [link, _] = self.empty(&child, ["link|href", "format"])?;
                    draft.link = Some(self.required(&child, link, text)?);
                }
                b"text" | b"xmlcontent" | b"binarydata" | b"binarycontent" => {
                    self.read_content(&child, draft)?;
                }
                _ => return Err(self.unknown(&child, element)),
            }
            self.once(&mut content, (), &child)?;
        }
        self.require(
            content,
            element,
            "Text, XMLContent, BinaryData or ExternalContent",
        )
    }

    pub(super) fn read_content(&mut self, element: &Element<'_>, draft: &mut Draft) -> Read<()> {
        let [coding, language] = self.attributes(element, [CODING, LANGUAGE])?;
        self.read_alphabet(element, coding, language, draft)?;
        draft.sms.body = Some(match element.key() {
            b"text" => SmsBody::Text(self.exact_text(element)?),
            b"xmlcontent" => SmsBody::Text(self.read_words()?),
            _ => SmsBody::Data(self.read_binary(element)?.into_iter().collect()),
        });
        Ok(())
    }

    fn read_alphabet(
        &self,
        element: &Element<'_>,
        coding: Value<'_>,
        language: Value<'_>,
        draft: &mut Draft,
    ) -> Read<()> {
        if let Some(coding) = self.parse(element, coding, data_coding)? {
            draft.sms.coding = Some(coding.into());
            draft.uses(Feature::MessageSubmission, Some("charEncoding"));
        }
        if let Some(language) = &language.text {
            set_language(&mut draft.sms, language);
        }
        Ok(())
    }

    /// The text of any markup, with single spaces where it had white space.
    fn read_words(&mut self) -> Read<String> {
        let (mut text, depth) = (String::new(), self.xml.depth());
        while self.xml.depth() >= depth {
            self.xml.child_after_exact_text(&mut text)?;
        }
        Ok(text.split_ascii_whitespace().collect::<Vec<_>>().join(" "))
    }

    pub(super) fn read_binary(&mut self, element: &Element<'_>) -> Read<Vec<u8>> {
        hex(&self.exact_text(element)?).map_err(|allowed| {
            let details = format_args!("{} must be {allowed}", name(element));
            self.refuse(ErrorCode::InvalidValue, element, details)
        })
    }

    /// The header's elements, without its length.
    fn read_user_data_header(&mut self, element: &Element<'_>) -> Read<Vec<u8>> {
        let mut header = Vec::new();
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"encodedudh" => {
                    let encoded = self.text(&child)?;
                    header.extend(self.required(&child, encoded, header_elements)?);
                }
                b"udhelement" => {
                    let [ident, value] = self.empty(&child, ["ident", "value"])?;
                    let value = self.parse(&child, value, hex)?.unwrap_or_default();
                    header.push(self.required(&child, ident, hex_byte)?);
                    header.push(value.len().try_into().unwrap_or(u8::MAX));
                    header.extend(value);
                }
                _ => return Err(self.unknown(&child, element)),
            }
            if header.len() > LONGEST_HEADER_BYTES {
                let details = format!("UserDataHeader is over {LONGEST_HEADER_BYTES} octets long");
                return Err(self.refuse(ErrorCode::MessageTooLong, &child, details));
            }
        }
        Ok(header)
    }
}

/// A name, or the data coding scheme itself.
fn data_coding(text: &str) -> Parsed<u8> {
    one_of(names::CODINGS)(text).or_else(|allowed| {
        hex_byte(text).map_err(|_| format!("{allowed}, or two hexadecimal digits").into())
    })
}

/// SMPP has numbers for five languages. Any other needs none: the characters choose the alphabet.
fn set_language(sms: &mut ShortMessage, language: &str) {
    let primary = language.split('-').next().unwrap_or_default();
    let number = names::value_of(names::LANGUAGES, primary);
    sms.options
        .retain(|option| option.tag != tag::LANGUAGE_INDICATOR);
    sms.options
        .extend(number.map(|number| option(tag::LANGUAGE_INDICATOR, [number])));
}

/// Senders differ on whether the length comes first.
fn header_elements(text: &str) -> Parsed<Vec<u8>> {
    let bytes = hex(text)?;
    let after_length = match bytes.split_first() {
        Some((length, rest)) if usize::from(*length) == rest.len() => Some(rest),
        _ => None,
    };
    let mut readings = after_length.into_iter().chain([&bytes[..]]);
    let whole = readings.find(|elements| split_header(elements).is_some());
    Ok(whole
        .ok_or("whole elements, each an identifier, a length and a value")?
        .to_vec())
}

/// The identifier and the value of each element, or `None` if the last is cut short.
pub(super) fn split_header(mut header: &[u8]) -> Option<Vec<(u8, &[u8])>> {
    let mut elements = Vec::new();
    while !header.is_empty() {
        let ([ident, length], rest) = header.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(usize::from(*length))?;
        elements.push((*ident, value));
        header = rest;
    }
    Some(elements)
}
