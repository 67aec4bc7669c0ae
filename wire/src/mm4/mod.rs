//! MM4, between carriers: the forward and the two reports, and the answer to each.

mod codes;
mod forward;
mod read;
mod report;

pub use codes::{Operation, RequestStatus};
pub(crate) use forward::forward;
pub use read::{Heading, read_answer, read_delivery_report, read_forward, read_read_report};
pub use report::Answer;
pub(crate) use report::report;

use crate::mail::{Peer, Service, head::Head};

/// The headers that every MM4 message has. A request says whether and where it wants a RES.
fn begin(peer: &Peer, operation: Operation, is_request: bool) -> Head {
    let mut head = Head::default();
    let Service::Mm4 {
        version,
        asks_answers,
        ..
    } = &peer.service
    else {
        return head;
    };
    let suffix = if is_request { "REQ" } else { "RES" };
    head.plain("X-Mms-3GPP-MMS-Version", version);
    head.plain(
        "X-Mms-Message-Type",
        &format!("{}.{suffix}", operation.name()),
    );
    head.mailboxes("Sender", &[&peer.system]);
    if is_request {
        head.flag("X-Mms-Ack-Request", *asks_answers);
        head.mailboxes("X-Mms-Originator-System", &[&peer.system]);
    }
    head.plain("MIME-Version", "1.0");
    head
}
