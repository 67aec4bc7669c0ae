use mmsc_proto::{hash::HashSet, unix_seconds};
use mmsc_store::ContentKey;

use super::{Checker, Judgement, ensure};
use crate::{
    facts::{Fact, Shown, Situation},
    ledger::Ledger,
    process::Process,
    world::{came_about, world},
};

#[derive(Default)]
pub struct ContentIsStoredOnce {
    written: HashSet<(Process, ContentKey)>,
}

impl Checker for ContentIsStoredOnce {
    fn promise(&self) -> &'static str {
        "4 (content is stored once)"
    }

    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement {
        match *fact {
            Fact::PartWritten { process, key } if key.0.group >= unix_seconds() => {
                ensure!(
                    self.written.insert((process, key.0)),
                    "{process:?} writes {key:?} twice"
                );
                let hash = world()
                    .parts
                    .lock()
                    .get(&key.0)
                    .map(|bytes| blake3::hash(bytes));
                ensure!(
                    hash == Some(key.0.hash.into()),
                    "{key:?} is not stored by its hash"
                );
            }
            Fact::MessageStored { id, .. } => {
                let message = ledger.messages[&id.0].latest();
                let group = message.content.as_ref().unwrap().group;
                let due = world().config.retention.content_group(message.expires_at());
                ensure!(
                    group == due,
                    "{id:?} has its content in group {group}, not {due}"
                );
                let mut others = ledger.messages.iter().filter(|(other, _)| **other != id.0);
                if others.any(|(_, it)| it.latest().content.as_ref().unwrap().group == group) {
                    came_about(Situation::PartShared);
                }
            }
            Fact::PartDropped(key) => {
                for (id, history) in &ledger.messages {
                    let message = history.latest();
                    let is_needed = message.expires_at() > unix_seconds()
                        && message.content.as_ref().unwrap().group == key.0.group;
                    ensure!(!is_needed, "{key:?} is dropped before {id} expires");
                }
            }
            Fact::Ended => {
                let left = world().parts.lock().keys().next().copied().map(Shown);
                ensure!(left.is_none(), "{left:?} is never dropped");
            }
            _ => {}
        }
        Ok(())
    }
}
