//! Simulated network, ledger and benchmarks. Internal to `mmsc`: no stable API.
//!
//! ```text
//! Vasp ── SubmitReq ──► MMSC ── push ──► Smsc or SendsmsGateway ──► Handsets
//! Callback ◄─ reports ─ MMSC ◄── GET, acknowledgements, messages ── Handsets
//!                       MMSC ◄─ MM4 and e-mail ─► MailPeer
//! ```
//!
//! [`Network`] starts all but the [`MailPeer`] on real sockets, and each tells the [`Ledger`]
//! what it sees. They assume nothing about the server's URLs or IDs.

pub mod bench;
pub mod demo;
pub mod showcase;

mod campaign;
mod cluster;
mod content;
mod handsets;
mod http;
mod ledger;
mod listener;
mod mock;
mod narrator;
mod network;
mod number;
mod operator;
mod peer;
mod radio;
mod sendsms;
mod smsc;
mod vasp;

use std::sync::{
    LazyLock,
    atomic::{AtomicU64, Ordering::Relaxed},
};

pub use cluster::fresh_cluster_keys;
pub use content::{Part, picture_message};
pub use handsets::{Behaviour, Handsets, Notification, Outgoing, Retrieval};
pub use http::{HttpAnswer, HttpRequest};
pub use ledger::{AuditError, Expectation, Fault, Ledger, ReportStatus, Stage, Totals};
pub use mock::{HttpMock, MockAnswer};
pub use network::{LinkKind, Network, Settings};
pub use number::Number;
pub use peer::{
    Conduct, Letter, Mail, MailPath, MailPeer, PeerSettings, PeerTls, SmtpAnswer, SmtpStep,
};
pub use sendsms::SendsmsGateway;
pub use smsc::{Command as SmscCommand, DeliverSm, Login, Sms, Smsc, SmscAnswer, SmscCounts, Text};
pub use vasp::{
    Account, Callback, CallbackAnswer, Delivery, Field, Replace, Report, Submit, SubmitAnswer, Vasp,
};

/// Differs from run to run, or a server would take a second run for retries of the first.
fn new_transaction_id() -> String {
    static STARTED_AT_MILLIS: LazyLock<u64> = LazyLock::new(mmsc_proto::unix_millis);
    static SERIAL: AtomicU64 = AtomicU64::new(0);
    format!("{:x}-{}", *STARTED_AT_MILLIS, SERIAL.fetch_add(1, Relaxed))
}
