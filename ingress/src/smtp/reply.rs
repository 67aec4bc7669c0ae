//! What a client is told.

use mmsc_store::StoreError;
use mmsc_wire::{mail::ReadError, mm4::RequestStatus};

const LONGEST_TEXT_BYTES: usize = 400;

/// One line, with an enhanced status code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Reply {
    pub code: u16,
    status: &'static str,
    pub text: String,
}

impl Reply {
    pub fn new(code: u16, status: &'static str, text: impl Into<String>) -> Self {
        Self {
            code,
            status,
            text: text.into(),
        }
    }

    pub fn ok(text: impl Into<String>) -> Self {
        Self::new(250, "2.0.0", text)
    }

    pub fn out_of_turn(text: &str) -> Self {
        Self::new(503, "5.5.1", text)
    }

    pub fn line(&self) -> String {
        let printable = |letter| {
            if matches!(letter, ' '..='~') {
                letter
            } else {
                '?'
            }
        };
        let text: String = self
            .text
            .chars()
            .take(LONGEST_TEXT_BYTES)
            .map(printable)
            .collect();
        format!("{} {} {text}\r\n", self.code, self.status)
    }
}

impl From<StoreError> for Reply {
    fn from(error: StoreError) -> Self {
        tracing::warn!(%error, interface = "smtp", "a peer is told to try again");
        Self::new(
            451,
            "4.3.0",
            "The server cannot take this now; try again later",
        )
    }
}

/// Why a message is not taken, in the words of SMTP and of a RES.
#[derive(Debug)]
pub(super) struct Refusal {
    pub reply: Reply,
    pub status: RequestStatus,
}

impl Refusal {
    pub fn new(status: RequestStatus, text: impl Into<String>) -> Self {
        let (code, enhanced) = match status {
            RequestStatus::ServiceDenied => (550, "5.7.1"),
            RequestStatus::AddressUnresolved | RequestStatus::MessageNotFound => (550, "5.1.1"),
            RequestStatus::ContentNotAccepted => (552, "5.3.4"),
            _ => (554, "5.6.0"),
        };
        Self {
            reply: Reply::new(code, enhanced, text),
            status,
        }
    }
}

impl From<StoreError> for Refusal {
    fn from(error: StoreError) -> Self {
        Self {
            reply: error.into(),
            status: RequestStatus::NetworkProblem,
        }
    }
}

impl From<ReadError> for Refusal {
    fn from(error: ReadError) -> Self {
        let (status, key) = match error {
            ReadError::Header(_) => (RequestStatus::FormatCorrupt, ""),
            ReadError::HeadersTooLong { .. } => {
                (RequestStatus::ContentNotAccepted, " (smtp.header_size)")
            }
            ReadError::TooManyHeaders { .. } => (RequestStatus::ContentNotAccepted, ""),
            ReadError::TooManyParts { .. } => {
                (RequestStatus::ContentNotAccepted, " (limits.parts)")
            }
            ReadError::TooDeep { .. } => {
                (RequestStatus::ContentNotAccepted, " (limits.mime_depth)")
            }
        };
        Self::new(status, format!("{error}{key}"))
    }
}
