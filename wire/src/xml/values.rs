//! Simple values, read leniently.

use std::borrow::Cow;

/// A value, or else what would have been allowed.
pub(crate) type Parsed<T> = Result<T, Cow<'static, str>>;

pub(crate) fn shorten(text: &str, max_characters: usize) -> Cow<'_, str> {
    match text.char_indices().nth(max_characters) {
        Some((end, _)) => format!("{}...", &text[..end]).into(),
        None => text.into(),
    }
}

pub(crate) fn one_of<T: Copy>(text: &str, choices: &[(&str, T)]) -> Parsed<T> {
    let found = choices
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(text));
    found.map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        format!("one of {}", names.join(", ")).into()
    })
}

pub(crate) fn boolean(text: &str) -> Parsed<bool> {
    let choices = [
        ("true", true),
        ("false", false),
        ("1", true),
        ("0", false),
        ("yes", true),
        ("no", false),
    ];
    one_of(text, &choices)
}
