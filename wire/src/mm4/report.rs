//! Writes the two report requests, and the RES to any request.

use mmsc_proto::{Headers, ReadStatus, Reason, Remote, Status, Task, TaskKind};

use super::{Operation, RequestStatus, begin};
use crate::mail::{Envelope, Letter, Mailbox, Peer, head::Head};

/// A RES, to be written.
#[derive(Clone, Debug)]
pub struct Answer<'a> {
    pub operation: Operation,
    pub to: Mailbox,
    /// Those of the request.
    pub transaction_id: &'a str,
    pub message_id: &'a str,
    pub status: RequestStatus,
    pub text: Option<&'a str>,
    pub at: u64,
}

impl Answer<'_> {
    pub fn write(self, peer: &Peer) -> Letter {
        let mut head = begin(peer, self.operation, false);
        head.quoted("X-Mms-Transaction-ID", self.transaction_id);
        head.quoted("X-Mms-Message-ID", self.message_id);
        head.plain("X-Mms-Request-Status-Code", self.status.name());
        if let Some(text) = self.text {
            head.text("X-Mms-Status-Text", text);
        }
        // Each answer needs its own, or a mail system may drop it as a duplicate.
        let id = peer
            .key
            .name(&[self.transaction_id, self.message_id, &self.at.to_string()]);
        head.message_id(&id, peer.system.domain());
        head.mailboxes("From", &[&peer.system]);
        head.mailboxes("To", &[&self.to]);
        head.date("Date", self.at);
        finish(peer, head, self.to)
    }
}

pub(crate) fn report(
    peer: &Peer,
    id: &str,
    headers: &Headers,
    remote: &Remote,
    task: &Task,
) -> Option<Letter> {
    let mut head = match task.kind() {
        TaskKind::DeliveryReport => delivery_head(peer, remote, task),
        TaskKind::ReadReport => {
            let mut head = begin(peer, Operation::ReadReport, true);
            let status = match task.read_status() {
                ReadStatus::Read => "Read",
                ReadStatus::Deleted => "Deleted without being read",
            };
            head.plain("X-Mms-Read-Status", status);
            head
        }
        _ => return None,
    };
    let sender = remote
        .sender
        .as_ref()
        .and_then(|sender| peer.their_mailbox(sender));
    let destination = Mailbox::parse(&remote.return_path).or_else(|| sender.clone())?;
    head.quoted("X-Mms-Transaction-ID", id);
    head.quoted("X-Mms-Message-ID", &remote.message_id);
    head.message_id(id, peer.system.domain());
    head.mailboxes("From", &[&peer.own_mailbox(task.recipient.as_ref()?)?]);
    head.mailboxes("To", &[sender.as_ref().unwrap_or(&destination)]);
    head.date("Date", task.at);
    // A report travels the reply path, so the two application IDs change places.
    let original = headers.application_id.as_ref();
    for (name, value) in [
        (
            "X-Mms-Applic-ID",
            headers.reply_application_id.as_ref().or(original),
        ),
        (
            "X-Mms-Reply-Applic-ID",
            original.filter(|_| headers.reply_application_id.is_some()),
        ),
        (
            "X-Mms-Aux-Applic-Info",
            headers.auxiliary_application_info.as_ref(),
        ),
    ] {
        if let Some(value) = value {
            head.text(name, value);
        }
    }
    Some(finish(peer, head, destination))
}

fn delivery_head(peer: &Peer, remote: &Remote, task: &Task) -> Head {
    const BY_SERVER: Option<&str> = Some("Rejection-by-Other-RS");
    let (code, extension) = match (task.status(), task.reason()) {
        (Status::Retrieved, _) => ("Retrieved", None),
        (Status::Expired, _) => ("Expired", None),
        (Status::Forwarded, _) => ("Forwarded", None),
        (Status::Unrecognised, _) => ("Unrecognised", None),
        (Status::Deferred, _) => ("Deferred", None),
        (Status::Rejected, Reason::Barred | Reason::PeerRefused)
        | (Status::Undeliverable | Status::ConditionNotMet | Status::Cancelled, _) => {
            ("Rejected", BY_SERVER)
        }
        (Status::Rejected, _) => ("Rejected", Some("Rejection-By-MMS-Recipient")),
        _ => ("Indeterminate", None),
    };
    let mut head = begin(peer, Operation::DeliveryReport, true);
    head.flag("X-Mms-Forward-To-Originator-UA", remote.report_to_sender);
    head.plain("X-Mms-MM-Status-Code", code);
    if let Some(extension) = extension {
        head.plain("X-Mms-MM-Status-Extension", extension);
    }
    let said = task
        .details
        .as_ref()
        .and_then(|details| details.peer_text.as_deref());
    if let Some(text) = said.or(task.reason().text()) {
        head.text("X-Mms-Status-Text", text);
    }
    head
}

fn finish(peer: &Peer, mut head: Head, to: Mailbox) -> Letter {
    head.plain("Content-Type", "text/plain");
    Letter {
        envelope: Envelope::unanswered(Some(peer.system.clone()), to),
        text: head.end().into(),
    }
}
