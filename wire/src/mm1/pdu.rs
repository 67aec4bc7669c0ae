//! A decoded PDU.

use bytes::Bytes;
use mmsc_proto::{ContentClass, MailboxState, MessageClass, Parameter, Part, Priority, ReadStatus};

use super::{
    Attribute, FlagAction, MessageType, MmStatus, Offer, ResponseStatus, RetrieveStatus,
    StoreStatus, Version,
};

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
    ResponseStatus(ResponseStatus),
    ResponseText(String),
    StoreStatus(StoreStatus),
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
    ReplyCharging(Offer),
    ReplyChargingDeadline(Time),
    ReplyChargingId(String),
    ReplyChargingSize(u64),
    Store(bool),
    Stored(bool),
    State(MailboxState),
    Flag(FlagAction, String),
    Attribute(Attribute),
    /// Whether a view is to give the box's totals.
    Totals(bool),
    Quotas(bool),
    BoxTotal(Amount),
    BoxQuota(Amount),
    MessageCount(u64),
    /// How many messages a view skips.
    Start(u64),
    Limit(u64),
    ElementDescriptor {
        reference: String,
        media_type: Option<String>,
    },
    /// X-Mms-Recommended-Retrieval-Mode, which has this one value.
    ManualRetrieval,
    ManualRetrievalText(String),
    ReplaceId(String),
    CancelId(String),
    /// X-Mms-Cancel-Status: false if the handset found the request corrupt.
    CancelReceived(bool),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Amount {
    Messages(u64),
    Bytes(u64),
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
        reply_charging_id: ReplyChargingId,
        replace_id: ReplaceId,
        cancel_id: CancelId,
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
        response_status: ResponseStatus -> ResponseStatus,
        store_status: StoreStatus -> StoreStatus,
        delivery_time: DeliveryTime -> Time,
        sender_visible: SenderVisible -> bool,
        adaptation_allowed: AdaptationAllowed -> bool,
        reply_charging: ReplyCharging -> Offer,
        reply_charging_deadline: ReplyChargingDeadline -> Time,
        reply_charging_size_bytes: ReplyChargingSize -> u64,
        store: Store -> bool,
        stored: Stored -> bool,
        totals: Totals -> bool,
        quotas: Quotas -> bool,
        start: Start -> u64,
        limit: Limit -> u64,
        message_count: MessageCount -> u64,
        cancel_received: CancelReceived -> bool,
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

    pub fn content_locations(&self) -> impl Iterator<Item = &str> {
        values!(self, ContentLocation).map(String::as_str)
    }

    pub fn states(&self) -> impl Iterator<Item = MailboxState> {
        values!(self, State).copied()
    }

    pub fn attributes(&self) -> impl Iterator<Item = Attribute> {
        values!(self, Attribute).copied()
    }

    pub fn flags(&self) -> impl Iterator<Item = (FlagAction, &str)> {
        self.headers.iter().filter_map(|header| match header {
            Header::Flag(action, keyword) => Some((*action, keyword.as_str())),
            _ => None,
        })
    }

    /// A parameter of the Content-Type, such as `start`.
    pub fn content_parameter(&self, name: &str) -> Option<&str> {
        let mut parameters = self.content_parameters.iter();
        let found = parameters.find(|parameter| parameter.name == name);
        found.map(|parameter| parameter.value.as_str())
    }
}
