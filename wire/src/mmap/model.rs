//! Requests and responses, apart from their XML.

use mmsc_proto::{Address, Message, MessageId, NetworkError, Reason, SmsBody, Status};

use super::{Bind, Failure, FeatureSet, Party, names};
use crate::{Chunks, mime};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// In one request, with those of its own lists.
    pub max_destinations: usize,
    pub max_xml_depth: usize,
    /// Of one request in a batch.
    pub max_request_bytes: usize,
    pub mime: mime::Limits,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Binding {
    #[default]
    Plain,
    Soap11,
    Soap12,
    /// The working draft of SOAP 1.2 that MMAP was written against.
    SoapDraft,
}

impl Binding {
    pub fn content_type(self) -> &'static str {
        match self {
            Self::Soap12 => "application/soap+xml; charset=utf-8",
            Self::Plain | Self::Soap11 | Self::SoapDraft => "text/xml; charset=utf-8",
        }
    }

    pub(super) fn namespace(self) -> Option<&'static str> {
        match self {
            Self::Plain => None,
            Self::Soap11 => Some("http://schemas.xmlsoap.org/soap/envelope/"),
            Self::Soap12 => Some("http://www.w3.org/2003/05/soap-envelope"),
            Self::SoapDraft => Some("http://www.w3.org/2001/12/soap-envelope"),
        }
    }
}

/// What a response repeats from its request.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Context {
    pub binding: Binding,
    pub service: String,
    pub session_id: Option<String>,
    /// The sourceOperationReference.
    pub reference: Option<u32>,
}

/// An AccessControl.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Credentials {
    pub identity: String,
    pub password: Option<String>,
}

// The password stays out of logs.
impl std::fmt::Debug for Credentials {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Credentials({})", self.identity)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Feature {
    MessageSubmission,
    MessageDelivery,
    StatusReporting,
    MessageAdministration,
    ExtendedAddressing,
    ApplicationHeaders,
    NetworkSpecificationSupport,
}

impl Feature {
    pub const ALL: [Self; 7] = [
        Self::MessageSubmission,
        Self::MessageDelivery,
        Self::StatusReporting,
        Self::MessageAdministration,
        Self::ExtendedAddressing,
        Self::ApplicationHeaders,
        Self::NetworkSpecificationSupport,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::MessageSubmission => "MessageSubmission",
            Self::MessageDelivery => "MessageDelivery",
            Self::StatusReporting => "StatusReporting",
            Self::MessageAdministration => "MessageAdministration",
            Self::ExtendedAddressing => "ExtendedAddressing",
            Self::ApplicationHeaders => "ApplicationHeaders",
            Self::NetworkSpecificationSupport => "NetworkSpecificationSupport",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        let mut all = Self::ALL.into_iter();
        all.find(|feature| feature.name().eq_ignore_ascii_case(name))
    }
}

#[derive(Clone, Debug)]
pub enum Request {
    Bind(Bind),
    /// Only the message service sends this, so its content is not read.
    BindBack,
    Unbind,
    Submit(Box<Submit>),
    /// As `BindBack`.
    Deliver,
    Query(Query),
    Cancel(Cancel),
    Replace(Replace),
}

impl Request {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Bind(_) => "BindRequest",
            Self::BindBack => "BindBackRequest",
            Self::Unbind => "UnbindRequest",
            Self::Submit(_) => "SubmitRequest",
            Self::Deliver => "DeliverRequest",
            Self::Query(_) => "QueryRequest",
            Self::Cancel(_) => "CancelRequest",
            Self::Replace(_) => "ReplaceRequest",
        }
    }

    /// Those that it uses.
    pub fn features(&self) -> Vec<Feature> {
        match self {
            Self::Bind(_) | Self::BindBack | Self::Unbind => Vec::new(),
            Self::Submit(submit) => submit.features.clone(),
            Self::Deliver => vec![Feature::MessageDelivery],
            Self::Query(_) | Self::Cancel(_) | Self::Replace(_) => {
                vec![Feature::MessageAdministration]
            }
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Submit {
    /// Has its origin, headers, billing, and `sms` or content. The expiry is 0 when not given.
    /// The ID, date, addresses, content group and empty part hashes are left for the caller.
    pub message: Message,
    /// One for each part of the message's content.
    pub bodies: Vec<Chunks>,
    pub source: Option<Party>,
    /// In the order written, then those of the document's own lists.
    pub destinations: Vec<Party>,
    /// The links to lists that are not in the document.
    pub lists: Vec<String>,
    /// It is answered with an ExpandedSubmitResponse.
    pub is_expanded: bool,
    /// The answer waits for the delivery.
    pub is_immediate: bool,
    /// The URL of content that is still to be fetched and given to [`Self::attach`].
    pub external: Option<String>,
    /// The MessageRef of a DeliveryInformation.
    pub acknowledges: Option<String>,
    /// Of the XML, for the fingerprint.
    pub digest: [u8; 32],
    /// Sorted.
    pub features: Vec<Feature>,
    /// The first element or attribute that only an SMS can carry.
    pub needs_sms: Option<&'static str>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    pub message_ref: String,
    pub source: Option<Party>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Cancel {
    ByReference {
        message_ref: String,
        source: Option<Party>,
    },
    ByService {
        /// As in `ShortMessage`.
        service_type: String,
        source: Option<Party>,
        destination: Party,
    },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Replace {
    pub message_ref: String,
    pub source: Option<Party>,
    pub options: DeliveryOptions,
    pub body: Option<SmsBody>,
}

/// Times are Unix seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DeliveryOptions {
    pub earliest_delivery: Option<u64>,
    pub expires_at: Option<u64>,
    pub delivery_receipt: Option<Receipt>,
    pub read_receipt: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Receipt {
    Off,
    On,
    FailureOnly,
}

/// Numbered as SMPP's message_state. MMAP has no Undeliverable, and says Rejected for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageState {
    Enroute = 1,
    Delivered = 2,
    Expired = 3,
    Deleted = 4,
    Accepted = 6,
    Unknown = 7,
    Rejected = 8,
}

impl MessageState {
    pub fn of(status: Status, reason: Reason) -> Self {
        match status {
            Status::Indeterminate if reason == Reason::SmsAccepted => Self::Accepted,
            Status::Undeliverable if reason == Reason::SmsDeleted => Self::Deleted,
            Status::Retrieved | Status::Forwarded => Self::Delivered,
            Status::Expired => Self::Expired,
            Status::Cancelled => Self::Deleted,
            Status::Indeterminate => Self::Unknown,
            _ if status.is_final() => Self::Rejected,
            _ => Self::Enroute,
        }
    }

    pub fn from_smpp(state: u8) -> Option<Self> {
        const UNDELIVERABLE: u8 = 5;
        let mut known = names::MESSAGE_STATES.iter().map(|(_, known)| *known);
        let found = known.find(|known| *known as u8 == state);
        found.or((state == UNDELIVERABLE).then_some(Self::Rejected))
    }

    pub fn name(self) -> &'static str {
        names::name_of(names::MESSAGE_STATES, self).unwrap_or_default()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureReason {
    DestUnavailable,
    DestAddressInvalid,
    PermNetworkError,
    TempNetworkError,
}

impl FailureReason {
    pub fn name(self) -> &'static str {
        match self {
            Self::DestUnavailable => "DestUnavailable",
            Self::DestAddressInvalid => "DestAddressInvalid",
            Self::PermNetworkError => "PermNetworkError",
            Self::TempNetworkError => "TempNetworkError",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Response {
    /// With its MessageRef, if it has one.
    Success(Option<String>),
    Bound(FeatureSet),
    Error(Failure),
    Query {
        message_ref: String,
        state: MessageState,
        final_at: Option<u64>,
        network_error: Option<NetworkError>,
    },
    DeliveryError {
        failure: Failure,
        network_error: Option<NetworkError>,
        reason: Option<FailureReason>,
    },
}

impl From<Failure> for Response {
    fn from(failure: Failure) -> Self {
        Self::Error(failure)
    }
}

/// The reference to a message, or to one recipient of it.
pub fn message_ref(id: MessageId, each: Option<&Address>) -> String {
    match each {
        Some(address) => format!("{id}-{address}"),
        None => id.to_string(),
    }
}

/// The message and, where the reference names one, the recipient's address.
pub fn split_ref(reference: &str) -> Option<(MessageId, Option<&str>)> {
    let (id, address) = match reference.split_once('-') {
        Some((id, address)) => (id, Some(address)),
        None => (reference, None),
    };
    Some((id.parse().ok()?, address))
}
