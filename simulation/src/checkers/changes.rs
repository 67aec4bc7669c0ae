use mmsc_proto::{Message, MessageId, Recipients, Shard, Status, hash::HashMap, unix_seconds};
use mmsc_store::Table;

use super::{Checker, Judgement, ensure};
use crate::{
    facts::{Fact, Fault, Situation, Who},
    ledger::Ledger,
    process::Process,
    world::{came_about, now_millis, world},
};

/// How long a dispatcher that can read the store may go on notifying.
const REACTION_MILLIS: u64 = 1_000;
/// It looks less often for the notice of a commit that was slow.
const REACTION_AFTER_SLOW_COMMIT_MILLIS: u64 = 2_500;

#[derive(Default)]
pub struct ChangesHoldAtOnce {
    /// Since when each is cancelled or paused.
    stopped_at_millis: HashMap<MessageId, u64>,
    /// Until when a process, or with `None` every process, could not read the store.
    cut_off_until_millis: HashMap<Option<Process>, u64>,
}

impl Checker for ChangesHoldAtOnce {
    fn promise(&self) -> &'static str {
        "7 (cancel, replace and pause)"
    }

    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement {
        match *fact {
            Fact::Struck {
                fault,
                victim,
                lasts_millis,
            } if victim.is_some() || fault == Fault::Outage => {
                let until = self.cut_off_until_millis.entry(victim).or_default();
                *until = (now_millis() + lasts_millis).max(*until);
            }
            Fact::Committed { tables, .. } => check_cost(tables)?,
            Fact::MessageStored { id, revision } => {
                let history = &ledger.messages[&id.0];
                ensure!(
                    history.revisions.len() == revision as usize + 1,
                    "a change to {id:?} is overwritten"
                );
                let message = history.latest();
                if message.is_cancelled() || message.controls().paused {
                    self.stopped_at_millis.entry(id.0).or_insert(now_millis());
                } else if self.stopped_at_millis.remove(&id.0).is_some() {
                    came_about(Situation::Resumed);
                }
            }
            Fact::NotFound(id) => {
                ensure!(
                    ledger.messages.get(&id.0).is_some_and(|it| it.is_removed),
                    "{id:?} is not found"
                );
            }
            Fact::Cancelled(id) => {
                ensure!(
                    ledger.messages[&id.0].latest().is_cancelled(),
                    "the cancel of {id:?} is not stored"
                );
            }
            Fact::Replaced { id, text } => {
                // Once the original has expired, only what replaces have made of it is changed.
                let mut all = ledger.messages.values().flat_map(|it| &it.revisions);
                ensure!(
                    all.any(|it| has_text(it, text)),
                    "the replace of {id:?} is not stored"
                );
            }
            Fact::Pushed {
                dispatcher, who, ..
            } => self.check_push(dispatcher, who)?,
            Fact::Served {
                who,
                since_revision,
                text,
            } => check_retrieval(who, since_revision, text, ledger)?,
            _ => {}
        }
        Ok(())
    }
}

impl ChangesHoldAtOnce {
    fn check_push(&self, dispatcher: Process, who: Who) -> Judgement {
        let Some(&stopped_at) = self.stopped_at_millis.get(&who.message) else {
            return Ok(());
        };
        let cut_off = [None, Some(dispatcher)].map(|it| self.cut_off_until_millis.get(&it));
        let known_at = cut_off
            .into_iter()
            .flatten()
            .copied()
            .fold(stopped_at, u64::max);
        let allowed = match world().plan.is_calm() {
            true => REACTION_MILLIS,
            false => REACTION_AFTER_SLOW_COMMIT_MILLIS,
        };
        ensure!(
            now_millis() <= known_at + allowed,
            "{who:?} is notified, and was stopped at {stopped_at} ms"
        );
        Ok(())
    }
}

/// A change writes the record, a notice and a timer in each shard, whatever the recipients.
fn check_cost(tables: &[(Table, usize)]) -> Judgement {
    let rows = |wanted| tables.iter().find(|it| it.0 == wanted).map_or(0, |it| it.1);
    let (changed, all) = (
        rows(Table::Notices),
        tables.iter().map(|it| it.1).sum::<usize>(),
    );
    ensure!(
        changed == 0 || rows(Table::Batches) == 0 && all <= changed * (Shard::COUNT + 8),
        "a change writes {tables:?}"
    );
    Ok(())
}

fn check_retrieval(
    who: Who,
    since_revision: u32,
    text: Option<&str>,
    ledger: &Ledger,
) -> Judgement {
    let history = &ledger.messages[&who.message];
    let revisions = history
        .revisions
        .get(since_revision as usize..)
        .unwrap_or_default();
    let was_cancelled = revisions.first().is_some_and(Message::is_cancelled);
    if was_cancelled {
        came_about(Situation::RetrievalAfterCancel);
    }
    let Some(text) = text else {
        let status = ledger.status(who);
        let is_over = history.latest().is_cancelled()
            || history.is_removed
            || history.earliest_expiry() <= unix_seconds()
            || status.is_final() && status != Status::Retrieved;
        ensure!(is_over, "{who:?} is refused its message");
        return Ok(());
    };
    ensure!(!was_cancelled, "{who:?} is served after the cancel");
    ensure!(
        revisions.iter().any(|it| has_text(it, text)),
        "{who:?} is served text {text}, which was replaced"
    );
    if !has_text(&history.revisions[0], text) {
        came_about(Situation::RetrievalAfterReplace);
    }
    if matches!(history.latest().recipients, Some(Recipients::Retrievers(_))) {
        came_about(Situation::ReplacedOnHandsets);
    }
    Ok(())
}

fn has_text(message: &Message, text: &str) -> bool {
    let hash = blake3::hash(format!("Text: {text}.").as_bytes());
    message.content.as_ref().unwrap().parts[0].hash[..] == hash.as_bytes()[..]
}
