//! Reads WSP's encodings, borrowing from the input.

use super::{
    DecodeError, charset,
    field::token::{LENGTH_QUOTE, TEXT_QUOTE},
};

#[derive(Clone, Copy, Debug)]
pub struct Reader<'a> {
    rest: &'a [u8],
    offset: usize,
}

/// A value's first byte says how long it is, so even an unknown one can be skipped.
#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    /// A short integer or a token, with its top bit.
    Code(u8),
    /// Without its quote and terminator.
    Text(&'a [u8]),
    /// What follows a length.
    Sized(Reader<'a>),
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self {
            rest: bytes,
            offset: 0,
        }
    }

    pub fn offset(&self) -> usize {
        self.offset
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn peek(&self) -> Option<u8> {
        self.rest.first().copied()
    }

    /// Splits off the next `length` bytes.
    pub fn take(&mut self, length: usize, what: &'static str) -> Result<Self, DecodeError> {
        let offset = self.offset;
        let split = self.rest.split_at_checked(length);
        let (taken, rest) = split.ok_or(DecodeError::Truncated { what, offset })?;
        self.rest = rest;
        self.offset += length;
        Ok(Self {
            rest: taken,
            offset,
        })
    }

    pub fn byte(&mut self, what: &'static str) -> Result<u8, DecodeError> {
        Ok(self.take(1, what)?.peek().unwrap_or_default())
    }

    /// Seven bits a byte, the top bit set on all but the last.
    pub fn uintvar(&mut self, what: &'static str) -> Result<usize, DecodeError> {
        let offset = self.offset;
        let mut number = 0u32;
        loop {
            let byte = self.byte(what)?;
            let shifted = number.checked_mul(0x80);
            number =
                shifted.ok_or(DecodeError::Overflow { what, offset })? | u32::from(byte & 0x7f);
            if byte < 0x80 {
                return Ok(number as usize);
            }
        }
    }

    pub fn value(&mut self, what: &'static str) -> Result<Value<'a>, DecodeError> {
        match self.peek() {
            Some(0x20..0x80) => self.text(what),
            _ => match self.byte(what)? {
                code @ 0x80.. => Ok(Value::Code(code)),
                LENGTH_QUOTE => {
                    let length = self.uintvar(what)?;
                    self.take(length, what).map(Value::Sized)
                }
                length => self.take(length.into(), what).map(Value::Sized),
            },
        }
    }

    /// A value that can only be text, even if its first byte needed a quote and has none.
    pub fn free_text(&mut self, what: &'static str) -> Result<Value<'a>, DecodeError> {
        match self.peek() {
            Some(0x20..) => self.text(what),
            _ => self.value(what),
        }
    }

    fn text(&mut self, what: &'static str) -> Result<Value<'a>, DecodeError> {
        let length = memchr::memchr(0, self.rest).unwrap_or(self.rest.len());
        let text = self.take(length + 1, what)?.rest;
        Ok(Value::Text(unquoted(
            text.strip_suffix(&[0]).unwrap_or(text),
        )))
    }

    /// The next value inside one whose length is known, where a fault harms nothing else.
    pub fn inner_value(&mut self) -> Option<Value<'a>> {
        self.value("value").ok()
    }
}

impl<'a> Value<'a> {
    pub fn code(self) -> Option<u8> {
        match self {
            Self::Code(code) => Some(code),
            _ => None,
        }
    }

    pub fn sized(self) -> Option<Reader<'a>> {
        match self {
            Self::Sized(reader) => Some(reader),
            _ => None,
        }
    }

    pub fn integer(self) -> Option<u64> {
        match self {
            Self::Code(code) => Some(u64::from(code & 0x7f)),
            Self::Sized(reader) if !reader.rest.is_empty() => {
                reader.rest.iter().try_fold(0u64, |number, byte| {
                    Some(number.checked_mul(0x100)? | u64::from(*byte))
                })
            }
            _ => None,
        }
    }

    /// Plain text, or text that follows its length and charset.
    pub fn string(self) -> Option<String> {
        match self {
            Self::Code(_) => None,
            Self::Text(bytes) => Some(charset::unlabelled(bytes)),
            Self::Sized(mut reader) => {
                let whole = reader.rest;
                let label = match reader.inner_value() {
                    Some(Self::Text(name)) if !reader.rest.is_empty() => str::from_utf8(name).ok(),
                    // A length, but no charset.
                    Some(Self::Text(_)) | None => {
                        return Some(charset::labelled(None, unquoted(whole)));
                    }
                    Some(number) => number.integer().and_then(charset::name),
                };
                Some(charset::labelled(label, unquoted(reader.rest)))
            }
        }
    }

    /// A string in WSP's quoted form, which opens a quote and should not close it.
    pub fn quoted_string(self) -> Option<String> {
        let text = self.string()?;
        Some(match text.strip_prefix('"') {
            Some(inner) => inner.strip_suffix('"').unwrap_or(inner).to_owned(),
            None => text,
        })
    }
}

fn unquoted(text: &[u8]) -> &[u8] {
    text.strip_prefix(&[TEXT_QUOTE]).unwrap_or(text)
}
