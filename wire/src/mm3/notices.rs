//! Writes what a mail's sender hears back: DSNs (RFC 3464) and MDNs (RFC 8098).

use mmsc_proto::{Headers, ReadStatus, Remote, Status, Task, TaskKind};

use crate::mail::{
    Envelope, Letter, Mailbox, Peer,
    body::{self, Multipart},
    head::{self, Head},
};

pub(crate) fn delivery_status(
    peer: &Peer,
    id: &str,
    headers: &Headers,
    remote: &Remote,
    task: &Task,
) -> Option<Letter> {
    let (action, status, outcome) = match task.status() {
        Status::Retrieved | Status::Forwarded => ("delivered", "2.0.0", "was delivered"),
        Status::Expired => ("failed", "5.4.7", "expired before it could be delivered"),
        Status::Rejected | Status::ConditionNotMet => ("failed", "5.7.1", "was refused"),
        Status::Unrecognised => ("failed", "5.6.1", "could not be read by the handset"),
        Status::Undeliverable | Status::Cancelled => ("failed", "5.0.0", "could not be delivered"),
        _ => (
            "relayed",
            "2.0.0",
            "was passed on, and no more will be heard of it",
        ),
    };
    let has_failed = action == "failed";
    if !(if has_failed {
        remote.notify_failure
    } else {
        remote.notify_success
    }) {
        return None;
    }
    let notice = Notice::new(peer, id, remote, task, &remote.return_path)?;
    let said = task
        .details
        .as_ref()
        .and_then(|details| details.peer_text.as_deref());
    let cause = said.or(task.reason().text());

    let mut message = Head::default();
    if let Some(envelope_id) = &remote.envelope_id {
        message.plain("Original-Envelope-Id", envelope_id);
    }
    message.plain("Reporting-MTA", &format!("dns; {}", peer.system.domain()));
    let mut recipient = Head::default();
    notice.name_recipient(&mut recipient);
    recipient.plain("Action", action);
    recipient.plain("Status", status);
    if let Some(cause) = cause.filter(|_| has_failed) {
        recipient.plain("Diagnostic-Code", &format!("x-mms; {cause}"));
    }
    recipient.date("Last-Attempt-Date", task.at);
    let words = format!(
        "Your message to {} {outcome}.\n{}",
        notice.recipient,
        cause.unwrap_or_default()
    );
    let fields = message.end() + &recipient.into_string();
    let subject = if has_failed {
        "Not delivered"
    } else {
        "Delivery report"
    };
    Some(notice.write(subject, "delivery-status", &words, &fields, headers))
}

pub(crate) fn disposition(
    peer: &Peer,
    id: &str,
    headers: &Headers,
    remote: &Remote,
    task: &Task,
) -> Option<Letter> {
    if remote.return_path.is_empty() {
        return None;
    }
    let notice = Notice::new(peer, id, remote, task, remote.disposition_to.as_ref()?)?;
    let (kind, subject, outcome) = match task.read_status() {
        ReadStatus::Read => ("displayed", "Read", "was displayed"),
        ReadStatus::Deleted => ("deleted", "Not read", "was deleted without being read"),
    };
    let mut fields = Head::default();
    fields.plain("Reporting-UA", peer.system.domain());
    notice.name_recipient(&mut fields);
    if let Some(original) = &notice.original_id {
        fields.plain("Original-Message-ID", original);
    }
    fields.plain(
        "Disposition",
        &format!("manual-action/MDN-sent-automatically; {kind}"),
    );
    let words = format!("Your message to {} {outcome}.", notice.recipient);
    Some(notice.write(
        subject,
        "disposition-notification",
        &words,
        &fields.into_string(),
        headers,
    ))
}

/// What the two have in common.
struct Notice {
    head: Head,
    to: Mailbox,
    /// Whom the original was for.
    recipient: Mailbox,
    original_recipient: Option<String>,
    original_id: Option<String>,
}

impl Notice {
    fn new(peer: &Peer, id: &str, remote: &Remote, task: &Task, to: &str) -> Option<Self> {
        let to = Mailbox::parse(to)?;
        let original_id = Some(&remote.message_id).filter(|id| !id.is_empty());
        let original_id = original_id.map(|id| format!("<{}>", head::printable(id, 800)));
        let mut head = Head::default();
        head.message_id(id, peer.system.domain());
        // A DSN names the author, though it goes to the reverse path.
        let author = remote
            .sender
            .as_ref()
            .filter(|_| task.kind() == TaskKind::DeliveryReport);
        let author = author.and_then(|sender| peer.their_mailbox(sender));
        head.mailboxes("To", &[author.as_ref().unwrap_or(&to)]);
        head.date("Date", task.at);
        if let Some(original) = &original_id {
            head.plain("In-Reply-To", original);
        }
        head.plain("Auto-Submitted", "auto-replied");
        head.plain("MIME-Version", "1.0");
        let recipient = peer.own_mailbox(task.recipient.as_ref()?)?;
        let mut originals = remote.original_recipients.iter();
        let original = originals.find(|original| original.recipient == task.recipient);
        Some(Self {
            original_recipient: original.map(|original| original.mailbox.clone()),
            head,
            to,
            recipient,
            original_id,
        })
    }

    fn name_recipient(&self, fields: &mut Head) {
        if let Some(original) = &self.original_recipient {
            fields.plain("Original-Recipient", &format!("rfc822; {original}"));
        }
        fields.plain("Final-Recipient", &format!("rfc822; {}", self.recipient));
    }

    fn write(
        mut self,
        subject: &str,
        kind: &str,
        words: &str,
        fields: &str,
        original: &Headers,
    ) -> Letter {
        self.head.mailboxes("From", &[&self.recipient]);
        match &original.subject {
            Some(original) => self.head.text("Subject", &format!("{subject}: {original}")),
            None => self.head.text("Subject", subject),
        }
        let mut multipart = Multipart::new(self.head, "report", &[("report-type", kind)]);
        body::push_text(multipart.next_part(), Head::default(), words);
        multipart
            .next_part()
            .extend(["Content-Type: message/", kind, "\r\n\r\n", fields]);

        let mut returned = Head::default();
        if let Some(id) = &self.original_id {
            returned.plain("Message-ID", id);
        }
        returned.date("Date", original.date);
        if let Some(subject) = &original.subject {
            returned.text("Subject", subject);
        }
        multipart.next_part().extend([
            "Content-Type: text/rfc822-headers\r\n\r\n",
            &returned.into_string(),
        ]);
        Letter {
            envelope: Envelope::unanswered(None, self.to),
            text: multipart.end().into(),
        }
    }
}
