//! The runtime, which knows whose task it is polling.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
};

use tokio::{
    runtime::{Builder, RngSeed, Runtime},
    task::{Id, JoinHandle},
};

use crate::{
    facts::Fact,
    process::Process,
    world::{now_millis, tell},
};

/// The clock moves only when every task waits, so one that never does would hang the run.
const MOST_POLLS_AT_ONE_TIME: u32 = 100_000;

thread_local! {
    static OWNERS: RefCell<BTreeMap<Id, Process>> = const { RefCell::new(BTreeMap::new()) };
    static RUNNING: Cell<Option<Process>> = const { Cell::new(None) };
    static POLLS_AT: Cell<(u64, u32)> = const { Cell::new((0, 0)) };
}

pub fn runtime(seed: u64) -> Runtime {
    Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .rng_seed(RngSeed::from_bytes(&seed.to_be_bytes()))
        .on_task_spawn(|task| {
            OWNERS.with_borrow_mut(|owners| owners.extend(running().map(|it| (task.id(), it))));
        })
        .on_before_task_poll(|task| {
            RUNNING.set(OWNERS.with_borrow(|owners| owners.get(&task.id()).copied()));
            count_poll();
        })
        .on_after_task_poll(|_| RUNNING.set(None))
        .build()
        .unwrap()
}

fn count_poll() {
    let (now, (at, polls)) = (now_millis(), POLLS_AT.get());
    let polls = if at == now { polls + 1 } else { 0 };
    POLLS_AT.set((now, polls));
    if let (MOST_POLLS_AT_ONE_TIME, Some(process)) = (polls, running()) {
        tell(Fact::Spinning(process));
    }
    assert!(
        polls < MOST_POLLS_AT_ONE_TIME,
        "{:?} never waits",
        running()
    );
}

/// `None` in a task of the outside world.
pub fn running() -> Option<Process> {
    RUNNING.get()
}

/// The task, and all that it spawns, belong to `owner`.
pub fn spawn<T: Send + 'static>(
    owner: Option<Process>,
    task: impl Future<Output = T> + Send + 'static,
) -> JoinHandle<T> {
    let spawner = RUNNING.replace(owner);
    let handle = tokio::spawn(task);
    RUNNING.set(spawner);
    handle
}
