use mmsc_proto::{
    BatchKey, Status, Tally,
    hash::{HashMap, HashSet},
    unix_seconds,
};
use mmsc_store::TallyKey;

use super::{Checker, Judgement, ensure};
use crate::{
    facts::{Fact, Shown, Who},
    ledger::Ledger,
    world::world,
};

/// A final status is for good, has its cause, and is what the handset said in time.
#[derive(Default)]
pub struct OneFinalStatus {
    /// The final statuses that handsets and the SMSC have given cause for.
    causes: HashSet<(Who, Status)>,
    /// The words that the server confirmed, and in which second.
    heard: HashMap<Who, (Status, u64)>,
    removed: HashSet<BatchKey>,
}

impl Checker for OneFinalStatus {
    fn promise(&self) -> &'static str {
        "2 (one final status)"
    }

    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement {
        match *fact {
            Fact::Asked(who) => drop(self.causes.insert((who, Status::Retrieved))),
            Fact::Refused(who) => drop(self.causes.insert((who, Status::Undeliverable))),
            Fact::Says { who, status, .. } => drop(self.causes.insert((who, status))),
            Fact::Heard(who, status) => drop(self.heard.insert(who, (status, unix_seconds()))),
            Fact::Moved { who, from, to, .. } => {
                ensure!(!from.is_final(), "{who:?} was {from:?} and is now {to:?}");
                let has_cause = match to {
                    Status::Cancelled => ledger.messages[&who.message].latest().is_cancelled(),
                    // Promise 8 sees to its time.
                    Status::Expired => true,
                    _ => !to.is_final() || self.causes.contains(&(who, to)),
                };
                ensure!(has_cause, "{who:?} is {to:?} with no cause");
            }
            Fact::BatchChanged { key, .. } => {
                ensure!(
                    !self.removed.contains(&key.0),
                    "{key:?} is back after its removal"
                );
                check_tally(key.0, ledger)?;
            }
            Fact::BatchRemoved(key) => {
                self.removed.insert(key.0);
                let mut members = ledger.batches.get(&key.0).into_iter().flatten();
                let open = members.find(|who| !ledger.status(**who).is_final());
                ensure!(open.is_none(), "{open:?} is removed with no final status");
            }
            Fact::Ended => self.check_ends(ledger)?,
            _ => {}
        }
        Ok(())
    }
}

impl OneFinalStatus {
    fn check_ends(&self, ledger: &Ledger) -> Judgement {
        for (id, history) in &ledger.messages {
            let cancelled_at = history.latest().controls().cancelled_at;
            let too_late_at = history
                .earliest_expiry()
                .min(cancelled_at.unwrap_or(u64::MAX));
            for who in ledger.audience(*id) {
                let status = ledger.status(who);
                ensure!(status.is_final(), "{who:?} stays {status:?}");
                if let Some(&(word, at)) = self.heard.get(&who) {
                    ensure!(
                        word == status || at >= too_late_at,
                        "{who:?} said {word:?} in time, and is {status:?}"
                    );
                }
            }
        }
        Ok(())
    }
}

/// No campaign here has two batches in a shard.
fn check_tally(key: BatchKey, ledger: &Ledger) -> Judgement {
    let message = key.message_id();
    if ledger.messages[&message]
        .latest()
        .inline_recipients()
        .is_some()
    {
        return Ok(());
    }
    let tally = world().tables.lock().get::<Tally>(&TallyKey {
        message,
        shard: key.shard(),
    });
    let (tally, mut counted) = (tally.unwrap_or_default(), Tally::default());
    ledger.batches[&key]
        .iter()
        .for_each(|who| counted.add(ledger.status(*who), 1));
    for status in Status::ALL
        .into_iter()
        .filter(|status| *status != Status::Queued)
    {
        let (stored, real) = (tally.count(status), counted.count(status));
        ensure!(
            stored == real,
            "{:?} has {real} {status:?}, and its tally {stored}",
            Shown(key)
        );
    }
    Ok(())
}
