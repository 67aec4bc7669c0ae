//! The metrics that docs/metrics.md lists.

use std::{collections::BTreeMap, fs};

use super::project_path;
use crate::harness::Store;

pub struct Entry {
    pub labels: Vec<String>,
    /// The one back end that has it, unless both do.
    pub only_on: Option<Store>,
}

pub struct Manual(pub BTreeMap<String, Entry>);

impl Manual {
    /// A row begins with `name` or `name{label,label}`.
    pub fn read() -> Self {
        let text = fs::read_to_string(project_path("docs/metrics.md")).unwrap();
        let mut entries = BTreeMap::new();
        for section in text.split("\n## ") {
            let only_on = match section.lines().next() {
                Some("Embedded store") => Some(Store::Embedded),
                Some("Cluster services") => Some(Store::Cluster),
                _ => None,
            };
            for row in section.lines().filter_map(|line| line.strip_prefix("| `")) {
                let mut words = row.split('`').next().unwrap().split(['{', ',', '}']);
                let name = words.next().unwrap().to_owned();
                let labels = words
                    .filter(|word| !word.is_empty())
                    .map(String::from)
                    .collect();
                entries.insert(name, Entry { labels, only_on });
            }
        }
        Self(entries)
    }

    /// That of the metric to which a series belongs.
    #[track_caller]
    pub fn entry(&self, series_name: &str) -> &Entry {
        let stems = ["", "_bucket", "_count", "_sum"].map(|end| series_name.strip_suffix(end));
        let entry = stems.into_iter().find_map(|stem| self.0.get(stem?));
        entry.unwrap_or_else(|| panic!("{series_name} is not in docs/metrics.md"))
    }

    /// Every series on a process's page is listed, with just its labels.
    pub fn assert_describes(&self, page: &str) {
        for line in page
            .lines()
            .filter(|line| line.starts_with(char::is_alphabetic))
        {
            let (name, rest) = line.split_once(['{', ' ']).unwrap();
            let pairs = rest.split("\",").filter_map(|pair| pair.split_once("=\""));
            let mut labels: Vec<_> = pairs.map(|(label, _)| label).collect();
            labels.retain(|label| *label != "le");
            labels.sort_unstable();
            let mut listed = self.entry(name).labels.clone();
            listed.sort_unstable();
            assert_eq!(labels, listed, "the labels of {name} in docs/metrics.md");
        }
    }
}
