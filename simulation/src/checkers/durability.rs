use mmsc_control::content;
use mmsc_proto::{
    MessageId, Status,
    hash::{HashMap, HashSet},
    unix_seconds,
};

use super::{Checker, Judgement, ensure};
use crate::{
    facts::{Fact, Situation, Who},
    ledger::Ledger,
    plan::FIRST_UNREACHED_NUMBER,
    world::{came_about, millis_of, now_millis, world},
};

/// A message that has been free to go out for so long, with no fault, has gone out.
const RECOVERY_MILLIS: u64 = 24_000;

/// What was accepted is stored, and does not lie there forgotten.
#[derive(Default)]
pub struct AcceptedMeansDurable {
    changed_at_millis: HashMap<MessageId, u64>,
    pushed: HashSet<Who>,
}

impl Checker for AcceptedMeansDurable {
    fn promise(&self) -> &'static str {
        "1 (accepted means durable)"
    }

    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement {
        match *fact {
            Fact::Accepted { id, .. } => {
                ensure!(
                    ledger.messages.contains_key(&id.0),
                    "{id:?} was answered and is not stored"
                );
            }
            Fact::Pushed { who, .. } => drop(self.pushed.insert(who)),
            Fact::Moved {
                who,
                to: Status::Expired,
                ..
            } if who.number < FIRST_UNREACHED_NUMBER => {
                let history = &ledger.messages[&who.message];
                let free_at = self.changed_at_millis[&who.message]
                    .max(ledger.healed_at_millis)
                    .max(millis_of(history.latest().earliest_delivery()));
                if !history.latest().controls().paused
                    && free_at + RECOVERY_MILLIS < millis_of(history.earliest_expiry())
                {
                    came_about(Situation::OutlivedTheFaults);
                    ensure!(
                        self.pushed.contains(&who),
                        "{who:?} expires and was never notified"
                    );
                }
            }
            Fact::MessageStored { id, .. } => {
                self.changed_at_millis.insert(id.0, now_millis());
                let content = ledger.messages[&id.0].latest().content.as_ref().unwrap();
                // A commit may be so late that the content is past its time.
                let is_needed = content.group >= unix_seconds();
                for part in content.parts.iter().filter(|_| is_needed) {
                    let key = content::key(part, content.group).unwrap();
                    ensure!(
                        world().parts.lock().contains_key(&key),
                        "{id:?} is stored before its content"
                    );
                }
            }
            Fact::Ended => {
                for (id, numbers) in &ledger.submitted {
                    let audience = ledger.audience(*id);
                    let lost = audience
                        .iter()
                        .find(|who| !ledger.recipients.contains_key(who));
                    ensure!(
                        lost.is_none(),
                        "{lost:?}, one of {} accepted, is in no batch",
                        numbers.len()
                    );
                }
            }
            _ => {}
        }
        Ok(())
    }
}
