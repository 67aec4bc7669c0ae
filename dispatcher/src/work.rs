//! A job while the dispatcher holds it, and the ticket that stands for one of its tasks.

use std::{
    num::NonZeroU8,
    sync::{
        Arc, LazyLock, OnceLock,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering},
    },
};

use mmsc_config::Fallback;
use mmsc_proto::{
    Address, Headers, Job, Lane, MessageId, Priority, Reason, RecipientKey, SmscCopy, Task,
    TaskKind, Verdict, random,
};
use mmsc_wire::{
    push::Notification,
    sms::{Segments, SmsError},
};

use crate::{screening::Facts, smpp::SubmitTemplate};

/// A job with more is taken to be part of a campaign.
const TASKS_OF_A_SMALL_JOB: usize = 8;

pub struct Work {
    pub job: Job,
    /// Tells it from another copy of the same job.
    pub serial: u64,
    /// How many tasks its sender may send in one turn.
    pub weight: NonZeroU8,
    /// Set where a text with a link may stand in for a notification.
    pub fallback: Option<Fallback>,
    /// Made when the first notification is sent, and shared by the rest. The second says Stored.
    pub pushes: [OnceLock<Notification>; 2],
    pub submit: OnceLock<SubmitTemplate>,
    segments: OnceLock<Result<Segments, SmsError>>,
    screened_in: AtomicU64,
    unfinished_tasks: AtomicUsize,
    has_had_problem: AtomicBool,
}

impl Work {
    pub fn new(job: Job, weight: NonZeroU8) -> Self {
        Self {
            unfinished_tasks: job.tasks.len().into(),
            job,
            serial: random(),
            weight,
            fallback: None,
            pushes: Default::default(),
            submit: OnceLock::new(),
            segments: OnceLock::new(),
            screened_in: u64::MAX.into(),
            has_had_problem: false.into(),
        }
    }

    pub fn lane(&self) -> &Lane {
        let lane = self.job.flow.as_ref().and_then(|flow| flow.lane.as_ref());
        lane.unwrap_or(&Lane { kind: None })
    }

    pub fn priority(&self) -> Priority {
        self.job
            .flow
            .as_ref()
            .map_or(Priority::Normal, |flow| flow.priority())
    }

    /// Whose message it is. `None` for a subscriber's.
    pub fn vasp_id(&self) -> Option<&str> {
        Some(self.job.flow.as_ref()?.sender.as_str()).filter(|id| !id.is_empty())
    }

    pub fn is_small(&self) -> bool {
        self.job.tasks.len() <= TASKS_OF_A_SMALL_JOB
    }

    /// The indices of those tasks.
    pub fn notifications(&self) -> impl Iterator<Item = usize> {
        let tasks = self.job.tasks.iter().enumerate();
        tasks.filter_map(|(index, task)| {
            (task.kind == i32::from(TaskKind::Notification)).then_some(index)
        })
    }

    /// The bulletin's edition from before the store was read for it, or the highest if it never was.
    pub fn screened_in(&self) -> u64 {
        self.screened_in.load(Ordering::Relaxed)
    }

    pub fn note_screening(&self, edition: u64) {
        self.screened_in.store(edition, Ordering::Relaxed);
    }

    pub fn message_id(&self) -> MessageId {
        self.job.batch.unwrap_or_default().message_id()
    }

    pub fn headers(&self) -> &Headers {
        static NONE: LazyLock<Headers> = LazyLock::new(Headers::default);
        self.job.headers.as_ref().unwrap_or_else(|| &NONE)
    }

    /// For a message that travels as SMS. It is encoded once.
    pub fn segments(&self) -> Option<&Result<Segments, SmsError>> {
        let sms = self.job.sms.as_ref()?;
        Some(self.segments.get_or_init(|| Segments::of(sms)))
    }

    pub fn is_overdue(&self, unix_seconds: u64) -> bool {
        unix_seconds >= self.job.deadline
    }

    /// Returns whether that was the last.
    pub fn finish_task(&self) -> bool {
        self.unfinished_tasks.fetch_sub(1, Ordering::Relaxed) == 1
    }

    /// Returns whether it is the job's first.
    pub fn note_problem(&self) -> bool {
        !self.has_had_problem.swap(true, Ordering::Relaxed)
    }
}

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

/// What came of one try. The texts are for the log, so they hold no secret and no number.
#[derive(Clone, Debug, PartialEq)]
pub enum Attempt {
    /// The peer took the task, or the last of its segments.
    Sent,
    /// The peer took a segment that is not the last.
    SegmentSent,
    /// A mail server or an SMSC took the task, and a RES, a report or a receipt is to come.
    Transferred {
        resend_seconds: u32,
    },
    /// A mail server or an SMSC took the message, and nothing is to come.
    HandedOff,
    /// The message has changed since the job was made.
    Outdated,
    Refused(String),
    Failed(String),
    /// Nothing was written, and nothing is known to be wrong.
    Returned,
    Fault(Fault, String),
}

/// A fault of the link, which is no verdict on the task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// There was no connection to write to.
    Unreachable,
    /// The peer asked for less traffic.
    Throttled,
    /// The peer said that it cannot, or will not, serve us.
    Declined,
    /// The connection ended after the task was written.
    Broken,
    TimedOut,
}
