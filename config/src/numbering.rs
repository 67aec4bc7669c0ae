//! Turns an address, however it was written, into the one form that the model uses.

use mmsc_proto::Address;

use crate::Server;

const LONGEST_NUMBER_DIGITS: usize = 15;
const SHORTEST_NUMBER_DIGITS: usize = 7;
const LONGEST_SHORT_CODE_DIGITS: usize = 8;
const LONGEST_NAME_BYTES: usize = 64;
const LONGEST_EMAIL_BYTES: usize = 254;
const NUMBER_SUFFIX: &str = "/TYPE=PLMN";

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    #[error("it is empty")]
    Empty,
    #[error("an international number has 7 to 15 digits and does not begin with 0")]
    NotE164,
    #[error("it is in national form and the server has no country code")]
    NoCountryCode,
    #[error("it is not a valid e-mail address")]
    NotEmail,
    #[error("it is not a number, a short code or an e-mail address")]
    Unrecognised,
    #[error("a name has at most {LONGEST_NAME_BYTES} bytes")]
    LongName,
    #[error("an e-mail address has at most {LONGEST_EMAIL_BYTES} bytes")]
    LongEmail,
}

#[derive(Debug)]
pub struct NumberingPlan {
    country_code: Option<String>,
    national_prefix: String,
    national_number_length: Option<usize>,
    domain: String,
}

impl NumberingPlan {
    pub(crate) fn new(server: &Server) -> Self {
        // North America is the one plan where ten bare digits are sure to be national.
        let north_american = (server.country_code.as_deref() == Some("1")).then_some(10);
        Self {
            country_code: server.country_code.clone(),
            national_prefix: server.national_prefix.clone(),
            national_number_length: server
                .national_number_length
                .map(usize::from)
                .or(north_american),
            domain: server.domain.clone(),
        }
    }

    /// Goes by the value alone, since senders put any address into any element.
    pub fn normalise(&self, text: &str) -> Result<Address, AddressError> {
        let text = without_display_name(text.trim());
        let Some((local, domain)) = text.rsplit_once('@') else {
            return self.number_or_short_code(without_suffix(text).unwrap_or(text));
        };
        if let Some(number) = without_suffix(local) {
            return self.number_or_short_code(number);
        }
        if domain.eq_ignore_ascii_case(&self.domain)
            && let Some(written) = WrittenNumber::parse(local)
        {
            return self.number(&written);
        }
        email(local, domain)
    }

    fn number_or_short_code(&self, text: &str) -> Result<Address, AddressError> {
        let text = text.trim();
        if text.is_empty() {
            return Err(AddressError::Empty);
        }
        let text = text.strip_prefix("tel:").unwrap_or(text).trim_start();
        if let Some(written) = WrittenNumber::parse(text) {
            return self.number(&written);
        }
        let in_name = |letter: char| letter.is_alphanumeric() || " -_.&'!".contains(letter);
        let is_name = text.chars().all(in_name) && text.chars().any(char::is_alphabetic);
        if !is_name {
            Err(AddressError::Unrecognised)
        } else if text.len() > LONGEST_NAME_BYTES {
            Err(AddressError::LongName)
        } else {
            Ok(Address::short_code(text))
        }
    }

    fn number(&self, written: &WrittenNumber) -> Result<Address, AddressError> {
        let digits = written.digits();
        let national = |rest: &str| {
            e164(
                self.country_code
                    .as_deref()
                    .ok_or(AddressError::NoCountryCode)?,
                rest,
            )
        };
        let after_national_prefix = digits
            .strip_prefix(&self.national_prefix)
            .filter(|_| !self.national_prefix.is_empty());
        let north_american = self.country_code.as_deref() == Some("1");
        if written.has_plus {
            e164("", digits)
        } else if let Some(rest) = digits.strip_prefix("00") {
            e164("", rest)
        } else if let Some(rest) = digits.strip_prefix("011").filter(|_| north_american) {
            e164("", rest)
        } else if let Some(rest) = after_national_prefix.filter(|rest| rest.len() >= 6) {
            national(rest)
        } else if Some(digits.len()) == self.national_number_length {
            national(digits)
        } else if digits.len() <= LONGEST_SHORT_CODE_DIGITS {
            Ok(Address::short_code(digits))
        } else {
            e164("", digits)
        }
    }
}

/// The digits of a number, without the punctuation that people put between them.
struct WrittenNumber {
    has_plus: bool,
    digits: [u8; 24],
    length: usize,
}

impl WrittenNumber {
    fn parse(text: &str) -> Option<Self> {
        let mut number = Self {
            has_plus: false,
            digits: [0; 24],
            length: 0,
        };
        let mut letters = text.chars();
        while let Some(letter) = letters.next() {
            match letter {
                '+' if number.length == 0 && !number.has_plus => number.has_plus = true,
                '0'..='9' => {
                    // Digits past the buffer are dropped: the number is too long either way.
                    if let Some(digit) = number.digits.get_mut(number.length) {
                        *digit = letter as u8;
                        number.length += 1;
                    }
                }
                // "+44 (0)7700 900123" shows the prefix that only national callers dial.
                '(' if number.length > 0 && letters.as_str().starts_with("0)") => {
                    letters.nth(1);
                }
                '-' | '.' | '(' | ')' | '\u{2010}'..='\u{2013}' => {}
                _ if letter.is_whitespace() => {}
                _ => return None,
            }
        }
        (number.length > 0).then_some(number)
    }

    fn digits(&self) -> &str {
        str::from_utf8(&self.digits[..self.length]).unwrap_or_default()
    }
}

fn e164(country_code: &str, rest: &str) -> Result<Address, AddressError> {
    let mut digits = country_code.bytes().chain(rest.bytes()).peekable();
    let length = country_code.len() + rest.len();
    if !(SHORTEST_NUMBER_DIGITS..=LONGEST_NUMBER_DIGITS).contains(&length)
        || digits.peek() == Some(&b'0')
    {
        return Err(AddressError::NotE164);
    }
    Ok(Address::number(digits.fold(0, |number, digit| {
        number * 10 + u64::from(digit - b'0')
    })))
}

fn email(local: &str, domain: &str) -> Result<Address, AddressError> {
    let in_local = |byte: u8| byte.is_ascii_graphic() && !b"<>()[]\\,;:@\"".contains(&byte);
    let is_label = |label: &str| {
        !label.is_empty()
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    if local.len() + 1 + domain.len() > LONGEST_EMAIL_BYTES {
        return Err(AddressError::LongEmail);
    }
    if !local.is_empty() && local.bytes().all(in_local) && domain.split('.').all(is_label) {
        return Ok(Address::email(format!(
            "{local}@{}",
            domain.to_ascii_lowercase()
        )));
    }
    Err(AddressError::NotEmail)
}

fn without_display_name(text: &str) -> &str {
    let inner = text
        .strip_suffix('>')
        .and_then(|text| text.rsplit_once('<'));
    inner.map_or(text, |(_, address)| address.trim())
}

fn without_suffix(text: &str) -> Option<&str> {
    let (number, suffix) = text.split_at_checked(text.len().checked_sub(NUMBER_SUFFIX.len())?)?;
    suffix.eq_ignore_ascii_case(NUMBER_SUFFIX).then_some(number)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(country_code: Option<&str>) -> NumberingPlan {
        let country_code = country_code.map(str::to_owned);
        NumberingPlan::new(&Server {
            country_code,
            domain: "mms.example.net".into(),
            ..Server::default()
        })
    }

    #[test]
    fn every_spelling_of_a_number_is_the_same_address() {
        for text in [
            "+447700900123",
            "447700900123",
            "00447700900123",
            "07700900123",
            " +44 7700 900123\n",
            "07700-900123",
            "(07700) 900.123",
            "+44 (0)7700\u{a0}900123",
            "tel:+447700900123",
            "+447700900123/TYPE=PLMN",
            "07700900123/type=plmn",
            "+447700900123/TYPE=PLMN@mms.other.example",
            "447700900123@MMS.example.net",
            "Someone <+447700900123/TYPE=PLMN>",
        ] {
            assert_eq!(
                plan(Some("44")).normalise(text),
                Ok(Address::number(447700900123)),
                "{text}"
            );
        }
    }

    #[test]
    fn north_american_numbers_have_no_national_prefix() {
        for text in [
            "2025550123",
            "12025550123",
            "(202) 555-0123",
            "01112025550123",
        ] {
            assert_eq!(
                plan(Some("1")).normalise(text),
                Ok(Address::number(12025550123)),
                "{text}"
            );
        }
    }

    #[test]
    fn other_addresses_keep_their_kind() {
        let plan = plan(Some("44"));
        assert_eq!(
            plan.normalise("12345/TYPE=PLMN"),
            Ok(Address::short_code("12345"))
        );
        assert_eq!(plan.normalise("0123"), Ok(Address::short_code("0123")));
        for text in ["ACME News", "tel: ACME News"] {
            assert_eq!(plan.normalise(text), Ok(Address::short_code("ACME News")));
        }
        assert_eq!(
            plan.normalise("A <Ab@Example.ORG>"),
            Ok(Address::email("Ab@example.org"))
        );
        assert_eq!(
            plan.normalise("447700900123@example.org"),
            Ok(Address::email("447700900123@example.org"))
        );
    }

    #[test]
    fn a_bad_address_names_its_fault() {
        for (text, error) in [
            (" ", AddressError::Empty),
            ("+44", AddressError::NotE164),
            ("+07700900123", AddressError::NotE164),
            ("+4477009001234567", AddressError::NotE164),
            (
                "447700900123447700900123447700900123",
                AddressError::NotE164,
            ),
            ("07700900123", AddressError::NoCountryCode),
            ("4.477E+11", AddressError::Unrecognised),
            ("+447700900123,+447700900124", AddressError::Unrecognised),
            ("a\r\nb@example.org", AddressError::NotEmail),
            ("a@", AddressError::NotEmail),
        ] {
            assert_eq!(plan(None).normalise(text), Err(error), "{text}");
        }
    }

    #[test]
    fn a_number_has_15_digits_a_name_64_bytes_and_a_mailbox_254() {
        let padded = |start: &str, filler: &str, end: &str, size_bytes: usize| {
            let text = [
                start,
                &filler.repeat(size_bytes - start.len() - end.len()),
                end,
            ]
            .concat();
            plan(Some("44"))
                .normalise(&text)
                .map(|it| it.to_string().len())
        };
        for (start, filler, end, limit, error) in [
            ("+447700900", "1", "", 16, AddressError::NotE164),
            ("é", "x", "", 64, AddressError::LongName),
            ("", "x", "@example.org", 254, AddressError::LongEmail),
        ] {
            assert_eq!(padded(start, filler, end, limit), Ok(limit));
            assert_eq!(padded(start, filler, end, limit + 1), Err(error));
        }
    }
}
