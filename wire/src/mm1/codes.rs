//! Header values that are one byte on the wire.

use std::fmt;

use mmsc_proto::{ContentClass, MailboxState, MessageClass, Priority, ReadStatus};

use super::{Header, field};

pub(crate) trait Code: Sized {
    fn code(self) -> u8;
    fn from_code(code: u8) -> Option<Self>;
}

/// Gives an enum its codes, and declares it too unless the model does.
macro_rules! codes {
    ($(#[$note:meta])* pub enum $name:ident { $($variant:ident = $code:literal,)+ }) => {
        $(#[$note])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name { $($variant,)+ }

        codes!($name { $($variant = $code,)+ });
    };
    ($name:ident { $($variant:ident = $code:literal,)+ }) => {
        impl Code for $name {
            fn code(self) -> u8 {
                match self { $(Self::$variant => $code,)+ }
            }

            fn from_code(code: u8) -> Option<Self> {
                match code {
                    $($code => Some(Self::$variant),)+
                    _ => None,
                }
            }
        }
    };
}

pub(super) use codes;

codes! {
    pub enum MessageType {
        SendReq = 0x80,
        SendConf = 0x81,
        NotificationInd = 0x82,
        NotifyRespInd = 0x83,
        RetrieveConf = 0x84,
        AcknowledgeInd = 0x85,
        DeliveryInd = 0x86,
        ReadRecInd = 0x87,
        ReadOrigInd = 0x88,
        ForwardReq = 0x89,
        ForwardConf = 0x8a,
        MboxStoreReq = 0x8b,
        MboxStoreConf = 0x8c,
        MboxViewReq = 0x8d,
        MboxViewConf = 0x8e,
        MboxUploadReq = 0x8f,
        MboxUploadConf = 0x90,
        MboxDeleteReq = 0x91,
        MboxDeleteConf = 0x92,
        MboxDescr = 0x93,
        DeleteReq = 0x94,
        DeleteConf = 0x95,
        CancelReq = 0x96,
        CancelConf = 0x97,
    }
}

impl MessageType {
    pub(super) fn has_content(self) -> bool {
        matches!(
            self,
            Self::SendReq
                | Self::RetrieveConf
                | Self::MboxViewConf
                | Self::MboxUploadReq
                | Self::MboxDescr
        )
    }

    /// Whether a handset that sends this awaits a .conf.
    pub fn is_request(self) -> bool {
        self.answer().is_some()
    }

    /// The .conf for a handset's request, and the version that brought it.
    pub(super) fn answer(self) -> Option<(Self, Version)> {
        Some(match self {
            Self::SendReq => (Self::SendConf, Version::V1_0),
            Self::ForwardReq => (Self::ForwardConf, Version::V1_1),
            Self::MboxStoreReq => (Self::MboxStoreConf, Version::V1_2),
            Self::MboxViewReq => (Self::MboxViewConf, Version::V1_2),
            Self::MboxUploadReq => (Self::MboxUploadConf, Version::V1_2),
            Self::MboxDeleteReq => (Self::MboxDeleteConf, Version::V1_2),
            Self::DeleteReq => (Self::DeleteConf, Version::V1_3),
            _ => return None,
        })
    }

    /// Whether each response status and location begins with a sequence number.
    pub(super) fn numbers_statuses(self) -> bool {
        matches!(self, Self::MboxDeleteConf | Self::DeleteConf)
    }
}

codes! {
    /// X-Mms-Reply-Charging: requested by a sender, and shown to recipients as accepted.
    pub enum Offer {
        Requested = 0x80,
        RequestedTextOnly = 0x81,
        Accepted = 0x82,
        AcceptedTextOnly = 0x83,
    }
}

codes! {
    /// What an X-Mms-MM-Flags does with its keyword. A message shows its own with `Filter`.
    pub enum FlagAction {
        Add = 0x80,
        Remove = 0x81,
        Filter = 0x82,
    }
}

/// X-Mms-Attributes: a header that a view is to give of each message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attribute(u8);

impl Attribute {
    /// Not a header, but the parts.
    pub const CONTENT: Self = Self(field::CONTENT);

    pub fn of(header: &Header) -> Self {
        Self(header.name())
    }
}

impl Code for Attribute {
    fn code(self) -> u8 {
        self.0
    }

    fn from_code(code: u8) -> Option<Self> {
        Some(Self(code))
    }
}

codes!(MailboxState {
    Draft = 0x80,
    Sent = 0x81,
    New = 0x82,
    Retrieved = 0x83,
    Forwarded = 0x84,
});

codes!(Priority {
    Low = 0x80,
    Normal = 0x81,
    High = 0x82,
});

codes!(ReadStatus {
    Read = 0x80,
    Deleted = 0x81,
});

codes!(ContentClass {
    Text = 0x80,
    ImageBasic = 0x81,
    ImageRich = 0x82,
    VideoBasic = 0x83,
    VideoRich = 0x84,
    Megapixel = 0x85,
    ContentBasic = 0x86,
    ContentRich = 0x87,
});

/// Each class with its name and its code. UICC has none, and travels by name.
pub(super) const CLASSES: [(MessageClass, &str, Option<u8>); 5] = [
    (MessageClass::Personal, "Personal", Some(0x80)),
    (MessageClass::Advertisement, "Advertisement", Some(0x81)),
    (MessageClass::Informational, "Informational", Some(0x82)),
    (MessageClass::Auto, "Auto", Some(0x83)),
    (MessageClass::Uicc, "UICC", None),
];

/// X-Mms-MMS-Version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version(u8);

impl Version {
    pub const V1_0: Self = Self(0x90);
    pub const V1_1: Self = Self(0x91);
    pub const V1_2: Self = Self(0x92);
    pub const V1_3: Self = Self(0x93);

    const NO_MINOR: u8 = 0x0f;

    /// The nearest of ours to the one in a message's origin.
    pub(crate) fn from_stored(code: u32) -> Self {
        let version = u8::try_from(code).ok().and_then(Self::from_code);
        version.unwrap_or(Self::V1_0).clamp(Self::V1_0, Self::V1_3)
    }

    pub fn major(self) -> u8 {
        self.0 >> 4 & 0x07
    }

    pub fn minor(self) -> u8 {
        self.0 & 0x0f
    }
}

impl Code for Version {
    fn code(self) -> u8 {
        self.0
    }

    /// A version with no minor number reads as x.0, so that versions can be compared.
    fn from_code(code: u8) -> Option<Self> {
        let has_minor = code & Self::NO_MINOR != Self::NO_MINOR;
        Some(Self(if has_minor { code } else { code & 0xf0 }))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}.{}", self.major(), self.minor())
    }
}
