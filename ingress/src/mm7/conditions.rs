//! Delivery conditions, which are words in REL-6-MM7-1-3 and numbers in REL-6-MM7-1-4.

use mmsc_config::Mm7;
use mmsc_proto::Condition;
use mmsc_wire::mm7::StatusCode;

use super::objection::{Objection, quoted};

/// In lower case and without spaces. The last two only join the others.
const WORDS: [(&str, Option<Condition>); 5] = [
    ("mmscapable", Some(Condition::MmsCapable)),
    ("hplmn", Some(Condition::HomeNetwork)),
    ("homenetwork", Some(Condition::HomeNetwork)),
    ("only", None),
    ("and", None),
];

/// A sender relies on its conditions, so the message must not go out if one is unknown.
pub(super) fn read(texts: &[String], table: &Mm7) -> Result<Vec<Condition>, Objection> {
    let mut conditions = Vec::new();
    for text in texts {
        let found = numbers(text, table).or_else(|| words(text));
        conditions.extend(found.filter(|found| !found.is_empty()).ok_or_else(|| {
            let [(capable, _), (home, _)] = table.conditions;
            let details = format!(
                "DeliveryCondition {} is unknown; known are \"MMS capable only\" (DC {capable}) and \"HPLMN only\" (DC {home})",
                quoted(text)
            );
            Objection(StatusCode::MessageFormatCorrupt, details)
        })?);
    }
    conditions.sort_unstable();
    conditions.dedup();
    Ok(conditions)
}

fn is_separator(character: char) -> bool {
    character.is_whitespace() || matches!(character, ',' | ';')
}

fn numbers(text: &str, table: &Mm7) -> Option<Vec<Condition>> {
    let condition = |digits: &str| {
        let number: u64 = digits.parse().ok()?;
        let found = table.conditions.iter().find(|(known, _)| *known == number);
        found.map(|(_, condition)| *condition)
    };
    let pieces = text.split(is_separator).filter(|piece| !piece.is_empty());
    pieces.map(condition).collect()
}

fn words(text: &str) -> Option<Vec<Condition>> {
    let is_ignored = |character| is_separator(character) || matches!(character, '-' | '_');
    let joined = text.replace(is_ignored, "").to_ascii_lowercase();
    let (mut rest, mut conditions) = (joined.as_str(), Vec::new());
    while !rest.is_empty() {
        let (after, condition) = WORDS
            .iter()
            .find_map(|(word, condition)| Some((rest.strip_prefix(word)?, *condition)))?;
        conditions.extend(condition);
        rest = after;
    }
    Some(conditions)
}

#[cfg(test)]
mod tests {
    use Condition::{HomeNetwork, MmsCapable};

    use super::*;

    #[test]
    fn every_spelling_is_read_and_nothing_is_guessed() {
        let read = |text: &str| read(&[text.to_owned()], &Mm7::default()).ok();
        for text in [
            "1",
            "01",
            "MMS capable only",
            "MMSCapableOnly",
            "mms-capable",
        ] {
            assert_eq!(read(text), Some(vec![MmsCapable]), "{text}");
        }
        for text in ["2", "HPLMN only", "HPLMN_ONLY", "Home network only"] {
            assert_eq!(read(text), Some(vec![HomeNetwork]), "{text}");
        }
        for text in [
            "2, 1 2",
            "MMS capable only; HPLMN only",
            "hplmn and mms capable",
        ] {
            assert_eq!(read(text), Some(vec![MmsCapable, HomeNetwork]), "{text}");
        }
        for text in [
            "3",
            "1 3",
            "12",
            "-1",
            ",",
            "only",
            "<HPLMN>",
            "not HPLMN",
            "HPLMN or MMS capable",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
