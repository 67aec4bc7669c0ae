//! What the ledger counts, and what it holds against a server.

use std::fmt;

use indicatif::HumanCount;

use crate::Number;

/// A point that a recipient passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// The VASP read a successful SubmitRsp.
    Acknowledged,
    Notified,
    /// The handset fetched the message, and its content was intact.
    Retrieved,
    /// The VASP took a delivery report, whatever its status.
    Reported,
    ReadReported,
}

impl Stage {
    pub const ALL: [Self; 5] = [
        Self::Acknowledged,
        Self::Notified,
        Self::Retrieved,
        Self::Reported,
        Self::ReadReported,
    ];
}

impl fmt::Display for Stage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Acknowledged => "acknowledged",
            Self::Notified => "notified",
            Self::Retrieved => "retrieved",
            Self::Reported => "reported",
            Self::ReadReported => "read-reported",
        })
    }
}

/// The MMStatus of a delivery report or of a read report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReportStatus {
    Retrieved,
    Rejected,
    Unrecognised,
    Expired,
    Indeterminate,
    Deferred,
    Forwarded,
    DeliveryConditionNotMet,
    /// Only a handset is told this.
    Unreachable,
    Read,
    Deleted,
}

impl ReportStatus {
    pub const ALL: [Self; 11] = [
        Self::Retrieved,
        Self::Rejected,
        Self::Unrecognised,
        Self::Expired,
        Self::Indeterminate,
        Self::Deferred,
        Self::Forwarded,
        Self::DeliveryConditionNotMet,
        Self::Unreachable,
        Self::Read,
        Self::Deleted,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Retrieved => "Retrieved",
            Self::Rejected => "Rejected",
            Self::Unrecognised => "Unrecognised",
            Self::Expired => "Expired",
            Self::Indeterminate => "Indeterminate",
            Self::Deferred => "Deferred",
            Self::Forwarded => "Forwarded",
            Self::DeliveryConditionNotMet => "DeliveryConditionNotMet",
            Self::Unreachable => "Unreachable",
            Self::Read => "Read",
            Self::Deleted => "Deleted",
        }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let mut all = Self::ALL.into_iter();
        all.find(|status| status.name().eq_ignore_ascii_case(text))
    }
}

/// A broken promise.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("{count} acknowledged recipients were never {stage}; the first is {first}")]
    Lost {
        stage: Stage,
        count: u64,
        first: Number,
    },
    #[error("{0} was {1} but never submitted")]
    NeverSubmitted(Number, Stage),
    #[error("{0} was {1}, though its message was withheld or cancelled")]
    Forbidden(Number, Stage),
    #[error("{count} messages from handsets never reached the VASP intact; one is from {first}")]
    NeverDelivered { count: u64, first: Number },
    #[error("the reply of {0} was refused: {1}")]
    ReplyRefused(Number, String),
    #[error("a message from {0} reached the VASP twice, with different TransactionIDs")]
    DeliveredTwice(Number),
    #[error("{0} retrieved other content than was submitted: {1}")]
    CorruptContent(Number, String),
    #[error("{0} was {1} twice, with different statuses")]
    ConflictingStatuses(Number, Stage),
    #[error("{0} was {1} twice, with different TransactionIDs")]
    ConflictingTransactionIds(Number, Stage),
    #[error("the answers and reports for {0} have different MessageIDs")]
    ConflictingMessageIds(Number),
    #[error("{0} has a delivery report that was not asked for or was forbidden")]
    UnwantedReport(Number),
    #[error("the server did not take an answer or a report from the peer: {0}")]
    PeerRefused(String),
    #[error("the server sent something unreadable: {0}")]
    Unreadable(String),
}

/// Why a run failed. It holds the first few faults only.
#[derive(Clone, PartialEq, Eq)]
pub struct AuditError {
    pub faults: Vec<Fault>,
    pub totals: Box<Totals>,
}

impl std::error::Error for AuditError {}

impl fmt::Display for AuditError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("the audit failed")?;
        self.faults
            .iter()
            .try_for_each(|fault| write!(formatter, "\n  {fault}"))
    }
}

/// What a failing test prints.
impl fmt::Debug for AuditError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{self}\n{}", self.totals)
    }
}

/// The ledger's counts at one moment.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub submitted: u64,
    pub faults: u64,
    /// Messages from handsets that the VASP has taken, is still owed, and took again.
    pub deliveries: u64,
    pub outstanding_deliveries: u64,
    pub repeated_deliveries: u64,
    pub(super) reached: [u64; Stage::ALL.len()],
    pub(super) repeats: [u64; Stage::ALL.len()],
    pub(super) outstanding: [u64; Stage::ALL.len()],
    pub(super) statuses: [u64; ReportStatus::ALL.len()],
}

impl Totals {
    /// Recipients that have passed the stage.
    pub fn reached(&self, stage: Stage) -> u64 {
        self.reached[stage as usize]
    }

    /// How often a recipient passed the stage again.
    pub fn repeats(&self, stage: Stage) -> u64 {
        self.repeats[stage as usize]
    }

    /// Recipients that are owed the stage and have not reached it.
    pub fn outstanding(&self, stage: Stage) -> u64 {
        self.outstanding[stage as usize]
    }

    /// Reports with this status, not counting repeats.
    pub fn reports(&self, status: ReportStatus) -> u64 {
        self.statuses[status as usize]
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |count| HumanCount(count).to_string();
        let heading = ("", "recipients", "outstanding", "repeats");
        let (name, reached, outstanding, repeats) = heading;
        writeln!(
            formatter,
            "{name:<14}{reached:>12}{outstanding:>13}{repeats:>10}"
        )?;
        writeln!(
            formatter,
            "{:<14}{:>12}",
            "submitted",
            count(self.submitted)
        )?;
        let stages = Stage::ALL.map(|stage| {
            let counts = [Self::reached, Self::outstanding, Self::repeats];
            (stage.to_string(), counts.map(|count| count(self, stage)))
        });
        let deliveries = [
            self.deliveries,
            self.outstanding_deliveries,
            self.repeated_deliveries,
        ];
        for (name, counts) in stages
            .into_iter()
            .chain([("to the VASP".into(), deliveries)])
        {
            if counts != [0; 3] {
                let [reached, outstanding, repeats] = counts.map(count);
                writeln!(
                    formatter,
                    "{name:<14}{reached:>12}{outstanding:>13}{repeats:>10}"
                )?;
            }
        }
        let statuses: Vec<_> = ReportStatus::ALL
            .into_iter()
            .filter(|status| self.reports(*status) > 0)
            .map(|status| format!("{} {}", count(self.reports(status)), status.name()))
            .collect();
        if !statuses.is_empty() {
            writeln!(formatter, "{:<14}{}", "reports", statuses.join(", "))?;
        }
        write!(formatter, "{:<14}{:>12}", "faults", count(self.faults))
    }
}
