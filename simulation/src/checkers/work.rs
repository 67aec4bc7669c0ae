use mmsc_proto::{BATCH_SIZE, Claim, Flow, MessageId, ShardSet, hash::HashMap, unix_seconds};

use super::{Checker, Judgement, ensure};
use crate::{
    facts::{Fact, Situation},
    ledger::Ledger,
    process::Process,
    world::{came_about, world},
};

/// Recipients are cut into full batches once, credit bounds what is in memory, and no row is left behind.
#[derive(Default)]
pub struct WorkIsLinear {
    /// The jobs that their router cannot yet have had answered, or given up on.
    in_flight: Vec<Release>,
    last_writers: HashMap<MessageId, (u32, Process)>,
}

struct Release {
    id: u64,
    router: Process,
    flow: Flow,
    tasks: usize,
    deadline: u64,
}

impl Checker for WorkIsLinear {
    fn promise(&self) -> &'static str {
        "5 (work is linear and memory is flat)"
    }

    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement {
        match *fact {
            Fact::BatchMade(key) => {
                let (id, members) = (key.0.message_id(), &ledger.batches[&key.0]);
                let twice = members
                    .iter()
                    .find(|who| ledger.recipients[who].key.batch_key() != key.0);
                ensure!(twice.is_none(), "{twice:?} is in two batches");
                if let Some(before) = key.0.number.checked_sub(1).map(|number| id.batch(number)) {
                    let size = ledger.batches.get(&before).map(Vec::len);
                    ensure!(
                        size == Some(BATCH_SIZE),
                        "the batch before {key:?} has {size:?} recipients"
                    );
                    ensure!(
                        before.shard() != key.0.shard(),
                        "{key:?} is in the shard of the batch before"
                    );
                }
            }
            Fact::BatchChanged { key, by } => {
                let last = self
                    .last_writers
                    .insert(key.0.message_id(), (key.0.number, by));
                if last.is_some_and(|(number, router)| number != key.0.number && router != by) {
                    came_about(Situation::CampaignOnSeveralRouters);
                }
            }
            Fact::Released {
                router,
                flow,
                release: id,
                tasks,
                deadline,
                ..
            } => {
                let now = unix_seconds();
                self.in_flight
                    .retain(|it| it.tasks > 0 && it.deadline > now);
                self.in_flight.push(Release {
                    id,
                    router,
                    flow: flow.0.clone(),
                    tasks,
                    deadline,
                });
                let same = self
                    .in_flight
                    .iter()
                    .filter(|it| it.router == router && it.flow == *flow.0);
                let (outstanding, credit) =
                    (same.map(|it| it.tasks).sum::<usize>(), world().plan.credit);
                ensure!(
                    outstanding <= credit,
                    "{router:?} has {outstanding} tasks out on {flow:?}"
                );
                if outstanding == credit {
                    came_about(Situation::CreditUsedUp);
                }
            }
            Fact::Answered { release, tasks } => {
                let answered = self.in_flight.iter_mut().filter(|it| it.id == release);
                answered.for_each(|it| it.tasks = it.tasks.saturating_sub(tasks));
            }
            Fact::Assigned { process, .. } | Fact::StepFailed(process) => {
                self.in_flight.retain(|it| it.router != process);
            }
            Fact::Ended => {
                let world = world();
                let tables = world.tables.lock();
                let left = tables.leftovers();
                ensure!(left.is_empty(), "rows stay for ever in {left:?}");
                for claim in ShardSet::ALL
                    .iter()
                    .filter_map(|shard| tables.get::<Claim>(&shard))
                {
                    ensure!(
                        claim.backlog.is_empty(),
                        "with no work left, a shard counts {claim:?}"
                    );
                }
            }
            _ => {}
        }
        Ok(())
    }
}
