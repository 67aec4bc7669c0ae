//! The metrics of the embedded server, as Prometheus and the manual have them.

use std::{collections::BTreeMap, fs, path::Path};

use crate::{
    harness::{Setup, Store},
    monitoring::{self, Traffic, manual::Manual, project_path},
};

#[tokio::test]
async fn every_dashboard_and_alert_finds_its_series() {
    let traffic = Traffic::new().await;
    let setup = traffic.configure(Setup::new().store(Store::Embedded));
    let server = setup.start().await;
    monitoring::check(&traffic, &server, &[&server]).await;
}

/// A run cannot show this, since many series begin only with a feature or a fault.
#[test]
fn the_manual_lists_just_the_metrics_in_the_source_and_each_has_help() {
    let mut has_help = BTreeMap::new();
    for entry in project_path("").read_dir().unwrap() {
        find_metrics(&entry.unwrap().path().join("src"), &mut has_help);
    }
    find_metrics(&project_path("src"), &mut has_help);

    let manual = Manual::read().0;
    let mut faults = Vec::new();
    for (name, has_help) in &has_help {
        if !has_help {
            faults.push(format!("{name} has no help text"));
        }
        if !manual.contains_key(name) {
            faults.push(format!("{name} is not in docs/metrics.md"));
        }
    }
    let ours = manual.keys().filter(|name| name.starts_with("mmsc_"));
    let gone = ours.filter(|name| !has_help.contains_key(*name));
    faults.extend(gone.map(|name| format!("{name} is only in docs/metrics.md")));
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

fn find_metrics(path: &Path, has_help: &mut BTreeMap<String, bool>) {
    for entry in path.read_dir().into_iter().flatten() {
        find_metrics(&entry.unwrap().path(), has_help);
    }
    if path.extension().is_none_or(|extension| extension != "rs") {
        return;
    }
    let source = with_names_spelt_out(&fs::read_to_string(path).unwrap());
    for call in ["counter!(", "gauge!(", "histogram!("] {
        for (at, _) in source.match_indices(call) {
            let named = source[at..].split_once("\"mmsc_");
            let (before, rest) =
                named.unwrap_or_else(|| panic!("a {call} in {path:?} has no name"));
            let name = format!("mmsc_{}", rest.split('"').next().unwrap());
            let is_described =
                source[..at].ends_with("describe_") || before.contains("description:");
            *has_help.entry(name).or_default() |= is_described;
        }
    }
}

/// Some files keep their metrics' names in constants.
fn with_names_spelt_out(source: &str) -> String {
    let constants = source.lines().filter_map(|line| {
        let (name, value) = line.strip_prefix("const ")?.split_once(": &str = ")?;
        value.starts_with("\"mmsc_").then_some((name, value))
    });
    constants.fold(source.into(), |text, (name, value)| {
        text.replace(name, value)
    })
}
