use mmsc_wire::mm1::MmStatus;

/// What a handset does with a notification.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Behaviour {
    Ignore,
    /// Fetches, and sends NotifyResp retrieved.
    Retrieve,
    /// As `Retrieve`, and then sends a read report if the message asks for one.
    #[default]
    RetrieveAndRead,
    /// As `RetrieveAndRead`, and then sends this text to the VASP, at its cost where it offers that.
    Reply(&'static str),
    /// As `Retrieve`, with Report-Allowed: No.
    ForbidReport,
    /// Sends NotifyResp deferred, fetches, and sends Acknowledge.
    DeferThenFetch,
    /// The first half of `DeferThenFetch`.
    Defer,
    /// The second half of `DeferThenFetch`.
    FetchAndAcknowledge,
    /// Fetches and says nothing.
    FetchOnly,
    /// Fetches twice, and sends both NotifyResp retrieved and Acknowledge.
    FetchTwice,
    Reject,
    Unrecognised,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    ForbidReport,
    Fetch,
    Respond(MmStatus),
    Acknowledge,
    ReportRead,
    Reply,
}

impl Behaviour {
    pub(super) fn steps(self) -> &'static [Step] {
        use MmStatus::{Deferred, Rejected, Retrieved, Unrecognised};
        use Step::{Acknowledge, Fetch, ReportRead, Respond};
        match self {
            Self::Ignore => &[],
            Self::Retrieve => &[Fetch, Respond(Retrieved)],
            Self::RetrieveAndRead => &[Fetch, Respond(Retrieved), ReportRead],
            Self::Reply(_) => &[Fetch, Respond(Retrieved), ReportRead, Step::Reply],
            Self::ForbidReport => &[Fetch, Step::ForbidReport, Respond(Retrieved)],
            Self::DeferThenFetch => &[Respond(Deferred), Fetch, Acknowledge],
            Self::Defer => &[Respond(Deferred)],
            Self::FetchAndAcknowledge => &[Fetch, Acknowledge],
            Self::FetchOnly => &[Fetch],
            Self::FetchTwice => &[Fetch, Fetch, Respond(Retrieved), Acknowledge],
            Self::Reject => &[Respond(Rejected)],
            Self::Unrecognised => &[Respond(Unrecognised)],
        }
    }
}
