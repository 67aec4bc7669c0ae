//! Text that stays text, whatever it holds.

use std::fmt::{self, Write};

pub(crate) fn escape(output: &mut String, value: impl fmt::Display, is_attribute: bool) {
    let mut escaping = Escaping {
        output,
        is_attribute,
    };
    // Writing to a string cannot fail.
    let _ = write!(escaping, "{value}");
}

struct Escaping<'a> {
    output: &'a mut String,
    is_attribute: bool,
}

impl Write for Escaping<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let output = &mut *self.output;
        for character in text.chars() {
            match character {
                '<' => output.push_str("&lt;"),
                '>' => output.push_str("&gt;"),
                '&' => output.push_str("&amp;"),
                '"' if self.is_attribute => output.push_str("&quot;"),
                '\r' => output.push_str("&#13;"),
                '\t' | '\n' => output.push(character),
                '\0'..' ' | '\u{fffe}' | '\u{ffff}' => output.push(char::REPLACEMENT_CHARACTER),
                _ => output.push(character),
            }
        }
        Ok(())
    }
}
