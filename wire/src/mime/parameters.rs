//! Header parameters, with the continuations of RFC 2231 and the encoded words of RFC 2047.

use std::borrow::Cow;

use mmsc_proto::Parameter;
use percent_encoding::percent_decode_str;

use super::{
    decode_text,
    transfer::{decode_base64, decode_quoted_printable},
};

/// Those past this many are skipped. Each section of a continued one counts.
const MOST_PARAMETERS: usize = 128;

/// Splits a header into its main value and its parameters.
pub(super) fn split(header: &str) -> (&str, Vec<Parameter>) {
    let (main, mut rest) = header.split_once(';').unwrap_or((header, ""));
    let mut parameters = Vec::new();
    while parameters.len() < MOST_PARAMETERS
        && let Some(end) = rest.find(['=', ';'])
    {
        let (name, after) = (rest[..end].trim(), &rest[end + 1..]);
        if rest[end..].starts_with(';') {
            rest = after;
            continue;
        }
        let value;
        (value, rest) = take_value(after.trim_start());
        if is_token(name) {
            let name = name.to_ascii_lowercase();
            parameters.push(Parameter { name, value });
        }
    }
    if parameters.iter().any(|found| found.name.contains('*')) {
        parameters = join_sections(parameters);
    }
    for parameter in &mut parameters {
        if matches!(parameter.name.as_str(), "name" | "filename")
            && let Cow::Owned(decoded) = decode_words(&parameter.value)
        {
            parameter.value = decoded;
        }
    }
    (main.trim(), parameters)
}

pub(super) fn take(parameters: &mut [Parameter], name: &str) -> Option<String> {
    let found = parameters.iter_mut().find(|found| found.name == name)?;
    Some(std::mem::take(&mut found.value)).filter(|value| !value.is_empty())
}

pub(super) fn is_token(text: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-+._*!#$%&'^`|~".contains(&byte);
    !text.is_empty() && text.bytes().all(allowed)
}

/// An unquoted value runs to the next semicolon, whatever it holds.
fn take_value(text: &str) -> (String, &str) {
    let Some(mut rest) = text.strip_prefix('"') else {
        let (value, rest) = text.split_once(';').unwrap_or((text, ""));
        return (value.trim_end().to_owned(), rest);
    };
    let mut value = String::new();
    while let Some(end) = memchr::memchr2(b'"', b'\\', rest.as_bytes()) {
        value.push_str(&rest[..end]);
        let (escaped, length) = match rest.as_bytes()[end..] {
            [b'"', ..] => return (value, &rest[end + 1..]),
            [_, escaped @ (b'"' | b'\\'), ..] => (escaped, 2),
            // The backslashes of a Windows path escape nothing.
            _ => (b'\\', 1),
        };
        value.push(escaped.into());
        rest = &rest[end + length..];
    }
    value.push_str(rest);
    (value, "")
}

/// Joins `name*0*`, `name*1` and so on into `name`, which replaces a plain one.
fn join_sections(parameters: Vec<Parameter>) -> Vec<Parameter> {
    let (starred, mut plain): (Vec<_>, Vec<_>) = parameters
        .into_iter()
        .partition(|found| found.name.contains('*'));
    let mut sections: Vec<_> = starred
        .iter()
        .filter_map(|section| {
            let (name, suffix) = section.name.split_once('*')?;
            let number: u32 = suffix.trim_end_matches('*').parse().unwrap_or(0);
            (!name.is_empty()).then_some((name, number, section))
        })
        .collect();
    sections.sort_by_key(|(name, number, _)| (*name, *number));
    plain.retain(|found| {
        let replaced = sections.binary_search_by_key(&found.name.as_str(), |(name, ..)| name);
        replaced.is_err()
    });
    for group in sections.chunk_by(|left, right| left.0 == right.0) {
        let mut charset = None;
        let mut bytes = Vec::new();
        for (_, number, section) in group {
            let mut value = section.value.as_str();
            if !section.name.ends_with('*') {
                bytes.extend_from_slice(value.as_bytes());
                continue;
            }
            if *number == 0
                && let Some((label, rest)) = value.split_once('\'')
                && let Some((_language, rest)) = rest.split_once('\'')
            {
                (charset, value) = (Some(label), rest);
            }
            bytes.extend(percent_decode_str(value));
        }
        plain.push(Parameter {
            name: group[0].0.to_owned(),
            value: without_controls(&decode_text(&bytes, &[charset])),
        });
    }
    plain
}

/// Decodes each `=?charset?B?text?=`, and leaves whatever only looks like one.
pub(super) fn decode_words(text: &str) -> Cow<'_, str> {
    if !text.contains("=?") {
        return text.into();
    }
    let mut decoded = String::new();
    let mut rest = text;
    let mut after_word = false;
    while let Some((before, candidate)) = rest.split_once("=?") {
        let word = decode_word(candidate);
        if !(after_word && word.is_some() && before.trim().is_empty()) {
            decoded.push_str(before);
        }
        after_word = word.is_some();
        let (word, after) = word.unwrap_or_else(|| ("=?".to_owned(), candidate));
        decoded.push_str(&word);
        rest = after;
    }
    decoded.push_str(rest);
    decoded.into()
}

fn decode_word(text: &str) -> Option<(String, &str)> {
    let mut fields = text.splitn(4, '?');
    let (charset, encoding, word) = (fields.next()?, fields.next()?, fields.next()?);
    let rest = fields.next()?.strip_prefix('=')?;
    let bytes = match encoding {
        "B" | "b" => decode_base64(word.as_bytes())?,
        "Q" | "q" => decode_quoted_printable(word.replace('_', " ").as_bytes()),
        _ => return None,
    };
    let word = decode_text(&bytes, &[charset.split('*').next()]);
    Some((without_controls(&word), rest))
}

/// A name must stay one value in whichever header it is written next.
fn without_controls(text: &str) -> String {
    text.replace(char::is_control, "")
}
