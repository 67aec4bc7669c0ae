//! The one model of messages, addresses, events, jobs and stored records.
//! Internal to `mmsc`: no stable API.
//!
//! The types are generated from `schema/`; the modules here add behaviour.

mod address;
mod ids;
mod message;
mod slot;
mod status;
mod time;
mod token;

#[allow(clippy::large_enum_variant)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/mmsc.v1.rs"));
}

pub use generated::{
    Address, AddressList, AddressPage, AddressSet, Batch, BatchKey, ChargedParty, Charging, Claim,
    Content, ContentClass, ContentMark, Event, Expansion, Fingerprint, Flow, Headers, Job, Lane,
    LaneBacklog, LinkRate, Message, MessageClass, MessageId, Mm7Dialect, Mm7Schema, Origin,
    Outcome, Parameter, Part, Place, Priority, ReadStatus, Reason, RecipientEvent, RecipientKey,
    ReplyCharging, ReportColumns, ReportState, SetAside, SmsReceipt, Status, StatusCount, Tally,
    Task, TaskKind, TaskOutcome, Timer, Verdict, Waiting,
};
pub use generated::{
    address::Kind as AddressKind, event::Kind as EventKind, lane::Kind as LaneKind,
};
pub use generated::{message::Recipients, recipient_event::Kind as RecipientEventKind};
pub use ids::{BATCH_SIZE, MAX_BATCHES, MalformedId, Shard, ShardSet};
pub use slot::{Report, Slot};
pub use time::{unix_millis, unix_seconds};
pub use token::{Token, TokenKey};
