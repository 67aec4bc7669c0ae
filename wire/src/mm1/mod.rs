//! MM1: the binary PDUs between the server and handsets, built from WSP's encodings.
//!
//! Reading is lenient: only broken framing is an error, and a header that is
//! unknown or makes no sense is skipped. Writing keeps to the oldest encoding
//! of each value, and no string can end its field early.

mod body;
pub(crate) mod charset;
mod codes;
mod confirmation;
mod decode;
mod description;
mod encode;
mod error;
mod media_type;
mod outline;
mod pdu;
mod presentation;
mod replies;
mod retrieval;
mod statuses;
mod submission;

pub(crate) mod field;
pub(crate) mod reader;
pub(crate) mod writer;

#[cfg(test)]
pub(crate) mod fixtures;

pub use codes::{Attribute, FlagAction, MessageType, Offer, Version};
pub use confirmation::Confirmation;
pub use decode::{decode, salvage};
pub use description::Description;
pub use error::DecodeError;
pub use pdu::{Amount, Header, Pdu, Time};
pub use replies::{acknowledge, notify_response, read_report, retrieve_error};
pub use retrieval::Retrieval;
pub use statuses::{MmStatus, ResponseStatus, RetrieveStatus, StoreStatus};
pub use submission::{Submission, opening_text};

pub(crate) use {
    body::read as read_body,
    charset::labelled as labelled_text,
    codes::Code,
    media_type::{is_multipart, read as read_media_type},
    outline::outline,
    retrieval::{LARGEST_NUMBER, application_headers, offer_headers},
};

/// The Content-Type of a PDU in HTTP and in a WAP push.
pub const MEDIA_TYPE: &str = "application/vnd.wap.mms-message";
