//! The queries that the chart ships, with their variables filled in as Grafana would.

use std::fs;

use serde_json::Value;

use super::{chart_path, prometheus::JOB};

/// A rate that names one of these is of something going wrong, and so may be 0.
const FAULTS: [&str; 8] = [
    "abandoned",
    "errors",
    "expired",
    "failed",
    "faults",
    "overdue",
    "refused",
    "throttles",
];

pub struct Query {
    /// Where it is from.
    pub place: String,
    pub text: String,
}

impl Query {
    fn new(place: String, text: &Value) -> Self {
        let text = text.as_str().unwrap().replace("$job", JOB);
        let text = text
            .replace("$vasp", ".+")
            .replace("$__rate_interval", "5m");
        assert!(!text.contains('$'), "{place} has an unknown variable");
        Self { place, text }
    }

    pub fn is_of_traffic(&self) -> bool {
        self.text.contains("rate(") && !FAULTS.iter().any(|word| self.text.contains(word))
    }

    /// Each metric that it names, and the same with its label matchers.
    pub fn selectors(&self) -> Vec<(&str, &str)> {
        let (mut rest, mut selectors) = (self.text.as_str(), Vec::new());
        while let Some(start) = rest.find(|letter: char| letter.is_ascii_alphabetic()) {
            rest = &rest[start..];
            let is_in_name = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
            let name = rest.split(|letter| !is_in_name(letter)).next().unwrap();
            let after = &rest[name.len()..];
            let length = match after.starts_with('{') {
                true => rest.find('}').unwrap() + 1,
                false => name.len(),
            };
            // Functions have a bracket next, and no keyword or label here has an underscore.
            if !after.starts_with('(') && (name.contains('_') || after.starts_with('{')) {
                selectors.push((name, &rest[..length]));
            }
            rest = &rest[length..];
        }
        assert!(!selectors.is_empty(), "{} names no metric", self.place);
        selectors
    }
}

fn read_json(path: impl AsRef<std::path::Path>) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// Those of the dashboards' panels and variables.
pub fn of_dashboards() -> Vec<Query> {
    let files = chart_path("dashboards").read_dir().unwrap();
    let dashboards: Vec<_> = files.map(|file| read_json(file.unwrap().path())).collect();
    assert_eq!(dashboards.len(), 3);
    let mut queries = Vec::new();
    for dashboard in &dashboards {
        let place = |title: &Value| format!("{title} in {}", dashboard["title"]);
        let panels = dashboard["panels"].as_array().unwrap().iter();
        for panel in panels.filter(|panel| panel["type"] != "row") {
            for target in panel["targets"].as_array().unwrap() {
                queries.push(Query::new(place(&panel["title"]), &target["expr"]));
            }
        }
        let variables = dashboard["templating"]["list"].as_array().unwrap().iter();
        for variable in variables.filter(|variable| variable["type"] == "query") {
            let call = variable["query"].as_str().unwrap();
            let arguments = call.strip_prefix("label_values(").unwrap();
            let (series, label) = arguments.trim_end_matches(')').rsplit_once(", ").unwrap();
            let with_label = format!("{{{label}!=\"\", ");
            let labelled = match series.contains('{') {
                true => series.replace('{', &with_label),
                false => format!("{series}{with_label}}}"),
            };
            queries.push(Query::new(place(&variable["name"]), &labelled.into()));
        }
    }
    queries
}

pub fn of_autoscalers() -> Vec<Query> {
    let by_role = read_json(chart_path("rules/backlog.json"));
    let query = |(role, text)| Query::new(format!("the backlog of the {role}"), text);
    by_role.as_object().unwrap().iter().map(query).collect()
}

pub fn of_alert(rule: &Value) -> Query {
    Query::new(rule["name"].to_string(), &rule["query"])
}
