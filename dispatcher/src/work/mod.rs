//! A job while the dispatcher holds it.

mod attempt;
mod ticket;

use std::{
    num::NonZeroU8,
    sync::{
        LazyLock, OnceLock,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering},
    },
};

use mmsc_config::Fallback;
use mmsc_proto::{Headers, Job, Lane, MessageId, Priority, TaskKind, random};
use mmsc_wire::{
    push::Notification,
    sms::{Segments, SmsError},
};

pub use self::{
    attempt::{Attempt, Fault},
    ticket::{Ruling, TaskKey, Ticket},
};
use crate::smpp::SubmitTemplate;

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
