//! Why a VASP's request that was understood is not carried out. Each protocol has its code for it.

use mmsc_control::ReviseError;
use mmsc_store::StoreError;

const QUOTED_CHARACTERS: usize = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ground {
    /// It claims to be another VASP's.
    Identity,
    Restricted,
    Sender,
    Address,
    TooManyRecipients,
    ContentSize,
    Time,
    UnknownLinkedMessage,
    UnknownMessage,
    TooLate,
    RequestRate,
    Quota,
    NotAuthorised,
    Unavailable,
}

/// With the cause in words.
#[derive(Debug)]
pub(crate) struct Veto(pub Ground, pub String);

impl Veto {
    /// Another VASP's message gets the same answer as one that never was.
    pub(crate) fn unknown_message(message_id: &str) -> Self {
        let details = format!("this VASP has no message {}", quoted(message_id));
        Self(Ground::UnknownMessage, details)
    }

    pub(crate) fn of_revision(error: ReviseError, message_id: &str) -> Self {
        match error {
            ReviseError::Unknown => Self::unknown_message(message_id),
            ReviseError::Store(error) => error.into(),
            ReviseError::Cancelled | ReviseError::Finished => {
                Self(Ground::TooLate, error.to_string())
            }
        }
    }
}

impl From<StoreError> for Veto {
    fn from(error: StoreError) -> Self {
        Self(Ground::Unavailable, error.to_string())
    }
}

/// A sender's text, cut short, to stand in an explanation.
pub(crate) fn quoted(text: &str) -> String {
    let start: String = text.chars().take(QUOTED_CHARACTERS).collect();
    let rest = if start.len() < text.len() { "…" } else { "" };
    format!("\"{start}{rest}\"")
}
