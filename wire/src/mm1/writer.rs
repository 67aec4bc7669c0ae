//! Writes WSP's encodings, and the headers that more than one PDU has.

use std::borrow::Cow;

use mmsc_proto::{Address, AddressKind, MessageClass};

use super::{
    MessageType, Version, charset,
    codes::{CLASSES, Code},
    field::{self, token},
};
use crate::smil::is_barred;

#[derive(Debug, Default)]
pub struct Writer(Vec<u8>);

impl Writer {
    pub fn with_capacity(capacity_bytes: usize) -> Self {
        Self(Vec::with_capacity(capacity_bytes))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }

    pub fn finish(self) -> Vec<u8> {
        self.0
    }

    pub fn byte(&mut self, byte: u8) -> &mut Self {
        self.0.push(byte);
        self
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    pub fn code(&mut self, value: impl Code) -> &mut Self {
        self.byte(value.code())
    }

    pub fn flag(&mut self, yes: bool) -> &mut Self {
        self.byte(if yes { token::YES } else { token::NO })
    }

    pub fn uintvar(&mut self, number: usize) -> &mut Self {
        for group in (1..=number.max(1).ilog2() / 7).rev() {
            self.byte((number >> (7 * group)) as u8 | 0x80);
        }
        self.byte(number as u8 & 0x7f)
    }

    pub fn long_integer(&mut self, number: u64) -> &mut Self {
        let length = number.max(1).ilog2() as usize / 8 + 1;
        self.byte(length as u8)
            .bytes(&number.to_be_bytes()[8 - length..])
    }

    pub fn integer(&mut self, number: u64) -> &mut Self {
        match number {
            0..0x80 => self.byte(number as u8 | 0x80),
            _ => self.long_integer(number),
        }
    }

    /// Puts the length of what `write` writes before it.
    pub fn sized(&mut self, write: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        let start = self.len();
        write(self);
        let length = self.len() - start;
        match u8::try_from(length) {
            Ok(short @ ..token::LENGTH_QUOTE) => self.byte(short),
            _ => self.byte(token::LENGTH_QUOTE).uintvar(length),
        };
        let prefix_bytes = self.len() - start - length;
        self.0[start..].rotate_right(prefix_bytes);
        self
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        let text = printable(text);
        if text.starts_with(|first: char| !first.is_ascii()) {
            self.byte(token::TEXT_QUOTE);
        }
        self.bytes(text.as_bytes()).byte(0)
    }

    /// Readers take a last quote for a closing one, which WSP does not have, so a space follows it.
    pub fn quoted_text(&mut self, text: &str) -> &mut Self {
        if !text.is_empty() {
            self.byte(b'"').bytes(printable(text).as_bytes());
        }
        if text.ends_with('"') {
            self.byte(b' ');
        }
        self.byte(0)
    }

    /// Text labelled as UTF-8.
    pub fn labelled_text(&mut self, text: &str) -> &mut Self {
        self.sized(|value| value.integer(charset::UTF_8_NUMBER).text(text))
    }

    /// Text that is labelled only if it is not ASCII.
    pub fn string(&mut self, text: &str) -> &mut Self {
        if text.is_ascii() {
            self.text(text)
        } else {
            self.labelled_text(text)
        }
    }

    /// The headers that begin a PDU, in the order that they must have.
    pub fn opening(
        &mut self,
        message_type: MessageType,
        transaction_id: Option<&str>,
        version: Version,
    ) -> &mut Self {
        self.byte(field::MESSAGE_TYPE).code(message_type);
        if let Some(transaction_id) = transaction_id {
            self.byte(field::TRANSACTION_ID).text(transaction_id);
        }
        self.byte(field::VERSION).code(version)
    }

    /// A short code has no type: with one it would be a number of the public network.
    pub fn address(&mut self, address: &Address) -> &mut Self {
        match &address.kind {
            Some(AddressKind::Number(number)) => {
                self.byte(b'+').decimal(*number).bytes(b"/TYPE=PLMN\0")
            }
            Some(AddressKind::ShortCode(text) | AddressKind::Email(text)) => self.string(text),
            None => self.text(""),
        }
    }

    fn decimal(&mut self, mut number: u64) -> &mut Self {
        let start = self.len();
        loop {
            self.byte(b'0' + (number % 10) as u8);
            number /= 10;
            if number == 0 {
                self.0[start..].reverse();
                return self;
            }
        }
    }

    pub fn sender(&mut self, sender: &Address) -> &mut Self {
        self.sized(|value| value.byte(token::ADDRESS_PRESENT).address(sender))
    }

    pub fn class(&mut self, class: MessageClass) -> &mut Self {
        match CLASSES.iter().find(|(known, ..)| *known == class) {
            Some((_, _, Some(code))) => self.byte(*code),
            Some((_, name, None)) => self.text(name),
            None => self.text(class.as_str_name()),
        }
    }

    /// Writes the header `name` if there is a value for it.
    pub fn optional<T>(
        &mut self,
        name: u8,
        value: Option<T>,
        write: impl FnOnce(&mut Self, T) -> &mut Self,
    ) -> &mut Self {
        match value {
            Some(value) => write(self.byte(name), value),
            None => self,
        }
    }
}

/// An address as [`Writer::address`] writes it.
pub fn spelled(address: &Address) -> String {
    match address.as_number() {
        Some(number) => format!("+{number}/TYPE=PLMN"),
        None => address.to_string(),
    }
}

/// Puts a space for each character that WSP text or XML cannot hold.
pub fn printable(text: &str) -> Cow<'_, str> {
    if text.contains(is_barred) {
        Cow::Owned(text.replace(is_barred, " "))
    } else {
        Cow::Borrowed(text)
    }
}

/// Empty text says nothing, and some handsets misread it.
pub fn non_empty(text: &Option<String>) -> Option<&str> {
    text.as_deref().filter(|text| !text.is_empty())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::mm1::{fixtures, reader::Reader};

    fn written(write: impl FnOnce(&mut Writer) -> &mut Writer) -> Vec<u8> {
        let mut writer = Writer::default();
        write(&mut writer);
        writer.finish()
    }

    #[test]
    fn numbers_take_the_fewest_bytes() {
        assert_eq!(written(|out| out.uintvar(0)), [0]);
        assert_eq!(written(|out| out.uintvar(127)), [0x7f]);
        assert_eq!(written(|out| out.uintvar(128)), [0x81, 0]);
        assert_eq!(written(|out| out.long_integer(0)), [1, 0]);
        assert_eq!(written(|out| out.long_integer(256)), [2, 1, 0]);
        assert_eq!(written(|out| out.integer(127)), [0xff]);
        assert_eq!(written(|out| out.integer(128)), [1, 0x80]);
    }

    #[test]
    fn a_length_over_thirty_is_quoted() {
        let sized = |length| written(|out| out.sized(|value| value.bytes(&vec![7; length])));
        assert_eq!(sized(30)[..2], [30, 7]);
        assert_eq!(sized(31)[..3], [31, 31, 7]);
        assert_eq!(sized(300)[..4], [31, 0x82, 0x2c, 7]);
    }

    #[test]
    fn text_cannot_end_early_or_pass_for_a_number() {
        assert_eq!(written(|out| out.text("\x01a\0b\x7f")), b" a b \0");
        assert_eq!(written(|out| out.text("é")), b"\x7f\xc3\xa9\0");
        assert_eq!(written(|out| out.quoted_text("a\0\"")), b"\"a \" \0");
    }

    proptest! {
        #![proptest_config(fixtures::seeded())]

        #[test]
        fn values_read_back(small: u32, large: u64, shift in 0..32u32, text in fixtures::text()) {
            let (small, large) = ((small >> shift) as usize, large >> (2 * shift));
            let bytes = written(|out| out.uintvar(small).integer(large).text(&text).labelled_text(&text));
            let mut reader = Reader::new(&bytes);
            prop_assert_eq!(reader.uintvar("number"), Ok(small));
            prop_assert_eq!(reader.inner_value().unwrap().integer(), Some(large));
            for _ in 0..2 {
                prop_assert_eq!(reader.inner_value().unwrap().string().unwrap(), printable(&text));
            }
            prop_assert_eq!(reader.peek(), None);
        }
    }
}
