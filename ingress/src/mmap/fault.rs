//! Why a request is not carried out, as an MMAP error code.

use mmsc_control::{
    ReviseError,
    sms::{AdminError, Unfit},
};
use mmsc_store::StoreError;
use mmsc_wire::{
    mime::{MimeError, MimeErrorKind},
    mmap::{ErrorCode, Failure},
};

use crate::{
    http::UploadError,
    vasp::{
        Ground, Veto,
        addresses::{Flaw, Unusable},
    },
};

/// A code and its cause.
#[derive(Debug)]
pub(super) struct Fault(pub ErrorCode, pub String);

impl Fault {
    pub(super) fn of_change(error: AdminError, reference: &str) -> Self {
        let cause = error.to_string();
        match error {
            AdminError::Revise(error) => Self::of_revision(error, reference),
            AdminError::Unfit(unfit) => unfit.into(),
            AdminError::NotCarried(_) => Self(ErrorCode::NotCarried, cause),
            AdminError::Unlike | AdminError::Refused(_) => Self(ErrorCode::NetworkRefused, cause),
            AdminError::NoAnswer => Self(ErrorCode::Unavailable, cause),
        }
    }

    pub(super) fn of_revision(error: ReviseError, reference: &str) -> Self {
        Veto::of_revision(error, reference).into()
    }
}

impl From<Fault> for Failure {
    fn from(Fault(code, cause): Fault) -> Self {
        Self::new(code, cause)
    }
}

impl From<Failure> for Fault {
    fn from(failure: Failure) -> Self {
        Self(failure.code, failure.description)
    }
}

impl From<Veto> for Fault {
    fn from(Veto(ground, cause): Veto) -> Self {
        let code = match ground {
            Ground::Identity => ErrorCode::NotAuthenticated,
            Ground::Restricted => ErrorCode::NotPermitted,
            Ground::Sender => ErrorCode::InvalidSource,
            Ground::Address => ErrorCode::InvalidDestination,
            Ground::TooManyRecipients => ErrorCode::LimitExceeded,
            Ground::ContentSize => ErrorCode::MessageTooLong,
            Ground::Time => ErrorCode::InvalidTime,
            Ground::UnknownLinkedMessage | Ground::UnknownMessage => ErrorCode::UnknownMessage,
            Ground::TooLate => ErrorCode::TooLate,
            Ground::RequestRate => ErrorCode::Throttled,
            Ground::Quota => ErrorCode::QuotaExceeded,
            Ground::NotAuthorised => ErrorCode::BillingRefused,
            Ground::Unavailable => ErrorCode::Unavailable,
        };
        Self(code, cause)
    }
}

impl From<Unusable> for Fault {
    fn from(Unusable(flaw, cause): Unusable) -> Self {
        let code = match flaw {
            Flaw::Invalid => ErrorCode::InvalidDestination,
            Flaw::NoRoute => ErrorCode::NoRoute,
            Flaw::Forbidden => ErrorCode::DestinationBlocked,
        };
        Self(code, cause)
    }
}

impl From<Unfit> for Fault {
    fn from(unfit: Unfit) -> Self {
        let code = match unfit {
            Unfit::TooLong { .. } => ErrorCode::MessageTooLong,
            _ => ErrorCode::InvalidValue,
        };
        Self(code, unfit.to_string())
    }
}

impl From<StoreError> for Fault {
    fn from(error: StoreError) -> Self {
        Veto::from(error).into()
    }
}

impl From<UploadError> for Fault {
    fn from(error: UploadError) -> Self {
        let code = match error {
            UploadError::TooLarge(_) => ErrorCode::LimitExceeded,
            UploadError::Broken(_) => ErrorCode::Malformed,
            UploadError::TooSlow(_) | UploadError::Overloaded(_) => ErrorCode::Unavailable,
        };
        Self(code, error.to_string())
    }
}

impl From<MimeError> for Fault {
    fn from(error: MimeError) -> Self {
        let code = match error.kind {
            MimeErrorKind::TooManyParts { .. }
            | MimeErrorKind::TooDeep { .. }
            | MimeErrorKind::HeadersTooLong { .. } => ErrorCode::LimitExceeded,
            _ => ErrorCode::Malformed,
        };
        Self(code, error.to_string())
    }
}
