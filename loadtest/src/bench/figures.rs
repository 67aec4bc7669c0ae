//! Measures a run, and prints what it found.

use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{DecimalBytes, HumanCount};

use super::{process::Usage, target::Member};
use crate::operator::{Metrics, Operator};

/// What a process of a cluster asks of its services, and the metric that counts it.
const SERVICE_COSTS: [(&str, &str); 4] = [
    ("Kafka bytes", "mmsc_kafka_produced_bytes_total"),
    (
        "SQL round trips",
        "mmsc_postgres_round_trip_duration_seconds_count",
    ),
    ("rows read", "mmsc_postgres_rows_read_total"),
    ("rows written", "mmsc_store_rows_written_total"),
];

pub(super) fn print(name: &str, value: impl std::fmt::Display) {
    println!("{name:<16}{value}");
}

pub(super) fn print_against(name: &str, value: impl std::fmt::Display, target: &str, is_met: bool) {
    let verdict = if is_met { "met" } else { "MISSED" };
    print(name, format!("{value}  [target {target}: {verdict}]"));
}

pub(super) fn per_second(rate: f64) -> String {
    format!("{}/s", HumanCount(rate.round() as u64))
}

/// The median, the 99th percentile and the slowest.
pub(super) fn spread(times: &mut [Duration]) -> String {
    times.sort_unstable();
    let [median, high, slowest] = [50, 99, 100].map(|percent| percentile(times, percent));
    format!("p50 {median:.2?}, p99 {high:.2?}, slowest {slowest:.2?}")
}

/// By nearest rank.
pub(super) fn percentile(sorted: &[Duration], percent: usize) -> Duration {
    let rank = (sorted.len() * percent).div_ceil(100);
    let time = sorted.get(rank.saturating_sub(1));
    time.copied().unwrap_or_default()
}

pub(super) struct Meter {
    pub started: Instant,
    members: Vec<(Member, Usage, Option<Metrics>)>,
    /// `None` on a system without `/proc`.
    generator: Option<Usage>,
}

impl Meter {
    pub async fn start(members: &[Member]) -> Result<Self> {
        let mut at_start = Vec::new();
        for member in members {
            at_start.push((*member, Usage::of(member.pid)?, metrics_of(member).await?));
        }
        Ok(Self {
            members: at_start,
            generator: Usage::of(std::process::id()).ok(),
            started: Instant::now(),
        })
    }

    /// Prints the rate and the costs of `count` of `unit` since the start, and returns the rate.
    pub async fn finish(self, count: u64, unit: &str) -> Result<f64> {
        let seconds = self.started.elapsed().as_secs_f64();
        let rate = count as f64 / seconds;
        let amount = format!("{} {unit}s in {seconds:.2} s", HumanCount(count));
        print("rate", format!("{} ({amount})", per_second(rate)));
        let cpu = |usage: Usage| {
            let cpu_seconds = usage.cpu.as_secs_f64();
            let (micros, cores) = (cpu_seconds * 1e6 / count as f64, cpu_seconds / seconds);
            format!("{micros:.2} µs per {unit} ({cores:.2} cores)")
        };
        if let Some(start) = self.generator {
            print(
                "generator CPU",
                cpu(Usage::of(std::process::id())?.since(start)),
            );
        }
        for (member, start, metrics) in self.members {
            let usage = Usage::of(member.pid)?.since(start);
            print(&format!("{} CPU", member.name), cpu(usage));
            print("peak RSS", DecimalBytes(usage.peak_resident_bytes));
            if let Some((before, after)) = metrics.zip(metrics_of(&member).await?) {
                let each = |metric| (after.sum(metric) - before.sum(metric)) / count as f64;
                print(
                    &format!("per {unit}"),
                    SERVICE_COSTS
                        .map(|(cost, metric)| format!("{:.4} {cost}", each(metric)))
                        .join(", "),
                );
            } else if let Some(bytes) = usage.written_bytes {
                let each = HumanCount(bytes.checked_div(count).unwrap_or_default());
                print(
                    "written",
                    format!("{} ({each} bytes per {unit})", DecimalBytes(bytes)),
                );
            }
        }
        Ok(rate)
    }
}

async fn metrics_of(member: &Member) -> Result<Option<Metrics>> {
    Ok(match member.admin {
        Some(admin) => Some(Operator::new(admin, "").metrics().await?),
        None => None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_nearest_rank() {
        let mut times: Vec<_> = (1..=200).rev().map(Duration::from_millis).collect();
        assert_eq!(
            spread(&mut times),
            "p50 100.00ms, p99 198.00ms, slowest 200.00ms"
        );
    }
}
