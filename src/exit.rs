//! What the exit status tells a script.

use std::fmt::Display;

use mmsc_net::NetError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    /// A fault on this side, such as a bad file.
    Failed = 1,
    Usage = 2,
    /// The same command may work later.
    Unavailable = 3,
    Refused = 4,
    NotFound = 5,
    /// Done, with something to look at: rejected rows, failed recipients, a link that is down.
    Flawed = 6,
    Interrupted = 130,
    /// As if by SIGPIPE.
    PipeClosed = 141,
}

/// An error with a status other than [`Exit::Failed`].
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Failure {
    exit: Exit,
    cause: String,
}

impl Exit {
    pub fn because(self, cause: impl Display) -> anyhow::Error {
        let cause = cause.to_string();
        Failure { exit: self, cause }.into()
    }

    pub fn flawed_if(is_flawed: bool) -> Self {
        if is_flawed { Self::Flawed } else { Self::Done }
    }

    pub fn of(error: &anyhow::Error) -> Self {
        match (error.downcast_ref::<Failure>(), error.downcast_ref()) {
            (Some(failure), _) => failure.exit,
            (_, Some(NetError::Unreachable(_) | NetError::Broken(_) | NetError::TimedOut)) => {
                Self::Unavailable
            }
            _ => Self::Failed,
        }
    }
}
