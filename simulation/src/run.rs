//! One seed, from the start of its processes until all its work is done and removed.

use std::{
    cell::Cell,
    panic::{self, AssertUnwindSafe},
    sync::Once,
    thread,
};

use fastrand::Rng;
use mmsc_proto::simulated::Surroundings;
use tokio::time::Instant;

use crate::{
    checkers::Violation,
    facts::{Fact, Fault},
    peers,
    plan::START_MILLIS,
    process::Process,
    scheduler,
    services::Service,
    world::{
        self, Findings, have_faults_ended, now_millis, one_in, pass, pick, strikes, tell, world,
    },
};

const TICK_MILLIS: u64 = 250;
/// A run that still has work by then has lost its way.
const TIME_LIMIT_MILLIS: u64 = 120_000;
/// The futures of a debug build are large.
const STACK_BYTES: usize = 16 << 20;

thread_local!(static HAS_PANICKED: Cell<bool> = const { Cell::new(false) });

/// The runtime swallows the panic of a task that nobody joins.
fn note_panics() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            HAS_PANICKED.set(true);
            print(info);
        }));
    });
}

/// Each has a thread of its own, so that nothing thread-local is left from another.
pub fn run(seed: u64) -> Findings {
    note_panics();
    let thread = thread::Builder::new()
        .name(format!("seed {seed}"))
        .stack_size(STACK_BYTES);
    thread
        .spawn(move || run_here(seed))
        .unwrap()
        .join()
        .unwrap()
}

fn run_here(seed: u64) -> Findings {
    let runtime = scheduler::runtime(seed);
    let (started, mut dice) = (
        runtime.block_on(async { Instant::now() }),
        Rng::with_seed(!seed),
    );
    mmsc_proto::simulated::install(Surroundings {
        unix_millis: Box::new(move || START_MILLIS + started.elapsed().as_millis() as u64),
        random: Box::new(move || dice.u64(..)),
    });
    mmsc_net::simulated::install(peers::connect);
    let world = world::create(seed);

    let ending = panic::catch_unwind(AssertUnwindSafe(|| runtime.block_on(supervise())));
    let mut findings = std::mem::take(&mut *world.findings.lock());
    if ending.is_err() || HAS_PANICKED.get() {
        findings.violations.push(Violation::panic());
    }
    findings
}

async fn supervise() {
    let world = world();
    let mut processes: Vec<_> = world
        .plan
        .roles
        .iter()
        .copied()
        .map(Process::start)
        .collect();
    let senders = peers::start_senders();
    loop {
        for process in &mut processes {
            process.tempt_fate(300);
            if process.died_at().is_some() && (one_in(5) || have_faults_ended()) {
                if world.plan.is_embedded() {
                    world.events.lose_memory();
                    world.jobs.lose_memory();
                }
                *process = Process::start(process.role);
            }
        }
        if let Some(millis) = strikes(Fault::Outage, 120, None, 4_000) {
            pick(&Service::ALL).unwrap().take_out(millis);
        }
        world.events.coordinate();
        world.jobs.coordinate();

        pass(TICK_MILLIS).await;
        if now_millis().is_multiple_of(1000) {
            tell(Fact::Second);
            let is_done = senders.iter().all(|sender| sender.is_finished())
                && now_millis() > world.ledger.lock().healed_at_millis
                && world.tables.lock().leftovers().is_empty()
                && world.parts.lock().is_empty();
            if is_done || now_millis() >= TIME_LIMIT_MILLIS {
                return tell(Fact::Ended);
            }
        }
    }
}
