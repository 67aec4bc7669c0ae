//! Status codes, and the refusal of a request.

use std::fmt;

use super::{Context, read_context};
use crate::mime::MimeError;

macro_rules! status_codes {
    ($($code:literal $name:ident $text:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr(u16)]
        pub enum StatusCode {
            $($name = $code,)*
        }

        impl StatusCode {
            /// The standard StatusText.
            pub fn text(self) -> &'static str {
                match self {
                    $(Self::$name => $text,)*
                }
            }

            fn defined(code: u64) -> Option<Self> {
                match code {
                    $($code => Some(Self::$name),)*
                    _ => None,
                }
            }
        }
    };
}

status_codes! {
    1000 Success "Success",
    1100 PartialSuccess "Partial success",
    2000 ClientError "Client error",
    2001 OperationRestricted "Operation restricted",
    2002 AddressError "Address Error",
    2003 AddressNotFound "Address Not Found",
    2004 ContentRefused "Multimedia content refused",
    2005 MessageIdNotFound "Message ID Not found",
    2006 LinkedIdNotFound "LinkedID not found",
    2007 MessageFormatCorrupt "Message format corrupt",
    2008 ApplicationIdNotFound "Application ID not found",
    2009 ReplyApplicationIdNotFound "Reply Application ID not found",
    3000 ServerError "Server Error",
    3001 NotPossible "Not Possible",
    3002 MessageRejected "Message rejected",
    3003 MultipleAddressesNotSupported "Multiple addresses not supported",
    3004 ApplicationAddressingNotSupported "Application Addressing not supported",
    4000 GeneralServiceError "General service error",
    4001 ImproperIdentification "Improper identification",
    4002 UnsupportedVersion "Unsupported version",
    4003 UnsupportedOperation "Unsupported operation",
    4004 ValidationError "Validation error",
    4005 ServiceError "Service error",
    4006 ServiceUnavailable "Service unavailable",
    4007 ServiceDenied "Service denied",
    4008 ApplicationDenied "Application denied",
}

impl StatusCode {
    pub fn code(self) -> u16 {
        self as u16
    }

    /// An unknown code counts as its thousand, and as 3000 outside the four classes.
    pub fn from_code(code: u64) -> Self {
        Self::defined(code)
            .or_else(|| Self::defined(code / 1000 * 1000))
            .unwrap_or(Self::ServerError)
    }

    /// True when the fault is not in the request.
    pub(super) fn blames_server(self) -> bool {
        matches!(self.code(), 3000..=4000 | 4005 | 4006)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RefusalKind {
    Status(StatusCode),
    /// The `Client.TransactionID` fault, which has no status code.
    TransactionId,
    /// SOAP's own fault for a header that we must act on and do not know. It has none either.
    MustUnderstand,
}

/// Why a request is not accepted, and how to address the answer.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub struct Refusal {
    pub context: Context,
    pub kind: RefusalKind,
    /// What was wrong and where.
    pub details: String,
}

impl Refusal {
    pub fn new(context: Context, status: StatusCode, details: impl Into<String>) -> Self {
        Self {
            context,
            kind: RefusalKind::Status(status),
            details: details.into(),
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let RefusalKind::Status(status) = self.kind {
            write!(formatter, "{}: ", status.text())?;
        }
        formatter.write_str(&self.details)
    }
}

impl From<MimeError> for Refusal {
    fn from(error: MimeError) -> Self {
        let context = read_context(&error.partial);
        Self::new(context, StatusCode::ContentRefused, error.to_string())
    }
}
