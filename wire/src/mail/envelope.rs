//! What goes in MAIL FROM and RCPT TO.

use bytes::Bytes;

use super::Mailbox;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Envelope {
    /// `None` is the null reverse path.
    pub reverse_path: Option<Mailbox>,
    pub recipients: Vec<Mailbox>,
    /// ENVID, which needs no escaping.
    pub envelope_id: Option<String>,
    pub notify: Notify,
    /// The time from which to work out the BY of RFC 2852.
    pub deliver_by: Option<u64>,
}

/// Which DSNs are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Notify {
    Never,
    Failure,
    Success,
    SuccessOrFailure,
}

impl Notify {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Never => "NEVER",
            Self::Failure => "FAILURE",
            Self::Success => "SUCCESS",
            Self::SuccessOrFailure => "SUCCESS,FAILURE",
        }
    }
}

impl Envelope {
    /// For a report or an answer, about which nothing is to come back from a mail server.
    pub fn unanswered(reverse_path: Option<Mailbox>, recipient: Mailbox) -> Self {
        Self {
            reverse_path,
            recipients: vec![recipient],
            envelope_id: None,
            notify: Notify::Never,
            deliver_by: None,
        }
    }

    /// What to add to MAIL FROM where the server offers DSN: empty, or with a leading space.
    pub fn dsn_parameters(&self) -> String {
        let id = self.envelope_id.as_ref();
        id.map_or_else(String::new, |id| format!(" RET=HDRS ENVID={id}"))
    }

    /// Appends the same for the RCPT TO of one recipient.
    pub fn write_dsn_parameters_of(&self, recipient: &Mailbox, out: &mut String) {
        out.extend([" NOTIFY=", self.notify.as_str()]);
        if self.notify == Notify::Never {
            return;
        }
        out.push_str(" ORCPT=rfc822;");
        let (text, mut start) = (recipient.as_str(), 0);
        for at in memchr::memchr3_iter(b'+', b'=', b' ', text.as_bytes()) {
            let escape = match text.as_bytes()[at] {
                b'+' => "+2B",
                b'=' => "+3D",
                _ => "+20",
            };
            out.extend([&text[start..at], escape]);
            start = at + 1;
        }
        out.push_str(&text[start..]);
    }
}

/// A whole small mail: an answer or a report.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Letter {
    pub envelope: Envelope,
    pub text: Bytes,
}

impl Letter {
    /// For a job. Only its two addresses are kept of the envelope.
    pub fn into_mail(self) -> mmsc_proto::Mail {
        let text = |mailbox: Option<&Mailbox>| mailbox.map(Mailbox::to_string).unwrap_or_default();
        mmsc_proto::Mail {
            from: text(self.envelope.reverse_path.as_ref()),
            to: text(self.envelope.recipients.first()),
            text: self.text,
        }
    }

    pub fn from_mail(mail: &mmsc_proto::Mail) -> Option<Self> {
        Some(Self {
            envelope: Envelope::unanswered(Mailbox::parse(&mail.from), Mailbox::parse(&mail.to)?),
            text: mail.text.clone(),
        })
    }
}
