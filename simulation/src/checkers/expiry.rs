use mmsc_proto::{Status, unix_seconds};

use super::{Checker, Judgement, ensure};
use crate::{
    facts::{Fact, Situation},
    ledger::Ledger,
    plan::FIRST_UNREACHED_NUMBER,
    world::{came_about, millis_of, now_millis, world},
};

/// A cancel at the last moment takes two seconds.
const LATENESS_MILLIS: u64 = 3_000;
/// A new process has to start and join its group, and to find the timers that were written late.
const LATENESS_AFTER_FAULTS_MILLIS: u64 = 25_000;

pub struct ExpiryHasItsOwnTimer;

impl Checker for ExpiryHasItsOwnTimer {
    fn promise(&self) -> &'static str {
        "8 (expiry has its own timer)"
    }

    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement {
        match *fact {
            Fact::Moved {
                who,
                to: Status::Expired,
                ..
            } => {
                let history = &ledger.messages[&who.message];
                ensure!(
                    history.earliest_expiry() <= unix_seconds(),
                    "{who:?} expires early"
                );
                if history.latest().controls().paused {
                    came_about(Situation::ExpiredWhilePaused);
                }
                if who.number >= FIRST_UNREACHED_NUMBER {
                    came_about(Situation::ExpiredOnDeadLink);
                }
            }
            Fact::Second | Fact::Ended => {
                let lateness = match world().plan.is_calm() {
                    true => LATENESS_MILLIS,
                    false => LATENESS_AFTER_FAULTS_MILLIS,
                };
                for (id, history) in &ledger.messages {
                    // The recipients of an extended replace are found three seconds after it.
                    let expiry = millis_of(history.latest().expires_at().max(id.accepted_at() + 3));
                    let is_overdue = now_millis() > expiry.max(ledger.healed_at_millis) + lateness;
                    if is_overdue || matches!(fact, Fact::Ended) {
                        let open = ledger
                            .audience(*id)
                            .into_iter()
                            .find(|who| !ledger.status(*who).is_final());
                        ensure!(
                            open.is_none(),
                            "{open:?} is not final, and expired at {expiry} ms"
                        );
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }
}
