//! The numbers of SMPP 3.4 that links, MMAP and the model share.

/// The longest `service_type`, without its terminator.
pub const LONGEST_SERVICE_TYPE: usize = 5;

/// The tags of optional parameters, as wide as the model keeps them. On the wire they have 16 bits.
pub mod tag {
    pub const QOS_TIME_TO_LIVE: u32 = 0x0017;
    pub const PAYLOAD_TYPE: u32 = 0x0019;
    pub const RECEIPTED_MESSAGE_ID: u32 = 0x001e;
    pub const MS_MSG_WAIT_FACILITIES: u32 = 0x0030;
    pub const USER_MESSAGE_REFERENCE: u32 = 0x0204;
    pub const USER_RESPONSE_CODE: u32 = 0x0205;
    pub const SAR_REFERENCE: u32 = 0x020c;
    pub const LANGUAGE_INDICATOR: u32 = 0x020d;
    pub const SAR_TOTAL: u32 = 0x020e;
    pub const SAR_NUMBER: u32 = 0x020f;
    pub const CALLBACK_NUM_PRES_IND: u32 = 0x0302;
    pub const CALLBACK_NUM_ATAG: u32 = 0x0303;
    pub const NUMBER_OF_MESSAGES: u32 = 0x0304;
    pub const CALLBACK_NUM: u32 = 0x0381;
    pub const NETWORK_ERROR_CODE: u32 = 0x0423;
    pub const MESSAGE_PAYLOAD: u32 = 0x0424;
    pub const MESSAGE_STATE: u32 = 0x0427;
    pub const DISPLAY_TIME: u32 = 0x1201;
    pub const SMS_SIGNAL: u32 = 0x1203;
    pub const MS_VALIDITY: u32 = 0x1204;
    pub const ALERT_ON_MESSAGE_DELIVERY: u32 = 0x130c;
    pub const ITS_REPLY_TYPE: u32 = 0x1380;
    pub const ITS_SESSION_INFO: u32 = 0x1383;
}

pub mod esm_class {
    // The mode of a submit.
    pub const DATAGRAM: u8 = 0x01;
    pub const STORE_AND_FORWARD: u8 = 0x03;

    /// The bits that say what a message is. They hold 0, or one of the next four.
    pub const MESSAGE_TYPE: u8 = 0x3c;
    pub const FINAL_RECEIPT: u8 = 0x04;
    pub const DELIVERY_ACKNOWLEDGEMENT: u8 = 0x08;
    pub const USER_ACKNOWLEDGEMENT: u8 = 0x10;
    pub const INTERMEDIATE: u8 = 0x20;

    pub const HAS_HEADER: u8 = 0x40;
    pub const REPLY_PATH: u8 = 0x80;
}

pub mod type_of_number {
    pub const UNKNOWN: u8 = 0;
    pub const INTERNATIONAL: u8 = 1;
    pub const NATIONAL: u8 = 2;
    pub const NETWORK_SPECIFIC: u8 = 3;
    pub const SUBSCRIBER: u8 = 4;
    pub const ALPHANUMERIC: u8 = 5;
    pub const ABBREVIATED: u8 = 6;
}

pub mod numbering_plan {
    pub const UNKNOWN: u8 = 0;
    pub const ISDN: u8 = 1;
}
