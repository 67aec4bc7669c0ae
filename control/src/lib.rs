//! Changes to stored records that several stages make. Internal to `mmsc`: no stable API.

pub mod accept;
pub mod addressees;
pub mod allowances;
pub mod content;
pub mod lanes;
pub mod lists;
pub mod mailbox;
pub mod notices;
pub mod opt_outs;
pub mod recipients;
pub mod search;
pub mod sessions;
pub mod sms;

mod coded;
mod mail_peer;
mod progress;
mod replacements;
mod revise;

pub use coded::AddressCoder;
pub use mail_peer::mail_peer;
pub use progress::{Progress, progress};
pub use replacements::{MOST_REPLACEMENTS, latest_copy};
pub use revise::{Reach, ReviseError, Revising, cancel, steer};

#[cfg(test)]
mod tests;
