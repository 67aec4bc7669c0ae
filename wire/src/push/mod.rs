//! WAP push over SMS: an MM1 PDU inside a connectionless WSP push, inside SMS user data.
//!
//! ```text
//! user data header   length, [concatenation], ports
//! WSP push           transaction ID, type, length of headers, content type, application ID
//! the MM1 PDU
//! ```

mod news;
mod notification;
mod read;
mod segments;

pub use notification::{Hints, Notification};
pub use read::{Concatenation, PushError, Segment, read_push, read_segment};
pub use segments::Push;

/// The port on which a handset takes connectionless pushes.
pub const DESTINATION_PORT: u16 = 2948;
pub const SOURCE_PORT: u16 = 9200;
/// The user data of one SMS, header included.
pub const SMS_BYTES: usize = 140;

/// The WSP PDU type.
const PUSH: u8 = 0x06;

/// The elements of a user data header.
pub(crate) mod element {
    pub const CONCATENATION: u8 = 0x00;
    pub const SHORT_PORTS: u8 = 0x04;
    pub const PORTS: u8 = 0x05;
    pub const WIDE_CONCATENATION: u8 = 0x08;
}

#[cfg(test)]
mod tests;
