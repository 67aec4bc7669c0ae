//! A message on its way out, encoded once for all of its transactions.

use bytes::Bytes;
use mmsc_proto::{Address, AddressKind, BatchKey, Message, TaskKind};

use super::{Envelope, Mailbox, Notify, Peer, Service, Ticket, head::Head};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WriteError {
    #[error("the message has no sound, which is all that VPIM carries")]
    NoVoice,
}

/// From [`Peer::recipient`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Recipient {
    pub slot: u32,
    pub mailbox: Mailbox,
    pub address: Address,
}

/// What differs between MM4 and e-mail.
pub(crate) struct Shape {
    pub reverse_path: Option<Mailbox>,
    pub notify: Notify,
    pub asks_reports: bool,
    /// The headers that all transactions have, and the body.
    pub text: String,
}

pub struct Transfer {
    peer: Peer,
    reverse_path: Option<Mailbox>,
    notify: Notify,
    asks_reports: bool,
    expires_at: u64,
    trace: Head,
    shown_to: Vec<(Address, Mailbox)>,
    shown_cc: Vec<(Address, Mailbox)>,
    shows_all: bool,
    shared: Bytes,
}

impl Transfer {
    pub(super) fn new(peer: &Peer, message: &Message, shape: Shape) -> Self {
        // Which carrier a shown number belongs to is not known here.
        let shown = |addresses: &[Address]| {
            let with_mailbox =
                |address: &Address| Some((address.clone(), peer.own_mailbox(address)?));
            addresses.iter().filter_map(with_mailbox).collect()
        };
        let mut trace = Head::default();
        let remote = message.origin.iter().flat_map(|origin| &origin.remote);
        for hop in remote.flat_map(|remote| &remote.trace) {
            trace.plain("Received", hop);
        }
        Self {
            peer: peer.clone(),
            reverse_path: shape.reverse_path,
            notify: shape.notify,
            asks_reports: shape.asks_reports,
            expires_at: message.expires_at(),
            trace,
            shown_to: shown(&message.shown_to),
            shown_cc: shown(&message.shown_cc),
            shows_all: message.shows_all,
            shared: shape.text.into(),
        }
    }

    /// Whether delivery reports are asked for. For e-mail that takes a server with DSN as well.
    pub fn asks_reports(&self) -> bool {
        self.asks_reports
    }

    pub fn envelope(&self, batch: BatchKey, recipients: &[Recipient]) -> Envelope {
        Envelope {
            reverse_path: self.reverse_path.clone(),
            recipients: recipients
                .iter()
                .map(|recipient| recipient.mailbox.clone())
                .collect(),
            envelope_id: (self.notify != Notify::Never).then(|| self.id(batch, recipients)),
            notify: self.notify,
            deliver_by: Some(self.expires_at),
        }
    }

    /// The first headers of one transaction. [`Self::shared`] follows them.
    ///
    /// `recipients` must be only those that the server accepted, since a RES answers for all of them.
    pub fn head(&self, batch: BatchKey, recipients: &[Recipient]) -> Bytes {
        let id = self.id(batch, recipients);
        let mut head = self.trace.clone();
        let is_mm4 = matches!(self.peer.service, Service::Mm4 { .. });
        if is_mm4 {
            head.quoted("X-Mms-Transaction-ID", &id);
            head.quoted("X-Mms-Message-ID", &id);
        }
        head.message_id(&id, self.peer.system.domain());
        let (mut to, cc) = (
            spell(&self.shown_to, recipients),
            spell(&self.shown_cc, recipients),
        );
        if let [alone] = recipients
            && (is_mm4 || !self.shows_all)
            && !to.iter().chain(&cc).any(|shown| **shown == alone.mailbox)
        {
            to.insert(0, &alone.mailbox);
        }
        match to.is_empty() {
            true => head.plain("To", "undisclosed-recipients:;"),
            false => head.mailboxes("To", &to),
        }
        if !cc.is_empty() {
            head.mailboxes("Cc", &cc);
        }
        head.into_string().into()
    }

    /// The other headers and the body, ending in CRLF.
    pub fn shared(&self) -> &Bytes {
        &self.shared
    }

    fn id(&self, batch: BatchKey, recipients: &[Recipient]) -> String {
        self.peer.key.sign(&Ticket {
            batch,
            kind: TaskKind::Notification,
            slots: recipients.iter().map(|recipient| recipient.slot).collect(),
            asks_reports: self.asks_reports,
        })
    }
}

/// A shown address that is a recipient too is spelled as in the envelope.
fn spell<'a>(shown: &'a [(Address, Mailbox)], recipients: &'a [Recipient]) -> Vec<&'a Mailbox> {
    let spelling = |(address, mailbox): &'a (Address, Mailbox)| {
        let found = recipients
            .iter()
            .find(|recipient| recipient.address == *address);
        found.map_or(mailbox, |recipient| &recipient.mailbox)
    };
    shown.iter().map(spelling).collect()
}

impl Shape {
    /// The sender's mailbox if a bounce to it comes back here, and else the system's.
    pub(crate) fn return_path(peer: &Peer, message: &Message) -> Mailbox {
        let is_passed_on = message
            .origin
            .as_ref()
            .is_some_and(|origin| origin.remote.is_some());
        let sender = message
            .headers
            .as_ref()
            .and_then(|headers| headers.sender.as_ref());
        let is_own = |sender: &&Address| match sender.kind {
            Some(AddressKind::Number(_)) => message.subscriber().is_some(),
            Some(AddressKind::ShortCode(_)) => !is_passed_on,
            _ => false,
        };
        let own = sender
            .filter(is_own)
            .and_then(|sender| peer.own_mailbox(sender));
        own.unwrap_or_else(|| peer.system.clone())
    }
}
