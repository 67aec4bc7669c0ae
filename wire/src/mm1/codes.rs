//! Header values that are one byte on the wire.

use std::fmt;

use mmsc_proto::{ContentClass, MessageClass, Priority, ReadStatus};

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

    /// Whether each response status and location begins with a sequence number.
    pub(super) fn numbers_statuses(self) -> bool {
        matches!(self, Self::MboxDeleteConf | Self::DeleteConf)
    }
}

codes! {
    /// X-Mms-Status.
    pub enum MmStatus {
        Expired = 0x80,
        Retrieved = 0x81,
        Rejected = 0x82,
        Deferred = 0x83,
        Unrecognised = 0x84,
        Indeterminate = 0x85,
        Forwarded = 0x86,
        Unreachable = 0x87,
    }
}

codes! {
    /// X-Mms-Retrieve-Status. A handset tries again after a transient one.
    pub enum RetrieveStatus {
        Ok = 0x80,
        TransientFailure = 0xc0,
        TransientMessageNotFound = 0xc1,
        TransientNetworkProblem = 0xc2,
        PermanentFailure = 0xe0,
        PermanentServiceDenied = 0xe1,
        PermanentMessageNotFound = 0xe2,
        PermanentContentUnsupported = 0xe3,
    }
}

impl RetrieveStatus {
    /// An unknown status counts as the plain failure of its range.
    pub(super) fn nearest(code: u8) -> Self {
        Self::from_code(code).unwrap_or(match code {
            0xc0..=0xdf => Self::TransientFailure,
            _ => Self::PermanentFailure,
        })
    }
}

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
