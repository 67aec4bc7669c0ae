use mmsc_proto::{
    Reason, RecipientKey, Status,
    hash::{HashMap, HashSet},
};

use super::{Checker, Judgement, ensure};
use crate::{
    facts::{Digest, Fact, Situation, Who},
    ledger::Ledger,
    process::Role,
    world::{came_about, world},
};

/// What the outside gets of a recipient. A repeat is the same, and repeats are bounded by the credit.
#[derive(Default)]
pub struct OneReportAndOneCharge {
    pushes: HashMap<Who, (RecipientKey, usize)>,
    reports: HashMap<Who, Received<String>>,
    charges: HashMap<Who, Received<Digest>>,
    forbidden: HashSet<Who>,
    /// By VASP and kind.
    repeats: HashMap<(String, &'static str), usize>,
}

struct Received<T> {
    identity: T,
    is_taken: bool,
}

/// Says whether it is a repeat.
fn receive<T: PartialEq>(
    all: &mut HashMap<Who, Received<T>>,
    who: Who,
    new: Received<T>,
) -> Result<bool, String> {
    let Some(first) = all.get_mut(&who) else {
        all.insert(who, new);
        return Ok(false);
    };
    ensure!(
        first.identity == new.identity,
        "a repeat for {who:?} differs from the first"
    );
    first.is_taken |= new.is_taken;
    Ok(true)
}

impl Checker for OneReportAndOneCharge {
    fn promise(&self) -> &'static str {
        "2 (one report and one charging record)"
    }

    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement {
        match *fact {
            Fact::Says {
                who,
                forbids_report: true,
                ..
            } => drop(self.forbidden.insert(who)),
            Fact::Pushed { who, token, .. } => {
                let (first, count) = self.pushes.entry(who).or_insert((token.0, 0));
                let own = ledger.recipients.get(&who).map_or(*first, |it| it.key);
                ensure!(
                    token.0 == *first && token.0 == own,
                    "{who:?} is pushed as {token:?}"
                );
                *count += 1;
                if *count > 1 + world().config.delivery.notification_intervals.len() {
                    came_about(Situation::NotificationRepeated);
                    self.count_repeat(who, "notifications", ledger)?;
                }
            }
            Fact::Reported {
                who,
                transaction_id,
                status,
                is_taken,
            } => {
                let stored = ledger.status(who);
                let expected = match stored {
                    Status::Undeliverable => "rejected",
                    _ => stored.name(),
                };
                ensure!(
                    status.eq_ignore_ascii_case(expected),
                    "{who:?} is {stored:?} and reported as {status}"
                );
                ensure!(
                    self.wants_report(who, ledger) != Some(false),
                    "{who:?} must not be reported"
                );
                let identity = transaction_id.to_owned();
                if receive(&mut self.reports, who, Received { identity, is_taken })? {
                    came_about(Situation::ReportRepeated);
                    self.count_repeat(who, "reports", ledger)?;
                }
            }
            Fact::Charged {
                who,
                status,
                record: identity,
                is_taken,
            } => {
                let stored = ledger.status(who);
                ensure!(
                    stored.is_final() && status == stored.name(),
                    "{who:?} is {stored:?} and charged as {status}"
                );
                if receive(&mut self.charges, who, Received { identity, is_taken })? {
                    came_about(Situation::ChargeRepeated);
                    self.count_repeat(who, "charging records", ledger)?;
                }
            }
            Fact::Ended => {
                for (who, _) in ledger
                    .recipients
                    .iter()
                    .filter(|(_, it)| it.status.is_final())
                {
                    ensure!(
                        self.charges.get(who).is_some_and(|it| it.is_taken),
                        "{who:?} has no charging record"
                    );
                    let is_reported = self.reports.get(who).is_some_and(|it| it.is_taken);
                    ensure!(
                        is_reported || self.wants_report(*who, ledger) != Some(true),
                        "{who:?} has no report"
                    );
                }
            }
            _ => {}
        }
        Ok(())
    }
}

impl OneReportAndOneCharge {
    /// `None` where the handset may have forbidden it too late.
    fn wants_report(&self, who: Who, ledger: &Ledger) -> Option<bool> {
        let headers = ledger.messages[&who.message].latest().headers.as_ref()?;
        let standing = ledger.recipients.get(&who)?;
        if !headers.delivery_report || standing.status == Status::Cancelled {
            return Some(false);
        }
        if !self.forbidden.contains(&who) {
            return Some(true);
        }
        came_about(Situation::ReportForbidden);
        let is_by_its_word = matches!(standing.status, Status::Retrieved | Status::Rejected)
            && standing.reason == Reason::None;
        is_by_its_word.then_some(false)
    }

    /// A fault can cost what every router has in flight. With no fault nothing is repeated.
    fn count_repeat(&mut self, who: Who, kind: &'static str, ledger: &Ledger) -> Judgement {
        let (plan, vasp) = (
            &world().plan,
            ledger.messages[&who.message].latest().vasp_id(),
        );
        let routers = plan
            .roles
            .iter()
            .filter(|role| **role == Role::Router)
            .count()
            .max(1);
        let repeats = self.repeats.entry((vasp.into(), kind)).or_default();
        *repeats += 1;
        let faults = ledger.faults;
        ensure!(
            *repeats <= faults * routers * plan.credit,
            "{repeats} {kind} are repeated after {faults} faults, the last for {who:?}"
        );
        Ok(())
    }
}
