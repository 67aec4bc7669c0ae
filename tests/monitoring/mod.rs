//! Holds the dashboards, the alert rules and the manual against what a real Prometheus scrapes.
//!
//! The interop suite does so for the embedded store and the cluster suite for a cluster. Each
//! passes over the metrics that the manual gives to the other, so together they cover all.

#![allow(clippy::unwrap_used)]

pub mod manual;
mod prometheus;
mod queries;
mod traffic;

use std::{
    path::{Path, PathBuf},
    process::Stdio,
};

use tokio::{io::AsyncWriteExt, process::Command};

pub use self::traffic::Traffic;
use self::{manual::Manual, prometheus::Prometheus, queries::Query};
use crate::harness::{Node, Server, Store, found, http};

pub fn project_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn chart_path(path: &str) -> PathBuf {
    project_path("deploy/helm/mmsc").join(path)
}

/// `front` takes the traffic, and `nodes` are all the processes.
pub async fn check(traffic: &Traffic, front: &Server, nodes: &[&Node]) {
    traffic.connect(front);
    let prometheus = Prometheus::start(nodes).await;
    // Some series begin with the first round, and a rate needs them to grow after that.
    for round in 1..=2 {
        traffic.send(front, round).await;
        prometheus.wait_for_scrape().await;
    }
    // A panel has data as soon as one of its lines has.
    for (histogram, label, wanted) in [
        ("mmsc_request_duration_seconds", "interface", 3),
        ("mmsc_vasp_request_duration_seconds", "interface", 2),
        ("mmsc_link_duration_seconds", "link", 2),
    ] {
        let timed = format!("sum by ({label}) ({histogram}_sum) > 0");
        assert_eq!(prometheus.query(&timed).await.len(), wanted, "{timed}");
    }
    let manual = Manual::read();
    for node in nodes {
        let page = http::text(&node.admin("/metrics").await);
        lint(&page).await;
        manual.assert_describes(&page);
    }

    let is_evaluated = |rule: &serde_json::Value| rule["health"] != "unknown";
    let evaluated =
        async || Some(prometheus.rules().await).filter(|all| all.iter().all(is_evaluated));
    let rules = found("the rules have been evaluated", evaluated).await;
    assert!(!rules.is_empty());
    for rule in &rules {
        assert_eq!(rule["health"], "ok", "{rule}");
        assert_ne!(rule["state"], "firing", "{rule}");
    }

    let judge = Judge {
        prometheus,
        manual,
        store: front.store,
    };
    let alerts: Vec<_> = rules.iter().map(queries::of_alert).collect();
    let mut panels = queries::of_dashboards();
    panels.extend(queries::of_autoscalers());
    // Charging and the last outcomes come a little after what the simulated network sees.
    let mut faults = Vec::new();
    for _ in 0..10 {
        faults.clear();
        for query in &alerts {
            faults.extend(judge.missing_series(query).await);
        }
        for query in &panels {
            faults.extend(judge.missing_series(query).await);
            faults.extend(judge.missing_data(query).await);
        }
        if faults.is_empty() {
            return;
        }
        judge.prometheus.wait_for_scrape().await;
    }
    panic!("{}", faults.join("\n"));
}

struct Judge {
    prometheus: Prometheus,
    manual: Manual,
    store: Store,
}

impl Judge {
    fn is_here(&self, name: &str) -> bool {
        let only_on = self.manual.entry(name).only_on;
        only_on.is_none_or(|store| store == self.store)
    }

    /// With its matchers, since a misspelt label leaves an alert silent for ever.
    async fn missing_series(&self, query: &Query) -> Option<String> {
        for (name, selector) in query.selectors() {
            let exists = !self.prometheus.query(selector).await.is_empty();
            if exists != self.is_here(name) {
                let fault = if exists {
                    "belongs to the other store"
                } else {
                    "does not exist"
                };
                return Some(format!("{}: {selector} {fault}", query.place));
            }
        }
        None
    }

    async fn missing_data(&self, query: &Query) -> Option<String> {
        let values = self.prometheus.query(&query.text).await;
        let has_data = match query.is_of_traffic() {
            true => values.iter().any(|value| *value > 0.0),
            false => !values.is_empty(),
        };
        let is_due = query.selectors().iter().all(|(name, _)| self.is_here(name));
        (is_due && !has_data).then(|| format!("{}: {} gives {values:?}", query.place, query.text))
    }
}

/// Prometheus's own rules for names and help text.
async fn lint(page: &str) {
    let mut promtool = Command::new("promtool");
    promtool.args(["check", "metrics"]).kill_on_drop(true);
    let promtool = promtool.stdin(Stdio::piped()).stderr(Stdio::piped());
    let mut promtool = promtool.spawn().expect("promtool is installed");
    let mut input = promtool.stdin.take().unwrap();
    input.write_all(page.as_bytes()).await.unwrap();
    drop(input);
    let output = promtool.wait_with_output().await.unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{complaints}");
}
