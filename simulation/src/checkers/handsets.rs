use mmsc_proto::{
    Batch, Expansion, MessageId, Recipients, Retrievers, Status,
    hash::{HashMap, HashSet},
    unix_seconds,
};
use mmsc_store::Table;

use super::{Checker, Judgement, ensure};
use crate::{
    facts::{Fact, Situation, Who},
    ledger::Ledger,
    world::{came_about, world},
};

/// An extended cancel or replace reaches every handset that had acknowledged the message.
#[derive(Default)]
pub struct ExtendedChangesReachHandsets {
    /// In which second each said that it has the message.
    said_at: HashMap<Who, u64>,
    /// Those whose word was confirmed before any expiry or cancel.
    holders: Vec<Who>,
    /// Messages that are still finding their recipients, and whom they must find.
    replacements: Vec<(MessageId, Vec<Who>)>,
    to_recall: HashSet<Who>,
}

impl Checker for ExtendedChangesReachHandsets {
    fn promise(&self) -> &'static str {
        "7 (extended cancel and replace)"
    }

    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement {
        match *fact {
            Fact::Says { who, .. } => drop(self.said_at.insert(who, unix_seconds())),
            Fact::Heard(who, Status::Retrieved) => {
                let history = &ledger.messages[&who.message];
                if history.earliest_expiry() > unix_seconds() && !history.latest().is_cancelled() {
                    self.holders.push(who);
                }
            }
            Fact::MessageStored { id, revision } => {
                let message = ledger.messages[&id.0].latest();
                if let (
                    0,
                    Some(Recipients::Retrievers(Retrievers {
                        message: original, ..
                    })),
                ) = (revision, &message.recipients)
                {
                    let holders = self
                        .holders
                        .iter()
                        .filter(|who| Some(who.message) == *original);
                    self.replacements.push((id.0, holders.copied().collect()));
                }
                if message.controls().recalled_at.is_some() {
                    // At the end of its retention a batch may go before it hears of the cancel.
                    let retention = world().config.retention.finished.seconds();
                    let is_kept = |who: &Who| {
                        let status = ledger.recipients.get(who).map(|it| it.status);
                        status == Some(Status::Retrieved)
                            && self.said_at[who] + retention > unix_seconds() + 3
                    };
                    let recalled = self.holders.extract_if(.., |who| who.message == id.0);
                    self.to_recall.extend(recalled.filter(is_kept));
                }
            }
            Fact::Committed { tables, .. } if tables.iter().any(|it| it.0 == Table::Expansions) => {
                self.check_replacements(ledger)?;
            }
            Fact::Recalled(who) => {
                let control = ledger.messages[&who.message].latest().controls();
                ensure!(
                    control.recalled_at.is_some(),
                    "{who:?} is recalled with no extended cancel"
                );
                self.to_recall.remove(&who);
                came_about(Situation::Recalled);
            }
            Fact::Ended => ensure!(
                self.to_recall.is_empty(),
                "{:?} are not recalled",
                self.to_recall
            ),
            _ => {}
        }
        Ok(())
    }
}

impl ExtendedChangesReachHandsets {
    fn check_replacements(&mut self, ledger: &Ledger) -> Judgement {
        let world = world();
        let tables = world.tables.lock();
        let is_complete =
            |id: &MessageId| tables.get::<Expansion>(id).is_some_and(|it| it.complete);
        for (message, holders) in self.replacements.extract_if(.., |(id, _)| is_complete(id)) {
            for who in holders {
                let batch = ledger.recipients.get(&who).map(|it| it.key.batch_key());
                let is_removed = batch.is_some_and(|key| tables.get::<Batch>(&key).is_none());
                let is_found = ledger.recipients.contains_key(&Who { message, ..who });
                ensure!(
                    is_found || is_removed,
                    "{who:?} has the message, and is left out of {message}"
                );
            }
        }
        Ok(())
    }
}
