//! What differs between two configurations.
//!
//! The comparison is made on the parsed file, not on the typed tables, so it covers every key
//! that there is or will be. A secret counts by its value, and a `_file` key also by its content.

use std::{
    collections::BTreeMap,
    hash::{DefaultHasher, Hash, Hasher},
};

use toml::de::{DeTable, DeValue};

use crate::{
    Config,
    overrides::{OPEN_TABLES, REPEATED_TABLES},
};

/// Tables and keys that are used once, at the start. All else is built again by a reload.
const FIXED: [&[&str]; 5] = [
    &["listen"],
    &["cluster"],
    &["server", "data_dir"],
    &["server", "secret"],
    &["log", "format"],
];
/// The keys that tell the entries of a `[[table]]` apart.
const ENTRY_NAMES: [&str; 4] = ["id", "name", "prefix", "domain"];

/// A hash of each key's value, by the key's path, such as `link`, `smsc`, `rate`.
#[derive(Default)]
pub(crate) struct Outline(BTreeMap<Vec<String>, u64>);

impl std::fmt::Debug for Outline {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Outline(..)")
    }
}

impl Outline {
    pub(crate) fn of(root: &DeTable<'_>) -> Self {
        let mut outline = Self::default();
        outline.add_table(&[], root);
        outline
    }

    fn add_table(&mut self, path: &[String], table: &DeTable<'_>) {
        for (key, value) in table {
            let (key, value): (&str, _) = (key.get_ref(), value.get_ref());
            let path = [path, &[key.to_owned()]].concat();
            match value {
                DeValue::Table(inner) if !OPEN_TABLES.contains(&key) => {
                    // An empty table may switch something on.
                    if inner.is_empty() && !is_fixed(&path) {
                        self.0.insert(path.clone(), 0);
                    }
                    self.add_table(&path, inner);
                }
                DeValue::Array(entries) if path.len() == 1 && REPEATED_TABLES.contains(&key) => {
                    for entry in entries
                        .iter()
                        .filter_map(|entry| entry.get_ref().as_table())
                    {
                        let named = |key: &&str| entry.get(*key)?.get_ref().as_str();
                        let name = ENTRY_NAMES.iter().find_map(named).unwrap_or_default();
                        self.add_table(&[key.to_owned(), name.to_owned()], entry);
                    }
                }
                _ => {
                    let mut hasher = DefaultHasher::new();
                    hash(value, &mut hasher);
                    if let Some(file) = value.as_str().filter(|_| key.ends_with("_file")) {
                        // Whoever uses the file says why it cannot be read.
                        std::fs::read(file).ok().hash(&mut hasher);
                    }
                    self.0.insert(path, hasher.finish());
                }
            }
        }
    }

    /// The first link is the last resort for some traffic, so their order is a setting too.
    pub(crate) fn add_order_of_links<'a>(&mut self, names: impl Iterator<Item = &'a String>) {
        let mut hasher = DefaultHasher::new();
        names.for_each(|name| name.hash(&mut hasher));
        self.0.insert(vec!["link".into()], hasher.finish());
    }

    fn under<'a>(&'a self, prefix: &'a [&str]) -> impl Iterator<Item = (&'a Vec<String>, &'a u64)> {
        let first: Vec<String> = prefix.iter().map(|name| (*name).to_owned()).collect();
        let rest = self.0.range(first..);
        rest.take_while(move |(path, _)| begins_with(path, prefix))
    }

    fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Vec<String>> {
        let is_new = |(path, hash)| (other.0.get(path) != Some(hash)).then_some(path);
        let gone = other.0.keys().filter(|path| !self.0.contains_key(*path));
        self.0.iter().filter_map(is_new).chain(gone)
    }
}

fn hash(value: &DeValue<'_>, hasher: &mut DefaultHasher) {
    value.type_str().hash(hasher);
    match value {
        DeValue::String(text) => text.hash(hasher),
        DeValue::Integer(number) => (number.as_str(), number.radix()).hash(hasher),
        DeValue::Float(number) => number.as_str().hash(hasher),
        DeValue::Boolean(flag) => flag.hash(hasher),
        DeValue::Datetime(time) => time.to_string().hash(hasher),
        DeValue::Array(items) => {
            items.len().hash(hasher);
            items.iter().for_each(|item| hash(item.get_ref(), hasher));
        }
        DeValue::Table(table) => {
            table.len().hash(hasher);
            for (key, value) in table {
                key.get_ref().hash(hasher);
                hash(value.get_ref(), hasher);
            }
        }
    }
}

fn begins_with(path: &[String], prefix: &[&str]) -> bool {
    path.get(..prefix.len())
        .is_some_and(|start| start == prefix)
}

fn is_fixed(path: &[String]) -> bool {
    FIXED.iter().any(|prefix| begins_with(path, prefix))
}

impl Config {
    /// Whether a key at or below `path` differs: `["adaptation"]`, or `["link", "smsc"]`.
    pub fn differs(&self, other: &Self, path: &[&str]) -> bool {
        !self.outline.under(path).eq(other.outline.under(path))
    }

    /// Whether an address may now leave by another link.
    pub fn routes_differ(&self, other: &Self) -> bool {
        let tables = ["route", "link", "porting"];
        tables.iter().any(|table| self.differs(other, &[table]))
    }

    /// The keys that differ, such as `link.smsc.rate`, and never their values. A VASP, link or
    /// route that came or went is named once.
    pub fn changes_from(&self, earlier: &Self) -> Vec<String> {
        let describe = |path: &Vec<String>| {
            if let [table, name, ..] = &path[..]
                && REPEATED_TABLES.contains(&table.as_str())
            {
                let has = |config: &Self| config.outline.under(&[table, name]).next().is_some();
                if has(self) != has(earlier) {
                    let fate = if has(self) { "added" } else { "removed" };
                    return format!("{table}.{name} ({fate})");
                }
            }
            path.join(".")
        };
        let mut changes: Vec<_> = self
            .outline
            .differences(&earlier.outline)
            .map(describe)
            .collect();
        changes.sort();
        changes.dedup();
        // The order of links goes without saying when one of them has come or gone.
        if changes.iter().any(|change| change.starts_with("link.")) {
            changes.retain(|change| change != "link");
        }
        changes
    }

    /// Those of the changes that take a restart.
    pub fn fixed_changes_from(&self, earlier: &Self) -> Vec<String> {
        let differences = self.outline.differences(&earlier.outline);
        let fixed = differences.filter(|path| is_fixed(path));
        fixed.map(|path| path.join(".")).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::{Config, Environment};

    fn read(text: &str) -> Config {
        Config::from_text("test", text, &Environment::new()).unwrap()
    }

    #[test]
    fn changes_are_named_by_key_whatever_the_layout() {
        let earlier = read(
            "[limits]\nparts = 3\nlists = 4\n\
             [[vasp]]\nid = 'a'\npassword = 'one'\n[[vasp]]\nid = 'a.b'\n[[vasp]]\nid = 'c'",
        );
        let same = read(
            "vasp = [{ id = 'c' }, { id = 'a.b' }, { password = \"one\", id = 'a' }] # moved\n\
             limits.lists = 4\nlimits.parts = 3\n[listen]",
        );
        assert_eq!(same.changes_from(&earlier), [""; 0]);
        let later = read(
            "server.data_dir = 'there'\nlisten.smtp = '127.0.0.1:25'\nlimits.parts = 3\n\
             [[vasp]]\nid = 'a'\npassword = 'two'\n[[vasp]]\nid = 'a.b'\n\
             [[vasp]]\nid = 'd'\nweight = 2",
        );
        let expected = [
            "limits.lists",
            "listen.smtp",
            "server.data_dir",
            "vasp.a.password",
            "vasp.c (removed)",
            "vasp.d (added)",
        ];
        assert_eq!(later.changes_from(&earlier), expected);
        assert_eq!(later.fixed_changes_from(&earlier), expected[1..3]);
        assert!(later.differs(&earlier, &["vasp", "a"]));
        assert!(!later.differs(&earlier, &["vasp", "a.b"]));
    }

    #[test]
    fn a_file_counts_by_its_content() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("file");
        let text = format!(
            "[[vasp]]\nid = 'a'\npassword_file = {file:?}\ncallback_access.ca_file = {file:?}"
        );
        let [earlier, same, later] = ["one", "one", "two"].map(|content| {
            std::fs::write(&file, content).unwrap();
            read(&text)
        });
        assert!(same.changes_from(&earlier).is_empty());
        let expected = ["vasp.a.callback_access.ca_file", "vasp.a.password"];
        assert_eq!(later.changes_from(&earlier), expected);
    }
}
