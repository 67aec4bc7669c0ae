//! The `process_*` metrics that Prometheus's own clients have, from Linux's `/proc`.
//!
//! They are written as text, since the recorder's counters are whole numbers and CPU time is not.

use std::{fmt::Write, fs};

use rustix::{
    param::{clock_ticks_per_second, page_size},
    process::{Resource, getrlimit},
};

// Fields of /proc/self/stat, as proc(5) numbers them.
const FIRST_AFTER_NAME: usize = 3;
const USER_TICKS: usize = 14;
const SYSTEM_TICKS: usize = 15;
const RESIDENT_PAGES: usize = 24;

/// Leaves out what the system does not tell.
pub(super) fn write(page: &mut String, started_at_seconds: u64) {
    let stat = fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let ticks = field(&stat, USER_TICKS).zip(field(&stat, SYSTEM_TICKS));
    let open_files = fs::read_dir("/proc/self/fd").map(|files| files.count() as f64);
    let most_files = getrlimit(Resource::Nofile).current;
    let metrics = [
        (
            "process_cpu_seconds_total",
            "User and system CPU time",
            ticks.map(|(user, system)| (user + system) / clock_ticks_per_second() as f64),
        ),
        (
            "process_resident_memory_bytes",
            "Resident memory",
            field(&stat, RESIDENT_PAGES).map(|pages| pages * page_size() as f64),
        ),
        ("process_open_fds", "Open files", open_files.ok()),
        (
            "process_max_fds",
            "The limit on open files",
            most_files.map(|files| files as f64),
        ),
        (
            "process_start_time_seconds",
            "When the process started, in Unix time",
            Some(started_at_seconds as f64),
        ),
    ];
    for (name, help, value) in metrics {
        let Some(value) = value else { continue };
        let is_counter = name.ends_with("_total");
        let kind = if is_counter { "counter" } else { "gauge" };
        let _ = writeln!(page, "# HELP {name} {help}\n# TYPE {name} {kind}");
        let _ = writeln!(page, "{name} {value}");
    }
}

/// The program's name comes before the numbers, and may hold spaces and brackets.
fn field(stat: &str, number: usize) -> Option<f64> {
    let mut fields = stat.rsplit_once(") ")?.1.split(' ');
    fields.nth(number - FIRST_AFTER_NAME)?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_are_counted_from_after_any_name() {
        let numbers: Vec<_> = (4..=52).map(|number| number.to_string()).collect();
        let stat = format!("1 (a) b) S {}", numbers.join(" "));
        assert_eq!(field(&stat, USER_TICKS), Some(14.0));
        assert_eq!(field(&stat, RESIDENT_PAGES), Some(24.0));
        assert_eq!(field("", USER_TICKS), None);
    }
}
