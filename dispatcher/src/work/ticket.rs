//! One task of a job, on its way through a lane.

use std::sync::Arc;

use mmsc_proto::{Address, Reason, RecipientKey, SmscCopy, Task, TaskKind, Verdict};

use super::Work;
use crate::screening::Facts;

/// The duty to give one task its outcome. Whoever takes it from a lane hands it back there.
pub struct Ticket {
    pub work: Arc<Work>,
    /// Within the job's tasks.
    pub index: usize,
    /// The SMS of a concatenated notification that is next, from 0.
    pub segment: usize,
    /// The previous segment has just been accepted, so neither deadline nor stop holds this one.
    pub continues: bool,
    /// It may be what breaks connections, so it must have one to itself.
    pub goes_alone: bool,
    /// The round of the lane's gate in which it was let through.
    pub round: u64,
    /// How many answers the lane had had by then.
    pub answers_before: u64,
    /// What screening knows of the recipient so far.
    pub facts: Facts,
    /// The message is in the recipient's MMBox.
    pub is_stored: bool,
    /// From a VASP's answer to a delivery.
    pub service_code: Option<Box<str>>,
    /// A mail server's words about a refusal or a failure, or the link that a number is ported to.
    pub remark: Option<Box<str>>,
    /// The subscriber table has said that this is the number's link.
    pub is_routed: bool,
    /// The SMSC's IDs for the segments so far, where they are kept.
    pub smsc_copy: Option<Box<SmscCopy>>,
}

/// How a task ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ruling {
    pub verdict: Verdict,
    pub reason: Reason,
    pub resend_seconds: u32,
}

impl Ruling {
    pub const LOOKUP_FAILED: Self = Self {
        verdict: Verdict::Failed,
        reason: Reason::LookupFailed,
        resend_seconds: 0,
    };

    pub fn withheld(reason: Reason) -> Self {
        Self {
            verdict: Verdict::Withheld,
            reason,
            resend_seconds: 0,
        }
    }
}

impl From<Verdict> for Ruling {
    fn from(verdict: Verdict) -> Self {
        Self {
            verdict,
            reason: Reason::None,
            resend_seconds: 0,
        }
    }
}

/// Names a task across the jobs that carry it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TaskKey(RecipientKey, i32, u32);

impl Ticket {
    pub fn new(work: Arc<Work>, index: usize) -> Self {
        Self {
            work,
            index,
            segment: 0,
            continues: false,
            goes_alone: false,
            round: 0,
            answers_before: 0,
            facts: Facts::default(),
            is_stored: false,
            service_code: None,
            remark: None,
            is_routed: false,
            smsc_copy: None,
        }
    }

    /// One for each task of the job.
    pub fn all(work: &Arc<Work>) -> impl Iterator<Item = Self> {
        (0..work.job.tasks.len()).map(|index| Self::new(work.clone(), index))
    }

    pub fn is_notification(&self) -> bool {
        self.task().kind == i32::from(TaskKind::Notification)
    }

    /// Whether it is a notification whose place a text with a link takes.
    pub fn goes_as_link(&self) -> bool {
        self.task().as_link
            || self.work.fallback.is_some()
                && self.facts.mms_capable == Some(false)
                && self.is_notification()
    }

    /// Whether no batch owes it, so that no router waits for its outcome.
    pub fn is_unowed(&self) -> bool {
        matches!(self.task().kind(), TaskKind::Mail | TaskKind::Command)
    }

    pub fn task(&self) -> &Task {
        &self.work.job.tasks[self.index]
    }

    /// The recipient's, if it has one.
    pub fn number(&self) -> Option<u64> {
        self.task().recipient.as_ref().and_then(Address::as_number)
    }

    pub fn recipient(&self) -> RecipientKey {
        self.work
            .job
            .batch
            .unwrap_or_default()
            .recipient(self.task().slot)
    }

    /// Names the recipient among those of all messages, and gives away no address or token.
    pub fn name(&self) -> String {
        let batch = self.recipient().batch_key();
        format!(
            "{}-{}-{}",
            batch.message_id(),
            batch.number,
            self.task().slot
        )
    }

    pub fn key(&self) -> TaskKey {
        TaskKey(self.recipient(), self.task().kind, self.task().sequence)
    }

    pub fn is_too_late(&self, unix_seconds: u64) -> bool {
        !self.continues && self.work.is_overdue(unix_seconds)
    }
}
