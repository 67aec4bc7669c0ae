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
pub use read::{PushError, Segment, read_push, read_segment};
pub use segments::Push;

/// The port on which a handset takes connectionless pushes.
pub const DESTINATION_PORT: u16 = 2948;
pub const SOURCE_PORT: u16 = 9200;

/// The WSP PDU type.
const PUSH: u8 = 0x06;

#[cfg(test)]
mod tests;
