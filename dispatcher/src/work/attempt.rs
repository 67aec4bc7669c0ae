//! What a sender says of a ticket that it has tried.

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
