//! A task with all that its DeliverRequest needs.

use bytes::Bytes;
use mmsc_control::AddressCoder;
use mmsc_proto::{Address, Message};
use mmsc_store::Store;
use mmsc_wire::{
    mm7::Coder,
    mmap::{Deliveries, Incoming, Report},
};

use crate::{
    stored,
    work::{Attempt, Ticket},
};

pub struct Parcel<'a> {
    pub ticket: &'a Ticket,
    /// With its recipient and its parts. `None` for a report.
    message: Option<(Message, &'a Address, Vec<Bytes>)>,
}

impl<'a> Parcel<'a> {
    /// An error is the result of the try.
    pub async fn load(ticket: &'a Ticket, store: &Store) -> Result<Self, Attempt> {
        let mut message = None;
        if ticket.is_notification() {
            let recipient = ticket.task().recipient.as_ref();
            let recipient =
                recipient.ok_or_else(|| Attempt::Refused("the task has no recipient".into()))?;
            let loaded = stored::load(store, ticket.work.message_id()).await;
            let (stored, bodies) = loaded.map_err(|error| Attempt::Failed(error.to_string()))?;
            message = Some((stored, recipient, bodies));
        }
        Ok(Self { ticket, message })
    }

    pub fn content_bytes(&self) -> usize {
        let bodies = self.message.iter().flat_map(|(.., bodies)| bodies);
        bodies.map(Bytes::len).sum()
    }

    pub fn write(
        &self,
        document: &mut Deliveries,
        reference: Option<u32>,
        coder: Option<&AddressCoder>,
    ) {
        let code: Coder = &|address| Some(coder?.encode(address.as_number()?));
        let coder = coder.map(|_| code);
        match &self.message {
            Some((message, recipient, bodies)) => {
                document.message(
                    reference,
                    &Incoming {
                        message,
                        recipient,
                        bodies,
                        coder,
                    },
                );
            }
            None => {
                let (job, task) = (&self.ticket.work.job, self.ticket.task());
                document.report(reference, &Report { job, task, coder });
            }
        }
    }
}
