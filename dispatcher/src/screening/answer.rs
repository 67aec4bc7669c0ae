//! The JSON that the operator's look-up is asked and answers in.

use mmsc_config::NumberingPlan;
use mmsc_proto::{Address, hash::HashMap};
use serde_json::{Map, Value, json};

use super::Facts;

/// The texts never quote the answer, since they go to the log.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum AnswerError {
    #[error("the answer is not JSON in UTF-8, at line {0}, column {1}")]
    NotJson(usize, usize),
    #[error("the answer has no array `subscribers`")]
    NoList,
    #[error("entry {0} of the answer has no valid `{1}`")]
    Field(usize, &'static str),
}

pub fn write_question(numbers: &[u64]) -> String {
    let written = |digits: &u64| Address::number(*digits).to_string();
    json!({ "msisdns": numbers.iter().map(written).collect::<Vec<_>>() }).to_string()
}

/// One bad entry spoils the answer, since it may be the one that bars somebody.
pub fn read_answer(
    body: &[u8],
    numbering: &NumberingPlan,
) -> Result<HashMap<u64, Facts>, AnswerError> {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let answer: Value = serde_json::from_slice(body)
        .map_err(|error| AnswerError::NotJson(error.line(), error.column()))?;
    let list = answer
        .as_object()
        .map_or(Some(&answer), |answer| member(answer, "subscribers"));
    let entries = list.and_then(Value::as_array).ok_or(AnswerError::NoList)?;
    let entry = |(position, entry): (usize, &Value)| {
        let invalid = |name| AnswerError::Field(position + 1, name);
        let text =
            |name| Some(plain(member(entry.as_object()?, name)?)).filter(|text| !text.is_empty());
        let fact = |name| {
            text(name)
                .map(|text| flag(&text).ok_or(invalid(name)))
                .transpose()
        };
        // A fraction or an exponent has lost digits on the way.
        let is_inexact = entry
            .as_object()
            .and_then(|entry| member(entry, "msisdn"))
            .is_some_and(Value::is_f64);
        let number = text("msisdn")
            .filter(|_| !is_inexact)
            .and_then(|text| numbering.normalise(&text).ok()?.as_number());
        let facts = Facts {
            mms_capable: fact("mms_capable")?,
            roaming: fact("roaming")?,
            barred: fact("barred")?,
        };
        Ok((number.ok_or(invalid("msisdn"))?, facts))
    };
    entries.iter().enumerate().map(entry).collect()
}

/// `mmsCapable` and `MMS-Capable` are `mms_capable`.
fn member<'a>(object: &'a Map<String, Value>, name: &str) -> Option<&'a Value> {
    fn letters(name: &str) -> impl Iterator<Item = u8> {
        let letters = name.bytes().filter(u8::is_ascii_alphanumeric);
        letters.map(|letter| letter.to_ascii_lowercase())
    }
    let found = object
        .iter()
        .find(|(key, _)| letters(key).eq(letters(name)));
    found.map(|(_, value)| value)
}

fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.trim().to_lowercase(),
        other => other.to_string(),
    }
}

fn flag(text: &str) -> Option<bool> {
    match text {
        "true" | "yes" | "y" | "1" => Some(true),
        "false" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use mmsc_config::{Config, Environment};

    use super::*;

    fn read(body: &str) -> Result<HashMap<u64, Facts>, AnswerError> {
        let config = Config::from_text("test", "server.country_code = '44'", &Environment::new());
        read_answer(body.as_bytes(), &config.unwrap().numbering)
    }

    #[test]
    fn spellings_of_an_answer_mean_the_same() {
        let facts = Facts {
            mms_capable: Some(true),
            roaming: Some(false),
            barred: None,
        };
        for body in [
            r#"{"subscribers":[{"msisdn":"+447700900123","mms_capable":true,"roaming":false}]}"#,
            r#"[{"MSISDN":447700900123,"mmsCapable":1,"Roaming":0,"barred":null,"imsi":"1"}]"#,
            "\u{feff}{\r\n\"Subscribers\": [{\"msisdn\":\"07700 900123\",\"mms-capable\":\"Yes\",\"roaming\":\" FALSE\",\"barred\":\"\"}]}\r\n",
        ] {
            let found: Vec<_> = read(body).unwrap().into_iter().collect();
            assert_eq!(found, [(447_700_900_123, facts)], "{body}");
        }
    }

    #[test]
    fn a_doubtful_answer_is_refused_whole() {
        for (body, error) in [
            ("<html>", AnswerError::NotJson(1, 1)),
            (r#"{"error":"busy"}"#, AnswerError::NoList),
            (
                r#"[{"msisdn":"+447700900123"},7]"#,
                AnswerError::Field(2, "msisdn"),
            ),
            (r#"[{"msisdn":4.477E+11}]"#, AnswerError::Field(1, "msisdn")),
            (
                r#"[{"msisdn":"+447700900123","barred":"partly"}]"#,
                AnswerError::Field(1, "barred"),
            ),
        ] {
            assert_eq!(read(body), Err(error), "{body}");
        }
    }
}
