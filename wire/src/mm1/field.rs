//! Header names, parameter names and tokens as they are on the wire, top bit set.

pub const BCC: u8 = 0x81;
pub const CC: u8 = 0x82;
pub const CONTENT_LOCATION: u8 = 0x83;
pub const CONTENT_TYPE: u8 = 0x84;
pub const DATE: u8 = 0x85;
pub const DELIVERY_REPORT: u8 = 0x86;
pub const DELIVERY_TIME: u8 = 0x87;
pub const EXPIRY: u8 = 0x88;
pub const FROM: u8 = 0x89;
pub const MESSAGE_CLASS: u8 = 0x8a;
pub const MESSAGE_ID: u8 = 0x8b;
pub const MESSAGE_TYPE: u8 = 0x8c;
pub const VERSION: u8 = 0x8d;
pub const MESSAGE_SIZE: u8 = 0x8e;
pub const PRIORITY: u8 = 0x8f;
pub const READ_REPORT: u8 = 0x90;
pub const REPORT_ALLOWED: u8 = 0x91;
pub const RESPONSE_STATUS: u8 = 0x92;
pub const RESPONSE_TEXT: u8 = 0x93;
pub const SENDER_VISIBILITY: u8 = 0x94;
pub const STATUS: u8 = 0x95;
pub const SUBJECT: u8 = 0x96;
pub const TO: u8 = 0x97;
pub const TRANSACTION_ID: u8 = 0x98;
pub const RETRIEVE_STATUS: u8 = 0x99;
pub const RETRIEVE_TEXT: u8 = 0x9a;
pub const READ_STATUS: u8 = 0x9b;
pub const REPLY_CHARGING: u8 = 0x9c;
pub const REPLY_CHARGING_DEADLINE: u8 = 0x9d;
pub const REPLY_CHARGING_ID: u8 = 0x9e;
pub const REPLY_CHARGING_SIZE: u8 = 0x9f;
pub const PREVIOUSLY_SENT_BY: u8 = 0xa0;
pub const PREVIOUSLY_SENT_DATE: u8 = 0xa1;
pub const STORE: u8 = 0xa2;
pub const STATE: u8 = 0xa3;
pub const FLAGS: u8 = 0xa4;
pub const STORE_STATUS: u8 = 0xa5;
pub const STORE_STATUS_TEXT: u8 = 0xa6;
pub const STORED: u8 = 0xa7;
pub const ATTRIBUTES: u8 = 0xa8;
pub const TOTALS: u8 = 0xa9;
pub const BOX_TOTALS: u8 = 0xaa;
pub const QUOTAS: u8 = 0xab;
pub const BOX_QUOTAS: u8 = 0xac;
pub const MESSAGE_COUNT: u8 = 0xad;
pub const CONTENT: u8 = 0xae;
pub const START: u8 = 0xaf;
pub const DISTRIBUTION_INDICATOR: u8 = 0xb1;
pub const ELEMENT_DESCRIPTOR: u8 = 0xb2;
pub const LIMIT: u8 = 0xb3;
pub const RETRIEVAL_MODE: u8 = 0xb4;
pub const RETRIEVAL_MODE_TEXT: u8 = 0xb5;
pub const STATUS_TEXT: u8 = 0xb6;
pub const APPLICATION_ID: u8 = 0xb7;
pub const REPLY_APPLICATION_ID: u8 = 0xb8;
pub const AUXILIARY_APPLICATION_INFO: u8 = 0xb9;
pub const CONTENT_CLASS: u8 = 0xba;
pub const DRM_CONTENT: u8 = 0xbb;
pub const ADAPTATION_ALLOWED: u8 = 0xbc;
pub const REPLACE_ID: u8 = 0xbd;
pub const CANCEL_ID: u8 = 0xbe;
pub const CANCEL_STATUS: u8 = 0xbf;

/// Values that several headers share, or that say which form a value has.
pub mod token {
    pub const YES: u8 = 0x80;
    pub const NO: u8 = 0x81;
    pub const ABSOLUTE: u8 = 0x80;
    pub const RELATIVE: u8 = 0x81;
    pub const ADDRESS_PRESENT: u8 = 0x80;
    pub const INSERT_ADDRESS: u8 = 0x81;
    pub const HIDE: u8 = 0x80;
    pub const SHOW: u8 = 0x81;
    pub const ATTACHMENT: u8 = 0x81;
    pub const MESSAGES: u8 = 0x80;
    pub const BYTES: u8 = 0x81;
    pub const MANUAL: u8 = 0x80;
    /// The one parameter of an element descriptor, which does not use WSP's numbers.
    pub const ELEMENT_TYPE: u8 = 0x82;
    /// Precedes a length that does not fit in 0-30.
    pub const LENGTH_QUOTE: u8 = 0x1f;
    /// Precedes text whose first byte would otherwise read as a number.
    pub const TEXT_QUOTE: u8 = 0x7f;
}

/// The headers of a part, which are WSP's and not MMS's.
pub mod part {
    pub const CONTENT_LOCATION: u8 = 0x8e;
    pub const CONTENT_DISPOSITION: u8 = 0xae;
    pub const CONTENT_ID: u8 = 0xc0;
    pub const CONTENT_DISPOSITION_V1_4: u8 = 0xc5;
}

/// WSP 1.4 renumbered the text parameters. Every handset knows the older numbers.
pub mod parameter {
    pub const QUALITY: u8 = 0x80;
    pub const CHARSET: u8 = 0x81;
    pub const TYPE_NUMBER: u8 = 0x83;
    pub const NAME: u8 = 0x85;
    pub const FILE_NAME: u8 = 0x86;
    pub const TYPE: u8 = 0x89;
    pub const START: u8 = 0x8a;
    pub const START_INFO: u8 = 0x8b;
    pub const NAME_V1_4: u8 = 0x97;
    pub const FILE_NAME_V1_4: u8 = 0x98;
    pub const START_V1_4: u8 = 0x99;
    pub const START_INFO_V1_4: u8 = 0x9a;
}
