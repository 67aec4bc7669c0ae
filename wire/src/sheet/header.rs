//! What people call a column of addresses.

/// Whole headers, as `key` gives them.
const NAMES: &str = "msisdn msisdns mobile mobiles mobilenumber mobileno mobilephone phone phones \
    phonenumber phoneno telephone telephonenumber tel telno cell cellphone cellnumber number \
    numbers address addresses recipient recipients subscriber destination to email emailaddress \
    e164 gsm handy portable";
/// Parts of headers such as "Home phone 2", "Teléfono" or "Mobilnummer".
const STEMS: &str = "msisdn mobil móvil movil phone telef teléf cellul celul handy email";
/// What exports put where a value is missing.
const PLACEHOLDERS: &str = "na nan null none inf infinity unknown";
const TOTALS: [&str; 5] = ["total", "totals", "grand total", "subtotal", "sum"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Name {
    Exact,
    /// It could as well be a title, or a remark such as "no phone".
    Loose,
}

/// Only the letters and digits, in lower case: `MMS capable` is `mms_capable`.
pub(super) fn key(text: &str) -> String {
    let letters = text.chars().filter(|letter| letter.is_alphanumeric());
    letters.flat_map(char::to_lowercase).collect()
}

pub(super) fn name(text: &str) -> Option<Name> {
    let key = Some(key(text)).filter(|key| !key.is_empty())?;
    if NAMES.split(' ').any(|name| name == key) {
        return Some(Name::Exact);
    }
    let has_stem = STEMS.split(' ').any(|stem| key.contains(stem));
    has_stem.then_some(Name::Loose)
}

pub(super) fn is_placeholder(text: &str) -> bool {
    let key = key(text);
    PLACEHOLDERS.split(' ').any(|word| word == key)
}

/// The label of a row of sums. A sum of phone numbers looks like one.
pub(super) fn is_total(text: &str) -> bool {
    let label = text.trim_ascii().trim_end_matches(':');
    TOTALS.iter().any(|word| label.eq_ignore_ascii_case(word))
}

/// The index of a column that is given by its number from 1, or by its letters.
pub(super) fn index(choice: &str) -> Option<usize> {
    let letter = |letter: &u8| Some(char::from(*letter).to_digit(36)?.checked_sub(9)? as usize);
    let number = match (choice.parse(), choice.as_bytes()) {
        (Ok(number), _) => number,
        (_, [only]) => letter(only)?,
        (_, [first, second]) => letter(first)? * 26 + letter(second)?,
        _ => return None,
    };
    number.checked_sub(1)
}
