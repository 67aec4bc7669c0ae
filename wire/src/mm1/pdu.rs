//! A decoded PDU.

use bytes::Bytes;
use mmsc_proto::{ContentClass, MessageClass, Parameter, Part, Priority, ReadStatus};

use super::{MessageType, MmStatus, RetrieveStatus, Version};

#[derive(Clone, Debug, PartialEq)]
pub struct Pdu {
    pub message_type: MessageType,
    /// In wire order, without the message type and the content type.
    pub headers: Vec<Header>,
    /// Lower case, without parameters.
    pub content_type: Option<String>,
    pub content_parameters: Vec<Parameter>,
    /// The leaves of the content, as slices of the input unless they had a
    /// transfer encoding. They are not hashed: `Part::hash` is empty.
    pub parts: Vec<(Part, Bytes)>,
}

/// Addresses are as the PDU spells them, `/TYPE=PLMN` included. Dates are Unix seconds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Header {
    TransactionId(String),
    Version(Version),
    MessageId(String),
    Date(u64),
    /// None asks the server to fill in the address.
    From(Option<String>),
    To(String),
    Cc(String),
    Bcc(String),
    Subject(String),
    Class(MessageClass),
    /// A class that the model does not have.
    OtherClass(String),
    Priority(Priority),
    Expiry(Time),
    DeliveryTime(Time),
    SenderVisible(bool),
    DeliveryReport(bool),
    ReadReport(bool),
    ReportAllowed(bool),
    ContentLocation(String),
    MessageSize(u64),
    Status(MmStatus),
    StatusText(String),
    ReadStatus(ReadStatus),
    RetrieveStatus(RetrieveStatus),
    RetrieveText(String),
    /// The code as it is on the wire: 0x80 is Ok.
    ResponseStatus(u8),
    ResponseText(String),
    /// The code as it is on the wire: 0x80 is Success.
    StoreStatus(u8),
    StoreStatusText(String),
    PreviouslySentBy {
        forward_count: u64,
        address: String,
    },
    PreviouslySentDate {
        forward_count: u64,
        date: u64,
    },
    DistributionAllowed(bool),
    ContentClass(ContentClass),
    DrmContent(bool),
    AdaptationAllowed(bool),
    ApplicationId(String),
    ReplyApplicationId(String),
    AuxiliaryApplicationInfo(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Time {
    /// Unix seconds.
    Absolute(u64),
    /// Seconds from the arrival of the PDU.
    Relative(u64),
}

/// The values of one kind of header.
macro_rules! values {
    ($pdu:ident, $variant:ident) => {
        $pdu.headers.iter().filter_map(|header| match header {
            Header::$variant(value) => Some(value),
            _ => None,
        })
    };
}

/// Accessors for headers that occur once. If one is repeated, the first counts.
macro_rules! accessors {
    ($($name:ident: $variant:ident,)+) => {$(
        pub fn $name(&self) -> Option<&str> {
            values!(self, $variant).next().map(String::as_str)
        }
    )+};
    ($($name:ident: $variant:ident -> $value:ty,)+) => {$(
        pub fn $name(&self) -> Option<$value> {
            values!(self, $variant).next().copied()
        }
    )+};
}

impl Pdu {
    accessors! {
        transaction_id: TransactionId,
        message_id: MessageId,
        content_location: ContentLocation,
        subject: Subject,
        retrieve_text: RetrieveText,
        response_text: ResponseText,
        application_id: ApplicationId,
        reply_application_id: ReplyApplicationId,
        auxiliary_application_info: AuxiliaryApplicationInfo,
    }

    accessors! {
        version: Version -> Version,
        date: Date -> u64,
        class: Class -> MessageClass,
        priority: Priority -> Priority,
        expiry: Expiry -> Time,
        message_size_bytes: MessageSize -> u64,
        delivery_report: DeliveryReport -> bool,
        read_report: ReadReport -> bool,
        report_allowed: ReportAllowed -> bool,
        status: Status -> MmStatus,
        read_status: ReadStatus -> ReadStatus,
        retrieve_status: RetrieveStatus -> RetrieveStatus,
        response_status: ResponseStatus -> u8,
        distribution_allowed: DistributionAllowed -> bool,
        content_class: ContentClass -> ContentClass,
        drm_content: DrmContent -> bool,
    }

    /// None also when the handset leaves it to the server.
    pub fn from(&self) -> Option<&str> {
        values!(self, From).next()?.as_deref()
    }

    pub fn to(&self) -> impl Iterator<Item = &str> {
        values!(self, To).map(String::as_str)
    }

    pub fn cc(&self) -> impl Iterator<Item = &str> {
        values!(self, Cc).map(String::as_str)
    }

    pub fn bcc(&self) -> impl Iterator<Item = &str> {
        values!(self, Bcc).map(String::as_str)
    }

    /// A parameter of the Content-Type, such as `start`.
    pub fn content_parameter(&self, name: &str) -> Option<&str> {
        let mut parameters = self.content_parameters.iter();
        let found = parameters.find(|parameter| parameter.name == name);
        found.map(|parameter| parameter.value.as_str())
    }
}
