//! All that the checkers learn of a run. The trace is these, one a line.

use std::fmt;

use mmsc_proto::{BatchKey, Flow, MessageId, Reason, RecipientKey, Status};
use mmsc_store::{ContentKey, Table};

use crate::process::Process;

macro_rules! listed {
    ($(#[$about:meta])* $name:ident { $($(#[$note:meta])* $variant:ident,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $name { $($(#[$note])* $variant,)* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];
        }
    };
}

listed! {
    Fault {
        Crash,
        /// An orderly stop, and then a new process.
        Restart,
        /// Its calls and its queues stand still, and it may lose its partitions meanwhile.
        Freeze,
        FailBeforeEffect,
        FailAfterEffect,
        /// The call fails, and takes effect later.
        EffectAfterFailure,
        SlowCall,
        Outage,
        LostRecord,
        RepeatedRecord,
        StalledPartition,
        MovedPartitions,
        /// It hears late that its partitions have moved.
        StaleOwner,
        LateAnswer,
        DoubleAnswer,
        NoAnswer,
        TemporaryError,
        HangUp,
    }
}

listed! {
    /// What must come about in some seed, or the checkers would have nothing to judge.
    Situation {
        StaleOwnerFenced,
        WriteLostInCrash,
        UnsyncedRecordsLost,
        RetryOfUnansweredRecognised,
        RetryAfterRemoval,
        PartShared,
OutlivedTheFaults,
        CampaignOnSeveralRouters,
        CreditUsedUp,
        NotificationRepeated,
        ReportRepeated,
        ChargeRepeated,
        ReportForbidden,
        BystanderBesideBacklog,
        RetrievalAfterCancel,
        RetrievalAfterReplace,
        ReplacedOnHandsets,
        Resumed,
Recalled,
        ExpiredWhilePaused,
        ExpiredOnDeadLink,
    }
}

/// One recipient of one message.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Who {
    pub message: MessageId,
    pub number: u64,
}

impl fmt::Debug for Who {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/+{}", self.message, self.number)
    }
}

/// Shows a key as the server's log does.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Shown<T>(pub T);

impl fmt::Debug for Shown<MessageId> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", self.0)
    }
}

impl fmt::Debug for Shown<BatchKey> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.0.message_id(), self.0.number)
    }
}

impl fmt::Debug for Shown<RecipientKey> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?}-{}", Shown(self.0.batch_key()), self.0.slot)
    }
}

impl fmt::Debug for Shown<ContentKey> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hash = blake3::Hash::from(self.0.hash).to_hex();
        write!(formatter, "{}/{}", self.0.group, &hash[..8])
    }
}

impl fmt::Debug for Shown<&Flow> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lane = self.0.lane.clone().unwrap_or_default();
        write!(formatter, "{lane} for {}", self.0.sender)
    }
}

#[derive(Debug)]
#[allow(dead_code, reason = "some fields are only for the trace")]
pub enum Fact<'a> {
    Started(Process),
    Struck {
        fault: Fault,
        victim: Option<Process>,
        lasts_millis: u64,
    },
    Assigned {
        process: Process,
        topic: &'static str,
        partitions: &'a [usize],
    },
    /// A router's step has failed, so it reads all afresh.
    StepFailed(Process),

    // The facts of a commit's rows follow it. The ledger has them all by then.
    Committed {
        process: Process,
        tables: &'a [(Table, usize)],
    },
    MessageStored {
        id: Shown<MessageId>,
        revision: u32,
    },
    MessageRemoved(Shown<MessageId>),
    BatchMade(Shown<BatchKey>),
    BatchChanged {
        key: Shown<BatchKey>,
        by: Process,
    },
    BatchRemoved(Shown<BatchKey>),
    Moved {
        who: Who,
        from: Status,
        to: Status,
        reason: Reason,
    },
    PartWritten {
        process: Process,
        key: Shown<ContentKey>,
    },
    PartDropped(Shown<ContentKey>),
    Released {
        router: Process,
        batch: Shown<BatchKey>,
        flow: Shown<&'a Flow>,
        release: u64,
        tasks: usize,
        deadline: u64,
    },
    Answered {
        release: u64,
        tasks: usize,
    },

    /// A submit or an extended replace has got a MessageID.
    Accepted {
        request: usize,
        id: Shown<MessageId>,
        numbers: Numbers<'a>,
    },
    /// A cancel or a replace has been told that there is no such message.
    NotFound(Shown<MessageId>),
    Cancelled(Shown<MessageId>),
    Replaced {
        id: Shown<MessageId>,
        text: &'a str,
    },
    Pushed {
        dispatcher: Process,
        who: Who,
        token: Shown<RecipientKey>,
    },
    /// The SMSC says that it will never reach the number.
    Refused(Who),
    /// An M-Cancel.req.
    Recalled(Who),
    Asked(Who),
    Served {
        who: Who,
        /// That of the record when the handset asked.
        since_revision: u32,
        /// `None` for a refusal.
        text: Option<&'a str>,
    },
    /// A handset is about to give its last word.
    Says {
        who: Who,
        status: Status,
        forbids_report: bool,
    },
    /// The server has confirmed that word.
    Heard(Who, Status),
    Reported {
        who: Who,
        transaction_id: &'a str,
        status: &'a str,
        is_taken: bool,
    },
    Charged {
        who: Who,
        status: &'a str,
        record: Digest,
        is_taken: bool,
    },
    /// A process has done so much in one second that it must be going round in circles.
    Spinning(Process),
    Second,
    /// Nothing is left to do, or the time is up.
    Ended,
}

/// Recipients, of which the trace has only the count.
#[derive(Clone, Copy)]
pub struct Numbers<'a>(pub &'a [u64]);

impl fmt::Debug for Numbers<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", self.0.len())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Digest(blake3::Hash);

impl Digest {
    pub fn of(text: &str) -> Self {
        Self(blake3::hash(text.as_bytes()))
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.to_hex()[..16])
    }
}
