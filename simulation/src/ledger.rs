//! What the state store has held, kept after the server has removed it.

use mmsc_proto::{
    AddressList, Batch, BatchKey, Message, MessageId, Reason, RecipientKey, Status, hash::HashMap,
};
use mmsc_store::{
    Key, Table,
    simulated::{Write, decode},
};

use crate::{
    facts::{Fact, Shown, Who},
    process::Process,
    world::{now_millis, tell, world},
};

#[derive(Default)]
pub struct Ledger {
    pub messages: HashMap<MessageId, History>,
    pub batches: HashMap<BatchKey, Vec<Who>>,
    /// Those who are in a batch.
    pub recipients: HashMap<Who, Standing>,
    /// What the sender named, for each message that it got an ID for.
    pub submitted: HashMap<MessageId, Vec<u64>>,
    pub faults: usize,
    /// When the last fault so far is over.
    pub healed_at_millis: u64,
}

pub struct History {
    /// The record at each revision.
    pub revisions: Vec<Message>,
    pub is_removed: bool,
}

impl History {
    pub fn latest(&self) -> &Message {
        self.revisions.last().unwrap()
    }

    /// A router may act on any of them, if a replace comes at the last moment.
    pub fn earliest_expiry(&self) -> u64 {
        self.revisions
            .iter()
            .map(Message::expires_at)
            .min()
            .unwrap()
    }
}

#[derive(Clone, Copy)]
pub struct Standing {
    pub key: RecipientKey,
    pub status: Status,
    pub reason: Reason,
}

impl Ledger {
    pub fn status(&self, who: Who) -> Status {
        self.recipients
            .get(&who)
            .map_or(Status::Queued, |it| it.status)
    }

    /// Each who is in a batch of the message, or was named by its sender.
    pub fn audience(&self, message: MessageId) -> Vec<Who> {
        match self
            .submitted
            .get(&message)
            .filter(|numbers| !numbers.is_empty())
        {
            Some(numbers) => numbers
                .iter()
                .map(|&number| Who { message, number })
                .collect(),
            None => {
                let batches = (0..).map_while(|number| self.batches.get(&message.batch(number)));
                batches.flatten().copied().collect()
            }
        }
    }

    pub fn enter(&mut self, fact: &Fact<'_>) {
        match *fact {
            Fact::Struck { lasts_millis, .. } => {
                self.faults += 1;
                self.healed_at_millis = self.healed_at_millis.max(now_millis() + lasts_millis);
            }
            Fact::Accepted { id, numbers, .. } => {
                drop(self.submitted.insert(id.0, numbers.0.into()))
            }
            _ => {}
        }
    }

    fn enter_message(&mut self, id: MessageId, message: Option<Message>) -> Fact<'static> {
        let history = self.messages.entry(id).or_insert(History {
            revisions: Vec::new(),
            is_removed: false,
        });
        history.is_removed = message.is_none();
        let Some(message) = message else {
            return Fact::MessageRemoved(Shown(id));
        };
        let revision = message.controls().revision;
        history.revisions.push(message);
        Fact::MessageStored {
            id: Shown(id),
            revision,
        }
    }

    fn enter_batch(&mut self, key: BatchKey, batch: &Batch, facts: &mut Vec<Fact<'static>>) {
        let members = self.batches.entry(key).or_insert_with(|| {
            facts.push(Fact::BatchMade(Shown(key)));
            let addresses = batch.addresses.iter().flat_map(AddressList::iter);
            let who = |number| Who {
                message: key.message_id(),
                number,
            };
            addresses
                .filter_map(|address| address.as_number())
                .map(who)
                .collect()
        });
        for (index, who) in members.iter().copied().enumerate() {
            let cell = |column: &[i32]| column.get(index).copied().unwrap_or_default();
            let to = Status::try_from(cell(&batch.statuses)).unwrap();
            let standing = self.recipients.entry(who).or_insert(Standing {
                key: key.recipient(index as u32),
                status: Status::Queued,
                reason: Reason::None,
            });
            let from = std::mem::replace(&mut standing.status, to);
            if from != to {
                let reason = cell(&batch.reasons).try_into().unwrap();
                standing.reason = reason;
                facts.push(Fact::Moved {
                    who,
                    from,
                    to,
                    reason,
                });
            }
        }
    }
}

/// Enters the rows of a commit that has taken effect, and tells the checkers of them.
pub fn enter_commit(process: Process, writes: Vec<Write>) {
    let (world, mut facts) = (world(), Vec::new());
    let mut tables: Vec<(Table, usize)> = Vec::new();
    let mut ledger = world.ledger.lock();
    for Write {
        table, key, value, ..
    } in writes
    {
        match tables.iter_mut().find(|(known, _)| *known == table) {
            Some((_, rows)) => *rows += 1,
            None => tables.push((table, 1)),
        }
        match table {
            Table::Messages => {
                let message = value.map(|value| decode(table.name(), value.into()).unwrap());
                facts.push(ledger.enter_message(Key::read(&mut &key[..]).unwrap(), message));
            }
            Table::Batches => {
                let key = BatchKey::read(&mut &key[..]).unwrap();
                let Some(value) = value else {
                    facts.push(Fact::BatchRemoved(Shown(key)));
                    continue;
                };
                let is_known = ledger.batches.contains_key(&key);
                ledger.enter_batch(
                    key,
                    &decode(table.name(), value.into()).unwrap(),
                    &mut facts,
                );
                if is_known {
                    facts.push(Fact::BatchChanged {
                        key: Shown(key),
                        by: process,
                    });
                }
            }
            _ => {}
        }
    }
    drop(ledger);
    tell(Fact::Committed {
        process,
        tables: &tables,
    });
    facts.into_iter().for_each(tell);
}
