//! What the facts about a subscriber mean for a message.

use mmsc_config::UnknownFact;
use mmsc_proto::{Condition, Reason, Subscriber};

use crate::work::{Ruling, Work};

/// What is known about a subscriber.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Facts {
    pub mms_capable: Option<bool>,
    pub roaming: Option<bool>,
    pub barred: Option<bool>,
}

impl From<Subscriber> for Facts {
    fn from(row: Subscriber) -> Self {
        Self {
            mms_capable: row.mms_capable,
            roaming: row.roaming,
            barred: row.barred,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Conditions {
    mms_capable: bool,
    home_network: bool,
    /// A subscriber without MMS gets a text.
    has_fallback: bool,
}

impl Conditions {
    pub fn of(work: &Work) -> Self {
        let has = |condition: Condition| work.job.conditions.contains(&condition.into());
        Self {
            mms_capable: has(Condition::MmsCapable),
            home_network: has(Condition::HomeNetwork),
            has_fallback: work.fallback.is_some(),
        }
    }

    pub fn is_empty(self) -> bool {
        !self.mms_capable && !self.home_network && !self.has_fallback
    }

    /// Whether more facts could keep the message from this subscriber, or let it through.
    pub fn is_open(self, facts: Facts) -> bool {
        let may_need_text = self.has_fallback && facts.mms_capable.is_none();
        self.objection(facts).is_none()
            && (facts.barred.is_none() || may_need_text || self.lacks_fact(facts))
    }

    /// `None` when the message may go. Somebody who is not known to be barred is not.
    pub fn ruling(self, facts: Facts, unknown: UnknownFact) -> Option<Ruling> {
        let is_doubted = unknown == UnknownFact::Withhold && self.lacks_fact(facts);
        let doubt = is_doubted.then_some(Reason::UnknownSubscriber);
        self.objection(facts).or(doubt).map(Ruling::withheld)
    }

    fn objection(self, facts: Facts) -> Option<Reason> {
        if facts.barred == Some(true) {
            Some(Reason::Barred)
        } else if self.mms_capable && facts.mms_capable == Some(false) {
            Some(Reason::NotMmsCapable)
        } else if self.home_network && facts.roaming == Some(true) {
            Some(Reason::Roaming)
        } else {
            None
        }
    }

    fn lacks_fact(self, facts: Facts) -> bool {
        self.mms_capable && facts.mms_capable.is_none()
            || self.home_network && facts.roaming.is_none()
    }
}

/// What the operator imported wins, fact by fact.
pub fn merge(imported: Facts, looked_up: Facts) -> Facts {
    Facts {
        mms_capable: imported.mms_capable.or(looked_up.mms_capable),
        roaming: imported.roaming.or(looked_up.roaming),
        barred: imported.barred.or(looked_up.barred),
    }
}
