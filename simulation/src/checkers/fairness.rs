use mmsc_proto::{
    Status,
    hash::{HashMap, HashSet},
};

use super::{Checker, Judgement, ensure};
use crate::{
    facts::{Fact, Situation, Who},
    ledger::Ledger,
    plan::{BYSTANDER_VASP, FIRST_UNREACHED_NUMBER},
    world::{came_about, now_millis, world},
};

const LONGEST_WAIT_MILLIS: u64 = 1_000;

/// No process spins. Where the only trouble is a dead link, a dead callback or another's campaign,
/// the bystander's notifications and reports go out at once.
#[derive(Default)]
pub struct BacklogBlocksNobody {
    /// What each is owed, and since when.
    waiting: HashMap<(Who, Owed), u64>,
    /// Those whose handsets forbid a report.
    unreported: HashSet<Who>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Owed {
    Notification,
    Report,
}

fn judge_wait(who: Who, owed: Owed, since: u64) -> Judgement {
    let waited = now_millis() - since;
    ensure!(
        waited <= LONGEST_WAIT_MILLIS,
        "the {owed:?} of {who:?} has waited {waited} ms"
    );
    Ok(())
}

impl BacklogBlocksNobody {
    fn end_wait(&mut self, who: Who, owed: Owed) -> Judgement {
        let since = self.waiting.remove(&(who, owed));
        since.map_or(Ok(()), |since| judge_wait(who, owed, since))
    }
}

impl Checker for BacklogBlocksNobody {
    fn promise(&self) -> &'static str {
        "6 (a backlog blocks nobody)"
    }

    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement {
        match *fact {
            Fact::Spinning(process) => return Err(format!("{process:?} spins while it waits")),
            Fact::MessageStored { id, revision } if world().plan.is_calm() => {
                let message = ledger.messages[&id.0].latest();
                self.waiting
                    .retain(|(who, owed), _| who.message != id.0 || *owed == Owed::Report);
                if revision == 0
                    && message.vasp_id() == BYSTANDER_VASP
                    && message.earliest_delivery.is_none()
                {
                    let addresses = message
                        .inline_recipients()
                        .into_iter()
                        .flat_map(|list| list.iter());
                    for number in addresses.filter_map(|address| address.as_number()) {
                        if number < FIRST_UNREACHED_NUMBER {
                            let who = Who {
                                message: id.0,
                                number,
                            };
                            self.waiting.insert((who, Owed::Notification), now_millis());
                        }
                    }
                }
            }
            Fact::Moved { who, to, .. }
                if to.is_final() && to != Status::Cancelled && world().plan.is_calm() =>
            {
                let message = ledger.messages[&who.message].latest();
                if message.vasp_id() == BYSTANDER_VASP
                    && message.headers.as_ref().unwrap().delivery_report
                    && !self.unreported.contains(&who)
                {
                    self.waiting.insert((who, Owed::Report), now_millis());
                }
            }
            Fact::Says {
                who,
                forbids_report: true,
                ..
            } => {
                self.waiting.remove(&(who, Owed::Report));
                self.unreported.insert(who);
            }
            Fact::Pushed { who, .. } if self.waiting.contains_key(&(who, Owed::Notification)) => {
                self.end_wait(who, Owed::Notification)?;
                let queued = ledger
                    .recipients
                    .values()
                    .filter(|it| it.status == Status::Queued);
                if queued.count() > 100 {
                    came_about(Situation::BystanderBesideBacklog);
                }
            }
            Fact::Reported { who, .. } => self.end_wait(who, Owed::Report)?,
            Fact::Second => {
                for (&(who, owed), &since) in &self.waiting {
                    judge_wait(who, owed, since)?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}
