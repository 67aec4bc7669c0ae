//! A job while the dispatcher holds it, and the ticket that stands for one of its tasks.

use std::sync::{
    Arc, LazyLock, OnceLock,
    atomic::{AtomicBool, AtomicUsize, Ordering},
};

use mmsc_proto::{Headers, Job, MessageId, RecipientKey, Task};
use mmsc_wire::push::Notification;

use crate::smpp::SubmitTemplate;

pub struct Work {
    pub job: Job,
    /// Made when the first task is sent, and shared by the rest.
    pub notification: OnceLock<Notification>,
    pub submit: OnceLock<SubmitTemplate>,
    unfinished_tasks: AtomicUsize,
    has_had_problem: AtomicBool,
}

impl Work {
    pub fn new(job: Job) -> Self {
        Self {
            unfinished_tasks: job.tasks.len().into(),
            job,
            notification: OnceLock::new(),
            submit: OnceLock::new(),
            has_had_problem: false.into(),
        }
    }

    pub fn message_id(&self) -> MessageId {
        self.job.batch.unwrap_or_default().message_id()
    }

    pub fn headers(&self) -> &Headers {
        static NONE: LazyLock<Headers> = LazyLock::new(Headers::default);
        self.job.headers.as_ref().unwrap_or_else(|| &NONE)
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
        }
    }

    pub fn task(&self) -> &Task {
        &self.work.job.tasks[self.index]
    }

    pub fn recipient(&self) -> RecipientKey {
        self.work
            .job
            .batch
            .unwrap_or_default()
            .recipient(self.task().slot)
    }

    pub fn key(&self) -> TaskKey {
        TaskKey(self.recipient(), self.task().kind, self.task().sequence)
    }

    pub fn is_too_late(&self, unix_seconds: u64) -> bool {
        !self.continues && self.work.is_overdue(unix_seconds)
    }
}

/// What came of one try. The texts are for the log, so they hold no secret and no number.
#[derive(Debug, PartialEq)]
pub enum Attempt {
    /// The peer took the task, or the last of its segments.
    Sent,
    /// The peer took a segment that is not the last.
    SegmentSent,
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
