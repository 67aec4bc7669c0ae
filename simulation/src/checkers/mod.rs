//! One checker for each of the promises 1 to 8. Each sees every fact as it happens.

mod changes;
mod content;
mod durability;
mod expiry;
mod fairness;
mod finality;
mod handsets;
mod receivers;
mod retries;
mod work;

use std::fmt;

use crate::{facts::Fact, ledger::Ledger, world::now_millis};

/// An error says how the promise was broken.
type Judgement = Result<(), String>;

macro_rules! ensure {
    ($condition:expr, $($complaint:tt)+) => {
        if !$condition {
            return Err(format!($($complaint)+));
        }
    };
}
use ensure;

trait Checker: Send {
    fn promise(&self) -> &'static str;

    /// The ledger already has the fact.
    fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Judgement;
}

pub struct Violation(String);

impl Violation {
    pub fn panic() -> Self {
        Self("a task panicked".into())
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

pub struct Checkers(Vec<Box<dyn Checker>>);

impl Default for Checkers {
    fn default() -> Self {
        Self(vec![
            Box::<durability::AcceptedMeansDurable>::default(),
            Box::<finality::OneFinalStatus>::default(),
            Box::<receivers::OneReportAndOneCharge>::default(),
            Box::<retries::RetryIsNoSecondMessage>::default(),
            Box::<content::ContentIsStoredOnce>::default(),
            Box::<work::WorkIsLinear>::default(),
            Box::<fairness::BacklogBlocksNobody>::default(),
            Box::<changes::ChangesHoldAtOnce>::default(),
            Box::<handsets::ExtendedChangesReachHandsets>::default(),
            Box::new(expiry::ExpiryHasItsOwnTimer),
        ])
    }
}

impl Checkers {
    /// A checker retires with its first complaint, since more would follow from it.
    pub fn judge(&mut self, fact: &Fact<'_>, ledger: &Ledger) -> Vec<Violation> {
        let mut violations = Vec::new();
        self.0.retain_mut(|checker| {
            let Err(complaint) = checker.judge(fact, ledger) else {
                return true;
            };
            let (promise, now) = (checker.promise(), now_millis());
            violations.push(Violation(format!(
                "promise {promise} is broken at {now} ms: {complaint}"
            )));
            false
        });
        violations
    }
}
