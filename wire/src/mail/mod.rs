//! What MM4 and e-mail share: mailboxes, envelopes, headers and the IDs that answers cite.
//!
//! All that is written here is 7-bit text in lines that end in CRLF and hold at most 998
//! bytes. No line begins with a dot, so it can follow DATA as it is.

pub(crate) mod body;
mod envelope;
pub(crate) mod head;
pub(crate) mod incoming;
mod mailbox;
mod peer;
pub(crate) mod received;
#[cfg(test)]
mod tests;
mod ticket;
mod transfer;

pub use envelope::{Envelope, Letter, Notify};
pub use head::date_text;
pub use incoming::{Incoming, ReadError};
pub use mailbox::Mailbox;
pub use peer::{NumberStyle, Peer, Service};
pub use received::{Arrival, News, Resolve};
pub use ticket::{Ticket, TicketKey};
pub(crate) use transfer::Shape;
pub use transfer::{Recipient, Transfer, WriteError};
