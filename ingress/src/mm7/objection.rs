//! Why a request that was understood is not carried out, as an MM7 status.

use mmsc_store::StoreError;
use mmsc_wire::mm7::{Context, Refusal, StatusCode};

pub(super) use crate::vasp::quoted;
use crate::vasp::{Ground, Veto};

/// A status code and its cause.
#[derive(Debug)]
pub(super) struct Objection(pub StatusCode, pub String);

impl Objection {
    pub(super) fn refuse(self, context: &Context) -> Refusal {
        Refusal::new(context.clone(), self.0, self.1)
    }
}

impl From<Veto> for Objection {
    fn from(Veto(ground, details): Veto) -> Self {
        let status = match ground {
            Ground::Identity => StatusCode::ImproperIdentification,
            Ground::Restricted | Ground::Sender => StatusCode::OperationRestricted,
            Ground::Address | Ground::TooManyRecipients => StatusCode::AddressError,
            Ground::ContentSize => StatusCode::ContentRefused,
            Ground::Time => StatusCode::MessageFormatCorrupt,
            Ground::UnknownLinkedMessage => StatusCode::LinkedIdNotFound,
            Ground::UnknownMessage => StatusCode::MessageIdNotFound,
            Ground::TooLate => StatusCode::NotPossible,
            Ground::Quota | Ground::NotAuthorised => StatusCode::ServiceDenied,
            Ground::RequestRate | Ground::Unavailable => StatusCode::ServiceUnavailable,
        };
        Self(status, details)
    }
}

impl From<StoreError> for Objection {
    fn from(error: StoreError) -> Self {
        Veto::from(error).into()
    }
}
