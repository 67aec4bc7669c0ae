//! Changes to the parsed file: environment variables, `<key>_file` and `${VARIABLE}`.
//!
//! A value from a variable gets a span past the end of the file, which lets an
//! error name the variable as it would name a line.

use std::{borrow::Cow, ops::Range};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use crate::{
    load::{Environment, Fault},
    text_file::{decode_password, decode_text, decode_token},
};

const SECRET_KEYS: [&str; 9] = [
    "secret",
    "token",
    "read_only_token",
    "password",
    "password_hash",
    "digest_md5",
    "digest_sha256",
    "private_key",
    "postgres",
];
/// Tables whose keys are not ours, and any of whose values may be a secret.
pub(crate) const OPEN_TABLES: [&str; 5] = [
    "headers",
    "answer_headers",
    "callback_headers",
    "kafka_properties",
    "content_options",
];
pub(crate) const REPEATED_TABLES: [&str; 3] = ["vasp", "link", "route"];

/// One `MMSC_<TABLE>__<KEY>` variable, with any sub-tables between the two.
pub(crate) struct Override<'a> {
    pub name: &'a str,
    value: &'a str,
    pub span: Range<usize>,
    /// `44` may be a number or a string. It is tried as TOML first.
    pub as_text: bool,
}

pub(crate) fn find(environment: &Environment, file_length: usize) -> Vec<Override<'_>> {
    let ours = environment
        .iter()
        .filter(|(name, _)| name.starts_with("MMSC_") && name.contains("__"));
    let positions = file_length + 1..;
    ours.zip(positions)
        .map(|((name, value), at)| Override {
            name,
            value,
            span: at..at + 1,
            as_text: false,
        })
        .collect()
}

impl<'a> Override<'a> {
    pub(crate) fn apply(&self, root: &mut DeTable<'a>) -> Result<(), Fault> {
        let path = self.name.trim_start_matches("MMSC_").to_lowercase();
        let fault = |message: &str| Fault::new(self.span.clone(), message);
        let names: Vec<_> = path.split("__").collect();
        let (mut table, inner_names, key) = match names[..] {
            [table, entry, ref inner @ .., key] if REPEATED_TABLES.contains(&table) => {
                let found = root
                    .get_mut(table)
                    .and_then(|list| entry_of(list.get_mut(), entry));
                let absent = || fault(&format!("the file has no [[{table}]] `{entry}`"));
                (found.ok_or_else(absent)?, inner, key)
            }
            [table, .., key] if !REPEATED_TABLES.contains(&table) => {
                (root, &names[..names.len() - 1], key)
            }
            _ => {
                return Err(fault(
                    "write MMSC_<TABLE>__<KEY>, or MMSC_<TABLE>__<NAME>__<KEY> for a [[table]]",
                ));
            }
        };
        for name in inner_names {
            // A variable's name cannot spell the dots, dashes and capitals of their keys.
            if OPEN_TABLES.contains(name) {
                return Err(fault(&format!(
                    "set `{name}` as a whole: {{ name = \"value\" }}"
                )));
            }
            let empty = || self.spanned(DeValue::Table(DeTable::new()));
            let entry = table.entry(self.spanned(Cow::Owned((*name).into())));
            table = match entry.or_insert_with(empty).get_mut() {
                DeValue::Table(inner) => inner,
                _ => return Err(fault("the file has this as a value, not a table")),
            };
        }
        let secret = key.strip_suffix("_file").unwrap_or(key);
        let is_secret = SECRET_KEYS.contains(&secret);
        if is_secret {
            table.remove(secret);
            table.remove(format!("{secret}_file").as_str());
        }
        let typed = DeValue::parse(self.value)
            .ok()
            .filter(|_| !self.as_text && !is_secret);
        let value = typed.map_or(DeValue::String(self.value.into()), Spanned::into_inner);
        table.insert(self.spanned(Cow::Owned(key.into())), self.respan(value));
        Ok(())
    }

    fn spanned<T>(&self, value: T) -> Spanned<T> {
        Spanned::new(self.span.clone(), value)
    }

    fn respan(&self, value: DeValue<'a>) -> Spanned<DeValue<'a>> {
        self.spanned(match value {
            DeValue::Array(items) => DeValue::Array(
                items
                    .into_iter()
                    .map(|item| self.respan(item.into_inner()))
                    .collect(),
            ),
            DeValue::Table(table) => {
                let entries = table
                    .into_iter()
                    .map(|(key, value)| (key.into_inner(), value.into_inner()));
                DeValue::Table(
                    entries
                        .map(|(key, value)| (self.spanned(key), self.respan(value)))
                        .collect(),
                )
            }
            other => other,
        })
    }
}

/// The table whose `id` or `name` is `wanted` as a variable spells it, or else the one at that index.
fn entry_of<'t, 'a>(list: &'t mut DeValue<'a>, wanted: &str) -> Option<&'t mut DeTable<'a>> {
    let DeValue::Array(entries) = list else {
        return None;
    };
    let is_named = |entry: &Spanned<DeValue<'_>>| {
        let name = entry
            .get_ref()
            .get("id")
            .or_else(|| entry.get_ref().get("name"));
        let name = name
            .and_then(|name| name.get_ref().as_str())
            .unwrap_or_default();
        name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_")
            .eq_ignore_ascii_case(wanted)
    };
    let index = entries
        .iter()
        .position(is_named)
        .or_else(|| wanted.parse().ok())?;
    match entries.get_mut(index)?.get_mut() {
        DeValue::Table(table) => Some(table),
        _ => None,
    }
}

/// Replaces each `<key>_file` and `"${VARIABLE}"` in and below `table` by the secret itself.
pub(crate) fn resolve_secrets(
    table: &mut DeTable<'_>,
    environment: &Environment,
) -> Result<(), Fault> {
    for (key, value) in table.iter_mut() {
        let key: &str = key.get_ref();
        if SECRET_KEYS.contains(&key) {
            expand(key, value, environment)?;
            continue;
        }
        if OPEN_TABLES.contains(&key) && !value.get_ref().is_table() {
            return Err(Fault::new(
                value.span(),
                format!("`{key}` must be a table: {{ name = \"value\" }}"),
            ));
        }
        match value.get_mut() {
            DeValue::Table(open) if OPEN_TABLES.contains(&key) => {
                open.iter_mut()
                    .try_for_each(|(name, value)| expand(name.get_ref(), value, environment))?;
                // The S3 client has `token_file` options of its own.
                let in_files = open
                    .keys()
                    .filter_map(|name| name.get_ref().strip_suffix("_file"))
                    .filter(|name| !name.ends_with("token"));
                in_files
                    .map(str::to_owned)
                    .collect::<Vec<_>>()
                    .iter()
                    .try_for_each(|name| read_secret_file(open, name))?;
            }
            DeValue::Table(inner) => resolve_secrets(inner, environment)?,
            DeValue::Array(entries) => {
                for entry in entries.iter_mut() {
                    if let DeValue::Table(inner) = entry.get_mut() {
                        resolve_secrets(inner, environment)?;
                    }
                }
            }
            _ => {}
        }
    }
    SECRET_KEYS
        .iter()
        .try_for_each(|key| read_secret_file(table, key))
}

fn expand(
    key: &str,
    value: &mut Spanned<DeValue<'_>>,
    environment: &Environment,
) -> Result<(), Fault> {
    let span = value.span();
    // Serde's own message for a wrong type would show the value.
    let DeValue::String(text) = value.get_mut() else {
        return Err(Fault::new(
            span,
            format!("`{key}` must be a string in quotes"),
        ));
    };
    if let Some(name) = text
        .strip_prefix("${")
        .and_then(|rest| rest.strip_suffix('}'))
    {
        let unset = || Fault::new(span, format!("the environment variable {name} is not set"));
        *text = environment.get(name).ok_or_else(unset)?.clone().into();
    }
    Ok(())
}

fn read_secret_file(table: &mut DeTable<'_>, key: &str) -> Result<(), Fault> {
    let Some(value) = table.remove(format!("{key}_file").as_str()) else {
        return Ok(());
    };
    let fault = |message: String| Fault::new(value.span(), message);
    if table.contains_key(key) {
        return Err(fault(format!("give `{key}` or `{key}_file`, not both")));
    }
    let path = value
        .get_ref()
        .as_str()
        // A key that was given in place of its path must not be quoted.
        .filter(|path| !path.contains('\n') && !path.contains("-----BEGIN"))
        .ok_or_else(|| fault(format!("`{key}_file` must be a path")))?;
    let bytes =
        std::fs::read(path).map_err(|error| fault(format!("cannot read {path}: {error}")))?;
    let text = match key {
        "password" => decode_password(&bytes),
        "token" | "read_only_token" => decode_token(&bytes),
        _ => decode_text(&bytes).map(|text| text.trim_end_matches(['\r', '\n']).to_owned()),
    };
    let text = text.map_err(|error| fault(format!("{path}: {error}")))?;
    let secret = DeValue::String(text.into());
    table.insert(
        Spanned::new(value.span(), key.to_owned().into()),
        Spanned::new(value.span(), secret),
    );
    Ok(())
}
