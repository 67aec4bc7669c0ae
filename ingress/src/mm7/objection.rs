//! Why a request that was understood is not carried out.

use mmsc_control::ReviseError;
use mmsc_store::StoreError;
use mmsc_wire::mm7::{Context, Refusal, StatusCode};

const QUOTED_CHARACTERS: usize = 80;

/// A status code and its cause.
#[derive(Debug)]
pub(super) struct Objection(pub StatusCode, pub String);

impl Objection {
    pub(super) fn refuse(self, context: &Context) -> Refusal {
        Refusal::new(context.clone(), self.0, self.1)
    }

    /// Another VASP's message gets the same answer as one that never was.
    pub(super) fn unknown_message(message_id: &str) -> Self {
        let details = format!("this VASP has no message {}", quoted(message_id));
        Self(StatusCode::MessageIdNotFound, details)
    }

    pub(super) fn of_revision(error: ReviseError, message_id: &str) -> Self {
        match error {
            ReviseError::Unknown => Self::unknown_message(message_id),
            ReviseError::Store(error) => error.into(),
            ReviseError::Cancelled | ReviseError::Finished => {
                Self(StatusCode::NotPossible, error.to_string())
            }
        }
    }
}

impl From<StoreError> for Objection {
    fn from(error: StoreError) -> Self {
        Self(StatusCode::ServiceUnavailable, error.to_string())
    }
}

/// A sender's text, cut short, to stand in an explanation.
pub(super) fn quoted(text: &str) -> String {
    let start: String = text.chars().take(QUOTED_CHARACTERS).collect();
    let rest = if start.len() < text.len() { "…" } else { "" };
    format!("\"{start}{rest}\"")
}
