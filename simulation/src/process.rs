//! A process of the server, from its start to its crash, and its calls to the services.

use std::{fmt, future::pending, sync::Arc};

use mmsc_dispatcher::Dispatcher;
use mmsc_ingress::InMemoryIngress;
use mmsc_proto::unix_seconds;
use mmsc_router::Router;
use mmsc_store::{Result, Store, StoreError};
use tokio::task::{AbortHandle, JoinHandle};
use tokio_util::sync::CancellationToken;

use crate::{
    facts::{Fact, Fault, Situation},
    scheduler,
    services::{self, Service},
    world::{came_about, now_millis, one_in, pass, pick, roll, strikes, tell, world},
};

const LONGEST_FREEZE_MILLIS: u64 = 7_000;
const LONGEST_CALL_MILLIS: u64 = 5_000;
const MOST_IDLE_READS_A_SECOND: u32 = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    Ingress,
    Router,
    Dispatcher,
    /// The embedded deployment.
    All,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Process {
    pub role: Role,
    number: usize,
}

impl fmt::Debug for Process {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?}#{}", self.role, self.number)
    }
}

pub struct Life {
    process: Process,
    store: Store,
    ingress: Option<Arc<InMemoryIngress>>,
    tasks: Vec<AbortHandle>,
    stop: CancellationToken,
    died_at: Option<u64>,
    /// From when and until when.
    frozen: (u64, u64),
    /// A second, and how many reads in a row there have been in it with nothing else between.
    idle_reads: (u64, u32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

impl Process {
    pub fn start(role: Role) -> Self {
        let world = world();
        let number = world.processes.lock().len();
        let process = Self { role, number };
        let (config, store) = (&world.config, services::store_of(process));
        let (plays, stop) = (
            |part| [part, Role::All].contains(&role),
            CancellationToken::new(),
        );
        world.processes.lock().push(Life {
            process,
            store: store.clone(),
            ingress: None,
            tasks: Vec::new(),
            stop: stop.clone(),
            died_at: None,
            frozen: (0, 0),
            idle_reads: (0, 0),
        });
        tell(Fact::Started(process));

        let mut stages = Vec::new();
        if plays(Role::Ingress) {
            let stop = CancellationToken::new();
            let (ingress, serving) = InMemoryIngress::new(config, &store, stop.clone()).unwrap();
            process.with(|life| life.ingress = Some(Arc::new(ingress)));
            stages.push((process.spawn(serving), stop));
        }
        if plays(Role::Dispatcher) {
            let dispatcher = Dispatcher::new(config.clone(), store.clone()).unwrap();
            let stop = CancellationToken::new();
            stages.push((process.spawn(dispatcher.run(stop.clone())), stop));
        }
        if plays(Role::Router) {
            let router = Router::new(config.clone(), store).unwrap();
            let stop = CancellationToken::new();
            stages.push((process.spawn(router.run(stop.clone())), stop));
        }
        process.spawn(async move {
            stop.cancelled().await;
            process.with(|life| life.ingress = None);
            for (stage, stop) in stages {
                stop.cancel();
                let _ = stage.await;
            }
            process.end();
        });
        process
    }

    /// One that takes connections, if there is any.
    pub fn any_ingress() -> Option<(Self, Arc<InMemoryIngress>, Store)> {
        let world = world();
        let processes = world.processes.lock();
        let listening: Vec<_> = processes.iter().filter(|it| it.ingress.is_some()).collect();
        let life = pick(&listening)?;
        Some((life.process, life.ingress.clone()?, life.store.clone()))
    }

    fn with<T>(self, look: impl FnOnce(&mut Life) -> T) -> T {
        look(&mut world().processes.lock()[self.number])
    }

    /// The task ends with the process.
    pub fn spawn<T: Send + 'static>(
        self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        let handle = scheduler::spawn(Some(self), task);
        self.with(|life| life.tasks.push(handle.abort_handle()));
        handle
    }

    /// Tasks that it has let go of get no further than their next call.
    fn end(self) {
        let tasks = self.with(|life| {
            life.died_at.get_or_insert(now_millis());
            life.ingress = None;
            std::mem::take(&mut life.tasks)
        });
        tasks.iter().for_each(AbortHandle::abort);
    }

    pub fn died_at(self) -> Option<u64> {
        self.with(|life| life.died_at)
    }

    pub fn thaws_at(self) -> u64 {
        self.with(|life| life.frozen.1)
    }

    /// For how long it has been dead or frozen.
    pub fn silence_millis(self) -> u64 {
        let (now, (from, until)) = (now_millis(), self.with(|life| life.frozen));
        now - self
            .died_at()
            .unwrap_or(if now < until { from } else { now })
    }

    /// A point at which it may crash, freeze or be told to stop.
    pub fn tempt_fate(self, odds: u32) {
        if self.died_at().is_some() || self.thaws_at() > now_millis() {
            return;
        }
        if strikes(Fault::Crash, odds, Some(self), 0).is_some() {
            self.end();
        } else if strikes(Fault::Restart, 4 * odds, Some(self), 0).is_some() {
            self.with(|life| life.stop.cancel());
        } else if let Some(millis) = strikes(Fault::Freeze, odds, Some(self), LONGEST_FREEZE_MILLIS)
        {
            self.with(|life| life.frozen = (now_millis(), now_millis() + millis));
        }
    }

    /// Never returns in a process that is dead.
    pub async fn awake(self) {
        while self.thaws_at() > now_millis() {
            pass(self.thaws_at() - now_millis()).await;
        }
        if self.died_at().is_some() {
            pending().await
        }
    }

    /// Reads that follow this are not idle.
    pub fn note_work(self) {
        self.with(|life| life.idle_reads.1 = 0);
    }

    fn note_read(self) {
        let second = unix_seconds();
        let reads = self.with(|life| {
            let (at, reads) = life.idle_reads;
            life.idle_reads = (second, if at == second { reads + 1 } else { 0 });
            reads
        });
        if reads == MOST_IDLE_READS_A_SECOND {
            tell(Fact::Spinning(self));
        }
    }

    /// Makes a call, with all that can go wrong on the way there and back.
    pub async fn call<T>(
        self,
        service: Service,
        access: Access,
        effect: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        // Most reads are polls, where a fault would show little.
        let odds = match access {
            Access::Read => {
                self.note_read();
                1200
            }
            Access::Write => {
                self.note_work();
                120
            }
        };
        let failure = || Err(StoreError::Unavailable(format!("{service:?} is away")));
        self.travel(odds).await;
        if access == Access::Write && self.died_at().is_some() {
            came_about(Situation::WriteLostInCrash);
        }
        self.awake().await;
        if service.is_out() || strikes(Fault::FailBeforeEffect, odds, Some(self), 0).is_some() {
            pass(1).await;
            return failure();
        }
        if access == Access::Write
            && let Some(millis) = strikes(
                Fault::EffectAfterFailure,
                odds,
                Some(self),
                LONGEST_CALL_MILLIS,
            )
        {
            scheduler::spawn(None, async move {
                pass(millis).await;
                drop(effect());
            });
            return failure();
        }
        let result = effect();
        let result = match strikes(Fault::FailAfterEffect, odds, Some(self), 0) {
            Some(_) => failure(),
            None => result,
        };
        self.travel(odds).await;
        self.awake().await;
        result
    }

    async fn travel(self, odds: u32) {
        let slow = strikes(Fault::SlowCall, 2 * odds, Some(self), LONGEST_CALL_MILLIS);
        pass(slow.unwrap_or_else(|| if one_in(4) { roll(1..20) } else { 0 })).await;
        self.tempt_fate(2 * odds);
    }
}
