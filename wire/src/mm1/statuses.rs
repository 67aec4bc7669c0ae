//! The statuses with which the server answers and reports, and what older versions know of them.

use mmsc_proto::Status;

use super::{
    Version,
    codes::{Code, codes},
};

codes! {
    /// X-Mms-Response-Status. MMS 1.1 replaced the errors of 1.0 with transient and permanent ones.
    pub enum ResponseStatus {
        Ok = 0x80,
        Unspecified = 0x81,
        ServiceDenied = 0x82,
        FormatCorrupt = 0x83,
        AddressUnresolved = 0x84,
        MessageNotFound = 0x85,
        NetworkProblem = 0x86,
        ContentNotAccepted = 0x87,
        UnsupportedMessage = 0x88,
        TransientFailure = 0xc0,
        TransientAddressUnresolved = 0xc1,
        TransientMessageNotFound = 0xc2,
        TransientNetworkProblem = 0xc3,
        TransientPartialSuccess = 0xc4,
        PermanentFailure = 0xe0,
        PermanentServiceDenied = 0xe1,
        PermanentFormatCorrupt = 0xe2,
        PermanentAddressUnresolved = 0xe3,
        PermanentMessageNotFound = 0xe4,
        PermanentContentNotAccepted = 0xe5,
        ReplyChargingLimitationsNotMet = 0xe6,
        ReplyChargingRequestNotAccepted = 0xe7,
        ReplyChargingForwardingDenied = 0xe8,
        ReplyChargingNotSupported = 0xe9,
        AddressHidingNotSupported = 0xea,
        LackOfPrepaid = 0xeb,
    }
}

impl ResponseStatus {
    /// The nearest status that a handset of this version knows.
    pub fn known_in(self, version: Version) -> Self {
        use ResponseStatus::*;
        if version < Version::V1_1 {
            return match self {
                TransientFailure | TransientNetworkProblem => NetworkProblem,
                TransientAddressUnresolved
                | TransientPartialSuccess
                | PermanentAddressUnresolved => AddressUnresolved,
                TransientMessageNotFound | PermanentMessageNotFound => MessageNotFound,
                PermanentFailure => Unspecified,
                PermanentFormatCorrupt => FormatCorrupt,
                PermanentContentNotAccepted | ReplyChargingLimitationsNotMet => ContentNotAccepted,
                PermanentServiceDenied
                | ReplyChargingRequestNotAccepted
                | ReplyChargingForwardingDenied
                | ReplyChargingNotSupported
                | AddressHidingNotSupported
                | LackOfPrepaid => ServiceDenied,
                old => old,
            };
        }
        match self {
            TransientPartialSuccess if version < Version::V1_2 => TransientFailure,
            AddressHidingNotSupported if version < Version::V1_2 => PermanentServiceDenied,
            LackOfPrepaid if version < Version::V1_3 => PermanentServiceDenied,
            known => known,
        }
    }

    pub fn to_byte(self) -> u8 {
        self.code()
    }
}

codes! {
    /// X-Mms-Store-Status.
    pub enum StoreStatus {
        Success = 0x80,
        TransientFailure = 0xc0,
        TransientNetworkProblem = 0xc1,
        PermanentFailure = 0xe0,
        PermanentServiceDenied = 0xe1,
        PermanentFormatCorrupt = 0xe2,
        PermanentMessageNotFound = 0xe3,
        PermanentBoxFull = 0xe4,
    }
}

impl StoreStatus {
    pub fn to_byte(self) -> u8 {
        self.code()
    }
}

/// For the answers that have a Store-Status and no Response-Status.
impl From<ResponseStatus> for StoreStatus {
    fn from(status: ResponseStatus) -> Self {
        match status {
            ResponseStatus::Ok => Self::Success,
            ResponseStatus::TransientFailure => Self::TransientFailure,
            ResponseStatus::TransientNetworkProblem => Self::TransientNetworkProblem,
            ResponseStatus::PermanentFormatCorrupt => Self::PermanentFormatCorrupt,
            ResponseStatus::PermanentMessageNotFound => Self::PermanentMessageNotFound,
            ResponseStatus::PermanentServiceDenied | ResponseStatus::UnsupportedMessage => {
                Self::PermanentServiceDenied
            }
            _ => Self::PermanentFailure,
        }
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

macro_rules! nearest {
    ($($status:ty),+) => {$(
        impl $status {
            /// An unknown status counts as the plain failure of its range.
            pub(super) fn nearest(code: u8) -> Self {
                Self::from_code(code).unwrap_or(match code {
                    0xc0..=0xdf => Self::TransientFailure,
                    _ => Self::PermanentFailure,
                })
            }
        }
    )+};
}

nearest!(ResponseStatus, StoreStatus, RetrieveStatus);

impl MmStatus {
    /// What a sender of this version is told of a recipient.
    pub(crate) fn reported(status: Status, version: Version) -> Self {
        match status {
            Status::Retrieved => Self::Retrieved,
            Status::Expired => Self::Expired,
            Status::Unrecognised => Self::Unrecognised,
            Status::Forwarded if version >= Version::V1_1 => Self::Forwarded,
            // The recipient has taken it, as far as the sender need know.
            Status::Forwarded => Self::Retrieved,
            Status::Undeliverable if version >= Version::V1_2 => Self::Unreachable,
            Status::Undeliverable
            | Status::Rejected
            | Status::Cancelled
            | Status::ConditionNotMet => Self::Rejected,
            Status::Transferred | Status::Indeterminate if version >= Version::V1_1 => {
                Self::Indeterminate
            }
            Status::Transferred
            | Status::Indeterminate
            | Status::Scheduled
            | Status::Queued
            | Status::Notified
            | Status::Deferred
            | Status::Fetched => Self::Deferred,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_version_gets_only_the_statuses_that_it_knows() {
        for status in (0x80..=0xff).filter_map(ResponseStatus::from_code) {
            let code = |version| status.known_in(version).code();
            assert!(code(Version::V1_0) <= 0x88, "{status:?}");
            assert_eq!(code(Version::V1_0) == 0x80, status == ResponseStatus::Ok);
            assert!(code(Version::V1_1) <= 0xe9 && code(Version::V1_1) != 0xc4);
            assert!(code(Version::V1_2) <= 0xea);
            assert_eq!(code(Version::V1_3), status.code());
        }
    }

    #[test]
    fn a_report_has_a_status_of_the_senders_version() {
        for status in Status::ALL {
            assert!(MmStatus::reported(status, Version::V1_0).code() <= 0x84);
            assert!(MmStatus::reported(status, Version::V1_1).code() <= 0x86);
        }
        let newest = |status| MmStatus::reported(status, Version::V1_3);
        assert_eq!(newest(Status::Forwarded), MmStatus::Forwarded);
        assert_eq!(newest(Status::Undeliverable), MmStatus::Unreachable);
    }
}
