//! Everything about the run of this thread.

use std::{
    cell::OnceCell, collections::BTreeSet, fmt::Write, ops::RangeBounds, sync::Arc, time::Duration,
};

use fastrand::Rng;
use mmsc_config::Config;
use mmsc_proto::{Event, Job, Status, TokenKey, unix_millis};
use parking_lot::Mutex;

use crate::{
    checkers::{Checkers, Violation},
    facts::{Fact, Fault, Situation},
    ledger::Ledger,
    peers::Handsets,
    plan::{Plan, SECRET, START_MILLIS},
    process::{Life, Process},
    services::{Broker, Parts, Tables},
};

thread_local!(static WORLD: OnceCell<Arc<World>> = const { OnceCell::new() });

/// Only one thread uses it. The locks are there because tasks must be `Send`.
pub struct World {
    pub plan: Plan,
    pub config: Arc<Config>,
    pub token_key: TokenKey,
    pub processes: Mutex<Vec<Life>>,
    pub tables: Mutex<Tables>,
    pub parts: Mutex<Parts>,
    pub events: Arc<Broker<Event>>,
    pub jobs: Arc<Broker<Job>>,
    pub handsets: Handsets,
    pub ledger: Mutex<Ledger>,
    pub findings: Mutex<Findings>,
    checkers: Mutex<Checkers>,
    dice: Mutex<Rng>,
}

#[derive(Default)]
pub struct Findings {
    pub trace: String,
    /// The first of each promise.
    pub violations: Vec<Violation>,
    pub faults: BTreeSet<Fault>,
    pub situations: BTreeSet<Situation>,
    pub statuses: BTreeSet<Status>,
}

pub fn world() -> Arc<World> {
    WORLD.with(|world| world.get().cloned()).unwrap()
}

pub fn create(seed: u64) -> Arc<World> {
    let mut dice = Rng::with_seed(seed);
    let plan = Plan::draw(&mut dice);
    let world = World {
        config: plan.config(),
        token_key: TokenKey::from_secret(SECRET.as_bytes()),
        processes: Mutex::default(),
        tables: Mutex::default(),
        parts: Mutex::default(),
        events: Broker::new("events", plan.partitions),
        jobs: Broker::new("jobs", plan.partitions),
        handsets: Handsets::default(),
        ledger: Mutex::default(),
        findings: Mutex::new(Findings {
            trace: format!("{plan:?}\n"),
            ..Findings::default()
        }),
        checkers: Mutex::default(),
        dice: Mutex::new(dice),
        plan,
    };
    WORLD.with(|cell| cell.get_or_init(|| Arc::new(world)).clone())
}

/// Since the start of the run.
pub fn now_millis() -> u64 {
    unix_millis() - START_MILLIS
}

/// A time of the server's, as a time of the run.
pub fn millis_of(unix_seconds: u64) -> u64 {
    (unix_seconds * 1000).saturating_sub(START_MILLIS)
}

pub async fn pass(millis: u64) {
    if millis > 0 {
        tokio::time::sleep(Duration::from_millis(millis)).await;
    }
}

pub fn roll(range: impl RangeBounds<u64>) -> u64 {
    world().dice.lock().u64(range)
}

pub fn one_in(odds: u64) -> bool {
    roll(..odds) == 0
}

pub fn pick<T: Copy>(choices: &[T]) -> Option<T> {
    world().dice.lock().choice(choices).copied()
}

pub fn have_faults_ended() -> bool {
    now_millis() >= world().plan.faults_end_millis
}

/// Decides whether a fault strikes here, and if so for how many milliseconds.
pub fn strikes(
    fault: Fault,
    odds: u32,
    victim: Option<Process>,
    longest_millis: u64,
) -> Option<u64> {
    let world = world();
    let is_due = world.dice.lock().u32(..odds) < world.plan.harshness
        && world.plan.faults.contains(&fault)
        && !have_faults_ended();
    is_due.then(|| {
        let lasts_millis = roll(longest_millis / 8..=longest_millis);
        world.findings.lock().faults.insert(fault);
        tell(Fact::Struck {
            fault,
            victim,
            lasts_millis,
        });
        lasts_millis
    })
}

pub fn came_about(situation: Situation) {
    world().findings.lock().situations.insert(situation);
}

pub fn tell(fact: Fact<'_>) {
    let (world, now) = (world(), now_millis());
    let mut ledger = world.ledger.lock();
    ledger.enter(&fact);
    let violations = world.checkers.lock().judge(&fact, &ledger);
    let mut findings = world.findings.lock();
    if !matches!(fact, Fact::Second) {
        writeln!(findings.trace, "{now:6} {fact:?}").unwrap();
    }
    if let Fact::Moved { to, .. } = fact {
        findings.statuses.insert(to);
    }
    for violation in violations {
        writeln!(findings.trace, "{now:6} {violation}").unwrap();
        findings.violations.push(violation);
    }
}
