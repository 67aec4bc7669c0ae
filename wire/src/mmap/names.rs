//! MMAP's words, and the numbers that SMPP 3.4 has for them. The first word for a value is written.

use super::{MessageState, Receipt};
use crate::{
    smpp::{
        numbering_plan::ISDN,
        type_of_number::{
            ABBREVIATED, ALPHANUMERIC, INTERNATIONAL, NATIONAL, NETWORK_SPECIFIC, SUBSCRIBER,
        },
    },
    sms::coding::UCS2,
};

pub(super) type Names<T> = &'static [(&'static str, T)];

/// Neither case nor spaces count.
pub(super) fn value_of<T: Copy>(names: Names<T>, text: &str) -> Option<T> {
    let letters = |text: &'_ str| {
        let letters = text.bytes().filter(|byte| *byte != b' ');
        letters
            .map(|byte| byte.to_ascii_lowercase())
            .collect::<Vec<u8>>()
    };
    let exact = names.iter().find(|(name, _)| *name == text);
    let found = exact.or_else(|| {
        let wanted = letters(text);
        names.iter().find(|(name, _)| letters(name) == wanted)
    });
    found.map(|(_, value)| *value)
}

pub(super) fn name_of<T: PartialEq>(names: Names<T>, value: T) -> Option<&'static str> {
    let found = names.iter().find(|(_, known)| *known == value);
    found.map(|(name, _)| *name)
}

/// The tags of one end's extended address.
pub(super) struct End {
    pub sub_unit: u32,
    pub network_type: u32,
    pub bearer_type: u32,
    pub telematics_id: u32,
    pub telematics_bytes: usize,
    pub sub_address: u32,
    pub port: u32,
}

pub(super) const DESTINATION: &End = &End {
    sub_unit: 0x0005,
    network_type: 0x0006,
    bearer_type: 0x0007,
    telematics_id: 0x0008,
    telematics_bytes: 2,
    sub_address: 0x0203,
    port: 0x020b,
};

pub(super) const SOURCE: &End = &End {
    sub_unit: 0x000d,
    network_type: 0x000e,
    bearer_type: 0x000f,
    telematics_id: 0x0010,
    telematics_bytes: 1,
    sub_address: 0x0202,
    port: 0x020a,
};

pub(super) const NSAP_EVEN: u8 = 0x80;
pub(super) const NSAP_ODD: u8 = 0x88;
pub(super) const USER_SPECIFIED: u8 = 0xa0;
pub(super) const IA5: u8 = 1;
/// A digit's place is its value in TBCD.
pub(super) const DTMF_DIGITS: &str = "0123456789*#abc";

pub(super) const TYPES_OF_NUMBER: Names<u8> = &[
    ("Unknown", 0),
    ("International", INTERNATIONAL),
    ("National", NATIONAL),
    ("Network", NETWORK_SPECIFIC),
    ("Subscriber", SUBSCRIBER),
    ("Alphanumeric", ALPHANUMERIC),
    ("Abbreviated", ABBREVIATED),
];

pub(super) const NUMBERING_PLANS: Names<u8> = &[
    ("Unknown", 0),
    ("ISDN", ISDN),
    ("Data", 3),
    ("Telex", 4),
    ("LandMobile", 6),
    ("National", 8),
    ("Private", 9),
    ("ERMES", 10),
    ("WAPClient", 18),
];

pub(super) const NETWORK_TYPES: Names<u8> = &[
    ("Unknown", 0),
    ("GSM", 1),
    ("TDMA", 2),
    ("CDMA", 3),
    ("PDC", 4),
    ("PHS", 5),
    ("iDEN", 6),
    ("AMPS", 7),
    ("Paging", 8),
];

pub(super) const SUB_UNITS: Names<u8> = &[
    ("Unknown", 0),
    ("Display", 1),
    ("Equipment", 2),
    ("SmartCard", 3),
    ("ExternalUnit", 4),
];

pub(super) const BEARERS: Names<u8> = &[
    ("Unknown", 0),
    ("SMS", 1),
    ("CSD", 2),
    ("Packet", 3),
    ("USSD", 4),
    ("CDPD", 5),
    ("DataTAC", 6),
    ("FLEX", 7),
    ("CellBroadcast", 8),
];

pub(super) const SUB_ADDRESS_TYPES: Names<u8> =
    &[("NSAP", NSAP_EVEN), ("UserSpecified", USER_SPECIFIED)];

/// The service_type, and the payload_type where the name gives one.
pub(super) const SERVICE_TYPES: Names<(&str, Option<u8>)> = &[
    ("NULL", ("", None)),
    ("CellularMessaging", ("CMT", None)),
    ("CellularPaging", ("CPT", None)),
    ("VoiceMailNotify", ("VMN", None)),
    ("VoiceMailAlert", ("VMA", None)),
    ("WAP", ("WAP", None)),
    ("WAP_WDP", ("WAP", Some(0))),
    ("WAP_WCMP", ("WAP", Some(1))),
    ("USSD", ("USSD", None)),
];

pub(super) const CODINGS: Names<u8> = &[
    ("DefaultAlphabet", 0),
    ("IA5", IA5),
    ("OCTET", 4),
    ("binary", 4),
    ("Latin1", 3),
    ("JIS", 5),
    ("Cyrillic", 6),
    ("Latin-Hebrew", 7),
    ("UCS2", UCS2),
    ("Pictogram", 9),
    ("ISO-2022-JP", 10),
    ("Extended-Kanji-JIS", 13),
    ("KCS-C-5601", 14),
    ("KS-C-5601", 14),
];

pub(super) const LANGUAGES: Names<u8> = &[("en", 1), ("fr", 2), ("es", 3), ("de", 4), ("pt", 5)];

pub(super) const PRESENTATIONS: Names<u8> = &[
    ("Allowed", 0),
    ("Unrestricted", 0),
    ("Restricted", 1),
    ("NumberNotAvailable", 2),
];

pub(super) const SCREENINGS: Names<u8> = &[
    ("UserProvided-Unscreened", 0),
    ("UserProvided-Verified", 1),
    ("UserProvided-VerificationFailed", 2),
    ("NetworkProvided", 3),
];

pub(super) const NUMBER_ENCODINGS: Names<u8> = &[("DTMF", 0), ("ASCII", 1)];

pub(super) const DISPLAY_TIMES: Names<u8> = &[
    ("0", 0),
    ("1", 1),
    ("2", 2),
    ("temporary", 0),
    ("default", 1),
    ("invoke", 2),
];

pub(super) const VALIDITIES: Names<u8> = &[
    ("Indefinite", 0),
    ("PowerDown", 1),
    ("SIDRegistrationArea", 2),
    ("Displayonly", 3),
];

pub(super) const WAITING_KINDS: Names<u8> =
    &[("VoiceMail", 0), ("Fax", 1), ("eMAIL", 2), ("Other", 3)];

pub(super) const WAITING_SETTINGS: Names<u8> = &[("Active", 0x80), ("Inactive", 0)];

pub(super) const ERROR_NETWORKS: Names<u8> =
    &[("Unknown", 0), ("ANSI-136", 1), ("IS-95", 2), ("GSM", 3)];

pub(super) const SWITCHES: Names<bool> = &[
    ("on", true),
    ("off", false),
    ("true", true),
    ("false", false),
    ("1", true),
    ("0", false),
];

pub(super) const RECEIPTS: Names<Receipt> = &[
    ("on", Receipt::On),
    ("off", Receipt::Off),
    ("FailureOnly", Receipt::FailureOnly),
    ("true", Receipt::On),
    ("false", Receipt::Off),
];

pub(super) const MESSAGE_STATES: Names<MessageState> = &[
    ("Enroute", MessageState::Enroute),
    ("Delivered", MessageState::Delivered),
    ("Expired", MessageState::Expired),
    ("Deleted", MessageState::Deleted),
    ("Accepted", MessageState::Accepted),
    ("Unknown", MessageState::Unknown),
    ("Rejected", MessageState::Rejected),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum InfoType {
    NetworkReceipt,
    ReadReceipt,
    DeviceAck,
    UserAck,
    Intermediate,
}

pub(super) const INFO_TYPES: Names<InfoType> = &[
    ("NetworkReceipt", InfoType::NetworkReceipt),
    ("ReadReceipt", InfoType::ReadReceipt),
    ("DeviceAck", InfoType::DeviceAck),
    ("UserAck", InfoType::UserAck),
    ("IntermediateStatusNotification", InfoType::Intermediate),
];
