use mmsc_control::content;
use mmsc_proto::unix_seconds;

use super::{Checker, Judgement, ensure};
use crate::{facts::Fact, ledger::Ledger, world::world};

pub struct AcceptedMeansDurable;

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
            Fact::MessageStored { id, .. } => {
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
