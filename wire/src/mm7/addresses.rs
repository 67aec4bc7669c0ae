//! Senders and recipients, as the VASP wrote them.

use std::borrow::Cow;

use super::{StatusCode, envelope::EnvelopeReader, values};
use crate::xml::{Element, XmlError, tidy};

/// The element that held an address. Senders mix them up, so it is only a hint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddressElement {
    Number,
    ShortCode,
    Email,
    /// Text directly in `SenderAddress`, `To`, `Cc` or `Bcc`.
    Bare,
}

impl AddressElement {
    fn of(element: &Element<'_>) -> Option<Self> {
        match element.key() {
            b"number" => Some(Self::Number),
            b"shortcode" => Some(Self::ShortCode),
            b"rfc2822address" | b"rfc822address" => Some(Self::Email),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RawAddress {
    /// Trimmed and never empty, but not normalised.
    pub text: String,
    pub kind: AddressElement,
    /// It has an `addressCoding`: the text is encrypted or obfuscated.
    pub coded: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    To,
    Cc,
    Bcc,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Recipient {
    pub address: RawAddress,
    pub field: Field,
    pub display_only: bool,
}

/// The attributes of an address. Those of the element round it apply too.
#[derive(Clone, Copy, Default)]
struct Marks {
    display_only: bool,
    coded: bool,
}

impl EnvelopeReader<'_> {
    pub(super) fn read_sender(
        &mut self,
        element: &Element<'_>,
    ) -> Result<Option<RawAddress>, XmlError> {
        let mut sender = None;
        self.read_addresses(element, |address, _| {
            sender.get_or_insert(address);
        })?;
        Ok(sender)
    }

    pub(super) fn read_recipients(
        &mut self,
        recipients: &mut Vec<Recipient>,
    ) -> Result<(), XmlError> {
        let limit = self.limits.max_recipients;
        while let Some(element) = self.xml.child()? {
            let field = match element.key() {
                b"to" => Field::To,
                b"cc" => Field::Cc,
                b"bcc" => Field::Bcc,
                _ if AddressElement::of(&element).is_some() => Field::To,
                _ => {
                    self.xml.skip()?;
                    continue;
                }
            };
            let mut too_many = false;
            self.read_addresses(&element, |address, display_only| {
                too_many = recipients.len() >= limit;
                if !too_many {
                    recipients.push(Recipient {
                        address,
                        field,
                        display_only,
                    });
                }
            })?;
            if too_many {
                let details =
                    format_args!("the request has more recipients than the limit of {limit}");
                self.note(StatusCode::AddressError, &element, details);
            }
        }
        Ok(())
    }

    /// Hands over each address in the element, and whether it is for display only.
    fn read_addresses(
        &mut self,
        element: &Element<'_>,
        mut found: impl FnMut(RawAddress, bool),
    ) -> Result<(), XmlError> {
        let mut add = |text: Option<String>, kind, marks: Marks| {
            if let Some(text) = text {
                let coded = marks.coded;
                found(RawAddress { text, kind, coded }, marks.display_only);
            }
        };
        let outer = self.read_marks(element, Marks::default())?;
        let mut own_text = Cow::Borrowed("");
        while let Some(child) = self.xml.child_after_text(&mut own_text)? {
            match AddressElement::of(&child) {
                Some(kind) => {
                    let marks = self.read_marks(&child, outer)?;
                    add(self.value(&child, values::text)?, kind, marks);
                }
                None => self.xml.skip()?,
            }
        }
        let text = self.parse(element, element.name(), Some(&tidy(own_text)), values::text);
        add(
            text,
            AddressElement::of(element).unwrap_or(AddressElement::Bare),
            outer,
        );
        Ok(())
    }

    fn read_marks(&mut self, element: &Element<'_>, outer: Marks) -> Result<Marks, XmlError> {
        let [display_only, coding] = self
            .xml
            .attributes(element, ["displayOnly", "addressCoding"])?;
        let display_only = self.parse(
            element,
            "displayOnly",
            display_only.as_deref(),
            values::boolean,
        );
        Ok(Marks {
            display_only: display_only.unwrap_or(outer.display_only),
            coded: outer.coded || coding.is_some(),
        })
    }
}
