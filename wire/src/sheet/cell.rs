//! Undoes what spreadsheets and web pages do to a value, where that needs no guess.

use std::borrow::Cow;

use super::CellFault;

const TRUE_WORDS: &str =
    "true t yes y 1 1.0 on ja oui si sí sim wahr vrai waar vero verdadero verdadeiro";
const FALSE_WORDS: &str = "false f no n 0 0.0 off nein nee non não falsch faux onwaar falso";
const UNSTATED_WORDS: &str = "null \\n n/a na unknown";

/// Without invisible characters, space around it, or the wrappings that keep a number as text.
pub(super) fn plain(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        return unwrapped(text).into();
    }
    let visible: String = text.chars().filter_map(ordinary).collect();
    unwrapped(&visible).to_owned().into()
}

fn ordinary(letter: char) -> Option<char> {
    let shifted = |first: char, to: u8| char::from(to + (letter as u32 - first as u32) as u8);
    match letter {
        _ if letter.is_whitespace() => Some(' '),
        _ if letter.is_control() => None,
        // Soft hyphens, zero widths, marks of writing direction, and byte-order marks.
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' => None,
        '\u{2060}'..='\u{2069}' | '\u{feff}' => None,
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some('-'),
        '\u{2018}' | '\u{2019}' => Some('\''),
        '\u{201c}' | '\u{201d}' => Some('"'),
        // Full-width ASCII, and the two sets of Arabic digits.
        '\u{ff01}'..='\u{ff5e}' => Some(shifted('\u{ff01}', b'!')),
        '\u{660}'..='\u{669}' => Some(shifted('\u{660}', b'0')),
        '\u{6f0}'..='\u{6f9}' => Some(shifted('\u{6f0}', b'0')),
        _ => Some(letter),
    }
}

fn unwrapped(text: &str) -> &str {
    let text = text.trim_ascii();
    let text = text.strip_prefix('=').unwrap_or(text);
    let within = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    let inner = within('"').or_else(|| within('\''));
    inner
        .or_else(|| text.strip_prefix('\''))
        .unwrap_or(text)
        .trim_ascii()
}

/// The address in a cell as its owner would write it.
pub fn address_text(text: &str) -> Result<Cow<'_, str>, CellFault> {
    let text = plain(text);
    let unsigned = text.strip_prefix('+').unwrap_or(&text);
    if text.is_empty() {
        Err(CellFault::Empty)
    } else if is_digits(unsigned) {
        Ok(text)
    } else if is_scientific(unsigned) {
        Err(CellFault::Scientific)
    } else if is_formula_result(&text) {
        Err(CellFault::Calculated)
    } else if let Some((whole, fraction)) = decimal(&text) {
        let is_zero = fraction.bytes().all(|digit| digit == b'0');
        let whole = is_zero.then(|| whole.replace(',', "").into());
        whole.ok_or(CellFault::Calculated)
    } else if has_thousands(unsigned) {
        Ok(text.replace(',', "").into())
    } else if let Some(mailbox) = text.strip_prefix("mailto:") {
        Ok(mailbox.to_owned().into())
    } else {
        Ok(text)
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_scientific(text: &str) -> bool {
    text.split_once(['e', 'E']).is_some_and(|(value, power)| {
        let power = power.strip_prefix(['+', '-']).unwrap_or(power);
        value.splitn(2, ['.', ',']).all(is_digits) && is_digits(power) && power.len() <= 3
    })
}

/// `+44-7700-900123` typed into a cell is a subtraction. A narrow column shows `#####`.
fn is_formula_result(text: &str) -> bool {
    let is_error = text.starts_with('#') && (text.ends_with(['#', '!', '?']) || text == "#N/A");
    text.strip_prefix('-').is_some_and(is_digits) || (is_error && text.len() > 1)
}

/// A number with decimal places, as against a phone number with a full stop between its groups.
fn decimal(text: &str) -> Option<(&str, &str)> {
    let (whole, fraction) = text.rsplit_once(['.', ','])?;
    let digits = whole.strip_prefix('+').unwrap_or(whole);
    let shortest = if fraction.len() <= 2 { 7 } else { 10 };
    let is_long = is_digits(digits) && digits.len() >= shortest;
    let is_grouped = has_thousands(digits) && fraction.len() <= 2;
    (is_digits(fraction) && (is_long || is_grouped)).then_some((whole, fraction))
}

fn has_thousands(text: &str) -> bool {
    text.split_once(',').is_some_and(|(first, rest)| {
        let is_group = |group: &str| is_digits(group) && group.len() == 3;
        is_digits(first) && first.len() <= 3 && rest.split(',').all(is_group)
    })
}

/// What a cell looks like, for finding the column of addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Number,
    RuinedNumber,
    Email,
    /// Mostly digits, yet too few or too untidy to be sure of.
    Digits,
    Other,
}

pub(super) fn shape(text: &str) -> Shape {
    let text = match address_text(text) {
        Ok(text) => text,
        Err(CellFault::Scientific) => return Shape::RuinedNumber,
        Err(CellFault::Calculated) => return Shape::Digits,
        Err(_) => return Shape::Other,
    };
    let mailbox = text.rsplit('<').next().unwrap_or_default();
    let digits = text.bytes().filter(u8::is_ascii_digit).count();
    let in_number = |byte: u8| byte.is_ascii_digit() || b"+-.() ".contains(&byte);
    let shortest = if text.starts_with('+') { 7 } else { 9 };
    if mailbox.contains('@') && !mailbox.contains([' ', ',', ';', '|']) {
        Shape::Email
    } else if is_date(&text) {
        Shape::Other
    } else if text.bytes().all(in_number) && (shortest..=17).contains(&digits) {
        Shape::Number
    } else if digits * 2 > text.len() || (digits >= 9 && !text.contains(' ')) {
        Shape::Digits
    } else {
        Shape::Other
    }
}

pub(super) fn is_date(text: &str) -> bool {
    let day = text.split([' ', 'T']).next().unwrap_or_default();
    let lengths: Vec<_> = day.split(['-', '.', '/']).map(str::len).collect();
    matches!(lengths[..], [4, 1..=2, 1..=2] | [1..=2, 1..=2, 2 | 4])
}

/// A cell that says neither yes nor no.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("it is not true or false, yes or no, 1 or 0")]
pub struct NotTruth;

/// Yes or no, also as spreadsheets in other languages export them. `None` when the cell does not say.
pub fn truth(text: &str) -> Result<Option<bool>, NotTruth> {
    let word = plain(text).to_lowercase();
    let is_in = |words: &str| words.split(' ').any(|known| known == word);
    if word.is_empty() {
        Ok(None)
    } else if is_in(TRUE_WORDS) {
        Ok(Some(true))
    } else if is_in(FALSE_WORDS) {
        Ok(Some(false))
    } else {
        is_in(UNSTATED_WORDS).then_some(None).ok_or(NotTruth)
    }
}
