//! How to write to one peer.

use bytes::Bytes;
use mmsc_proto::{Address, AddressKind, BatchKey, Headers, Message, Origin, Task, TaskKind};

use super::{Letter, Mailbox, Recipient, Ticket, TicketKey, Transfer, WriteError};
use crate::{mm3, mm4};

#[derive(Clone)]
pub struct Peer {
    pub service: Service,
    /// Where answers come to. Its domain is that of this server's numbers.
    pub system: Mailbox,
    /// That of the peer's numbers.
    pub domain: Option<String>,
    pub numbers: NumberStyle,
    /// Whether numbers end in `/TYPE=PLMN`.
    pub type_suffix: bool,
    pub key: TicketKey,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Service {
    Mm4 {
        version: String,
        /// Whether requests ask for a RES.
        asks_answers: bool,
        always_asks_reports: bool,
    },
    Email,
    Vpim,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NumberStyle {
    E164,
    Digits,
    /// Other countries' numbers are in E.164.
    National {
        country_code: String,
        prefix: String,
    },
}

impl Peer {
    /// Encodes a message, whose parts `bodies` has in order, for any number of transactions.
    pub fn transfer(&self, message: &Message, bodies: &[Bytes]) -> Result<Transfer, WriteError> {
        let shape = match self.service {
            Service::Mm4 { .. } => mm4::forward(self, message, bodies),
            Service::Email | Service::Vpim => mm3::mail(self, message, bodies)?,
        };
        Ok(Transfer::new(self, message, shape))
    }

    /// `None` for an address that this peer cannot be given.
    pub fn recipient(&self, slot: u32, address: &Address) -> Option<Recipient> {
        Some(Recipient {
            slot,
            mailbox: self.their_mailbox(address)?,
            address: address.clone(),
        })
    }

    /// A report task about a message from this peer: an MM4 request, a DSN or an MDN.
    ///
    /// `None` when its sender wants no such report, or left no address for it.
    pub fn report(
        &self,
        batch: BatchKey,
        headers: &Headers,
        origin: &Origin,
        task: &Task,
    ) -> Option<Letter> {
        let remote = origin.remote.as_ref()?;
        let id = self.key.sign(&Ticket {
            batch,
            kind: task.kind(),
            slots: vec![task.slot],
            asks_reports: false,
        });
        match (&self.service, task.kind()) {
            (Service::Mm4 { .. }, _) => mm4::report(self, &id, headers, remote, task),
            (_, TaskKind::DeliveryReport) => mm3::delivery_status(self, &id, headers, remote, task),
            (_, TaskKind::ReadReport) => mm3::disposition(self, &id, headers, remote, task),
            _ => None,
        }
    }

    /// An address as one of this server's.
    pub fn own_mailbox(&self, address: &Address) -> Option<Mailbox> {
        self.mailbox(address, Some(self.system.domain()))
    }

    /// An address as one of the peer's.
    pub fn their_mailbox(&self, address: &Address) -> Option<Mailbox> {
        self.mailbox(address, self.domain.as_deref())
    }

    fn mailbox(&self, address: &Address, domain: Option<&str>) -> Option<Mailbox> {
        match address.kind.as_ref()? {
            AddressKind::Email(email) => Mailbox::parse(email),
            AddressKind::ShortCode(code) => Some(Mailbox::new(code, domain?)),
            AddressKind::Number(number) => {
                let mut buffer = itoa::Buffer::new();
                let digits = buffer.format(*number);
                let national = match &self.numbers {
                    NumberStyle::E164 => None,
                    NumberStyle::Digits => Some(("", digits)),
                    NumberStyle::National {
                        country_code,
                        prefix,
                    } => digits
                        .strip_prefix(country_code)
                        .map(|rest| (prefix.as_str(), rest)),
                };
                let (prefix, rest) = national.unwrap_or(("+", digits));
                let suffix = if self.type_suffix { "/TYPE=PLMN" } else { "" };
                Mailbox::of_number([prefix, rest, suffix], domain?)
            }
        }
    }
}
