//! The words of MM4's headers.

use mmsc_proto::{ContentClass, MessageClass, Priority};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Forward,
    DeliveryReport,
    ReadReport,
}

impl Operation {
    pub const ALL: [Self; 3] = [Self::Forward, Self::DeliveryReport, Self::ReadReport];

    /// The message type without `.REQ` or `.RES`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Forward => "MM4_forward",
            Self::DeliveryReport => "MM4_delivery_report",
            Self::ReadReport => "MM4_read_reply_report",
        }
    }
}

/// X-Mms-Request-Status-Code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestStatus {
    Ok,
    Unspecified,
    ServiceDenied,
    FormatCorrupt,
    AddressUnresolved,
    MessageNotFound,
    NetworkProblem,
    ContentNotAccepted,
    UnsupportedMessage,
}

impl RequestStatus {
    pub const ALL: [Self; 9] = [
        Self::Ok,
        Self::Unspecified,
        Self::ServiceDenied,
        Self::FormatCorrupt,
        Self::AddressUnresolved,
        Self::MessageNotFound,
        Self::NetworkProblem,
        Self::ContentNotAccepted,
        Self::UnsupportedMessage,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "Ok",
            Self::Unspecified => "Error-unspecified",
            Self::ServiceDenied => "Error-service-denied",
            Self::FormatCorrupt => "Error-message-format-corrupt",
            Self::AddressUnresolved => "Error-sending-address-unresolved",
            Self::MessageNotFound => "Error-message-not-found",
            Self::NetworkProblem => "Error-network-problem",
            Self::ContentNotAccepted => "Error-content-not-accepted",
            Self::UnsupportedMessage => "Error-unsupported-message",
        }
    }

    /// Whether the same request may do better later.
    pub fn is_temporary(self) -> bool {
        self == Self::NetworkProblem
    }
}

pub(super) const CLASSES: [(MessageClass, &str); 5] = [
    (MessageClass::Personal, "Personal"),
    (MessageClass::Advertisement, "Advertisement"),
    (MessageClass::Informational, "Informational"),
    (MessageClass::Auto, "Auto"),
    (MessageClass::Uicc, "UICC"),
];

pub(super) const PRIORITIES: [(Priority, &str); 3] = [
    (Priority::Low, "Low"),
    (Priority::Normal, "Normal"),
    (Priority::High, "High"),
];

pub(super) const CONTENT_CLASSES: [(ContentClass, &str); 8] = [
    (ContentClass::Text, "text"),
    (ContentClass::ImageBasic, "image-basic"),
    (ContentClass::ImageRich, "image-rich"),
    (ContentClass::VideoBasic, "video-basic"),
    (ContentClass::VideoRich, "video-rich"),
    (ContentClass::Megapixel, "megapixel"),
    (ContentClass::ContentBasic, "content-basic"),
    (ContentClass::ContentRich, "content-rich"),
];

pub(super) fn word_for<T: PartialEq>(table: &[(T, &'static str)], value: T) -> &'static str {
    let found = table.iter().find(|(known, _)| *known == value);
    found.map_or("", |(_, word)| word)
}
