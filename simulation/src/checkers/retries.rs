use mmsc_proto::{MessageId, hash::HashMap};

use super::{Checker, Judgement, ensure};
use crate::{
    facts::{Fact, Situation},
    ledger::Ledger,
    world::came_about,
};

#[derive(Default)]
pub struct RetryIsNoSecondMessage {
    answers: HashMap<usize, MessageId>,
    /// By the hash of the first text, which is each request's own.
    stored: HashMap<Vec<u8>, MessageId>,
}

impl Checker for RetryIsNoSecondMessage {
    fn promise(&self) -> &'static str {
        "3 (a retry is not a second campaign)"
    }

    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement {
        match *fact {
            Fact::Accepted { request, id, .. } => {
                let first = *self.answers.entry(request).or_insert(id.0);
                ensure!(
                    first == id.0,
                    "request {request} got {first} and then {id:?}"
                );
                let other = self
                    .answers
                    .iter()
                    .find(|it| *it.0 != request && *it.1 == id.0);
                ensure!(
                    other.is_none(),
                    "request {request} got the ID of another, {id:?}"
                );
                if ledger.messages.get(&id.0).is_some_and(|it| it.is_removed) {
                    came_about(Situation::RetryAfterRemoval);
                }
            }
            Fact::MessageStored { id, revision: 0 } => {
                let content = ledger.messages[&id.0].latest().content.as_ref().unwrap();
                let first = self.stored.insert(content.parts[0].hash.to_vec(), id.0);
                ensure!(
                    first.is_none(),
                    "one request made {} and {id:?}",
                    first.unwrap()
                );
            }
            _ => {}
        }
        Ok(())
    }
}
