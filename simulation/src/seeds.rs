//! The tests. `MMSC_SEEDS` chooses other seeds: a range such as `0..5000`, or one, whose trace is printed.

use std::{
    collections::BTreeSet,
    fmt::Debug,
    num::NonZeroUsize,
    ops::Range,
    process::Command,
    sync::atomic::{AtomicU64, Ordering},
    thread,
};

use mmsc_proto::Status;
use parking_lot::Mutex;

use crate::{
    facts::{Digest, Fault, Situation},
    run::run,
    world::Findings,
};

const USUAL_SEEDS: Range<u64> = 0..200;
const MOST_FAILED_SEEDS: usize = 8;
const FINAL_STATUSES: [Status; 5] = [
    Status::Retrieved,
    Status::Rejected,
    Status::Expired,
    Status::Undeliverable,
    Status::Cancelled,
];

fn chosen_seeds() -> Range<u64> {
    let Ok(text) = std::env::var("MMSC_SEEDS") else {
        return USUAL_SEEDS;
    };
    let number = |text: &str| {
        text.parse()
            .expect("MMSC_SEEDS is a seed, or a range such as 0..5000")
    };
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

fn trace_line(findings: &Findings) -> String {
    format!("the trace has the hash {:?}", Digest::of(&findings.trace))
}

#[track_caller]
fn assert_all_met<T: Ord + Debug>(all: &[T], met: &BTreeSet<T>) {
    let missing: Vec<_> = all.iter().filter(|it| !met.contains(it)).collect();
    assert!(missing.is_empty(), "no seed had {missing:?}");
}

#[test]
fn the_promises_hold() {
    let seeds = chosen_seeds();
    let (next, count) = (
        AtomicU64::new(seeds.start),
        seeds.end.saturating_sub(seeds.start),
    );
    assert!(count > 0, "MMSC_SEEDS names no seed");
    let (met, failures) = (Mutex::new(Findings::default()), Mutex::new(Vec::new()));
    let work = || {
        while let seed = next.fetch_add(1, Ordering::Relaxed)
            && seed < seeds.end
            && failures.lock().len() < MOST_FAILED_SEEDS
        {
            let findings = run(seed);
            if count == 1 {
                println!("{}{}", findings.trace, trace_line(&findings));
            }
            for violation in &findings.violations {
                println!("seed {seed}: {violation}");
            }
            if !findings.violations.is_empty() {
                failures.lock().push(seed);
            }
            let mut met = met.lock();
            met.faults.extend(findings.faults);
            met.situations.extend(findings.situations);
            met.statuses.extend(findings.statuses);
        }
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, NonZeroUsize::get) {
            scope.spawn(work);
        }
    });

    let (met, failures) = (met.into_inner(), failures.into_inner());
    assert!(
        failures.is_empty(),
        "set MMSC_SEEDS to one of {failures:?} for its trace"
    );
    if count >= USUAL_SEEDS.end {
        assert_all_met(Fault::ALL, &met.faults);
        assert_all_met(Situation::ALL, &met.situations);
        assert_all_met(&FINAL_STATUSES, &met.statuses);
    }
}

#[test]
fn a_seed_replays_exactly_here_and_in_another_process() {
    let mut hashes = BTreeSet::new();
    for seed in 0..6 {
        let (first, second) = (run(seed), run(seed));
        let mut lines = first.trace.lines().zip(second.trace.lines());
        assert_eq!(
            lines.find(|(first, second)| first != second),
            None,
            "seed {seed}"
        );

        let other = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", "seeds::the_promises_hold", "--nocapture"])
            .env("MMSC_SEEDS", seed.to_string())
            .output();
        let printed = String::from_utf8(other.unwrap().stdout).unwrap();
        assert!(
            printed.contains(&trace_line(&first)),
            "seed {seed} differs in another process"
        );
        assert!(
            hashes.insert(trace_line(&first)),
            "seed {seed} is like another"
        );
    }
}
