//! The error codes. MMAP defines none, so these are ours, and their values never change.

macro_rules! error_codes {
    ($($value:literal $name:ident $text:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum ErrorCode {
            $($name = $value,)*
        }

        impl ErrorCode {
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            pub fn text(self) -> &'static str {
                match self {
                    $(Self::$name => $text,)*
                }
            }
        }
    };
}

error_codes! {
    100 Malformed "The document is not well formed, or lacks an element",
    101 InvalidValue "A value is not allowed",
    102 UnsupportedOperation "The operation is not supported",
    103 LimitExceeded "The request is past a limit",
    104 NotCarried "An element or attribute cannot be carried",
    200 NotAuthenticated "The credentials are missing or wrong",
    201 NotPermitted "The application may not do this",
    202 UnknownService "The service is not known",
    203 UnknownSession "The session is not known, or has ended",
    204 FeatureUnavailable "A feature is not available",
    205 BindRefused "The bind is refused",
    206 ReturnPathFailed "The return path could not be bound",
    300 InvalidDestination "The destination is not a valid address",
    301 NoRoute "No route leads to the destination",
    302 InvalidSource "The source is not an address of the application",
    303 UnknownList "The distribution list is not known",
    304 DestinationBlocked "The destination must not have the message",
    305 LinkNotAllowed "The link names a host that is not allowed",
    306 LinkFailed "The link could not be fetched",
    400 ContentRefused "The content is refused",
    401 MessageTooLong "The message is too long",
    402 InvalidTime "The delivery time or the validity period is not allowed",
    403 BillingRefused "The billing is refused",
    500 UnknownMessage "The message is not known",
    501 TooLate "The message can no longer be changed",
    502 NetworkRefused "The network refused the request",
    503 DeliveryFailed "The message was not delivered",
    504 DeliveryTimedOut "The result of the delivery did not come in time",
    900 Throttled "Requests come too fast",
    901 QuotaExceeded "The quota is used up",
    902 Unavailable "The service cannot take the request now",
    903 Internal "The service failed",
}

impl ErrorCode {
    pub fn value(self) -> u32 {
        self as u32
    }

    pub fn from_value(value: u32) -> Option<Self> {
        Self::ALL.iter().copied().find(|code| code.value() == value)
    }
}

/// What an ErrorResponse says.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{description}")]
pub struct Failure {
    pub code: ErrorCode,
    pub description: String,
}

impl Failure {
    pub fn new(code: ErrorCode, description: impl Into<String>) -> Self {
        Self {
            code,
            description: description.into(),
        }
    }
}
