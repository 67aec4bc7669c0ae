//! The one model of messages, addresses, events, jobs and stored records.
//! Internal to `mmsc`: no stable API.
//!
//! The types are generated from `schema/`; the modules here add behaviour.

#![allow(
    hidden_glob_reexports,
    reason = "prost names a module after each type with a oneof"
)]

mod address;
mod chance;
mod ids;
mod message;
#[cfg(feature = "simulation")]
pub mod simulated;
mod slot;
mod sms;
mod status;
mod time;
mod token;

#[allow(clippy::large_enum_variant)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/mmsc.v1.rs"));
}

pub use chance::{hash, random};
pub use generated::{
    address::Kind as AddressKind, event::Kind as EventKind, lane::Kind as LaneKind,
    message::Recipients, notice::Kind as NoticeKind, recipient_event::Kind as RecipientEventKind,
    short_message::Body as SmsBody, *,
};
pub use ids::{BATCH_SIZE, MAX_BATCHES, MalformedId, Shard, ShardSet};
pub use slot::{Report, Slot, TextId};
pub use sms::SmsSlot;
pub use time::{unix_millis, unix_seconds};
pub use token::{Token, TokenKey};
